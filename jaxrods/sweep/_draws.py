"""Parameters with a leading axis, such as draws from a covariance, as one axis of the grid."""

from collections.abc import Iterable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxrods._parameters.leaves import Shared, as_leaves
from jaxrods._parameters.names import named, replace_named
from jaxrods._runtime import once

DRAW = "draw"  # the axis, and its column


def _floats(params: Any) -> dict[str, Any]:
    leaves = ((name, x) for name, x in named(params).items() if not isinstance(x, Shared))
    return {name: x for name, x in leaves if jnp.issubdtype(x.dtype, jnp.floating)}


def axis_of_draws(params: Any, varied: Iterable[str]) -> dict[str, Any]:
    """The axis, if every float is a list of the same length, and not all are varied."""
    floats = _floats(as_leaves(params, is_integer=lambda name: True))
    shapes = {x.shape for x in floats.values()}
    if DRAW in floats or floats.keys() <= set(varied) or [*map(len, shapes)] != [1]:
        return {}
    return {DRAW: np.arange(*shapes.pop())}


def with_coordinates(params: Any, values: Mapping[str, Any]) -> Any:
    """The parameters at these values of the varied axes."""
    values = dict(values)
    if DRAW in values and DRAW not in named(params):
        index = once(jnp.nan_to_num(values.pop(DRAW)).astype("uint32"))
        values = {k: jnp.asarray(x)[index] for k, x in _floats(params).items() if x.ndim} | values
    return replace_named(params, values)

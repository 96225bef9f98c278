"""Making arguments of the traced values that a function closes over."""

import itertools
from collections.abc import Callable
from typing import Any

import jax
from jax import Array

from jaxrods._batches import unpromised
from jaxrods._batches.devices import tracks_variation
from jaxrods._batches.leaves import Static, as_given, one_point, working_dtype


def lift(
    function: Callable[..., Any], leading: int, params: Any, captured: list[Array]
) -> Callable[..., Any]:
    """function(*scalars, params), made to take (params, Shared(captured)) in place of params.

    Whatever traced values it closes over are appended to `captured`.
    """
    scalars = [jax.ShapeDtypeStruct((), working_dtype())] * leading
    traced, shapes = jax.make_jaxpr(
        lambda scalars, params: function(*scalars, as_given(params)), return_shape=True
    )(scalars, one_point(params))
    jaxpr, constants, places = traced.jaxpr, list(traced.consts), {}
    for k, value in enumerate(constants):
        if unpromised.is_traced(value):
            if not any(value is old for old in captured):
                captured.append(value)
            places[k] = next(n for n, old in enumerate(captured) if old is value)
            constants[k] = None
    if not places:
        return lambda *args: function(*args[:-1], args[-1][0])
    if tracks_variation():
        raise TypeError(
            "inside shard_map a phase cannot close over traced values; pass them in params, "
            "in Shared if need be, or call shard_map with check_vma=False"
        )
    if not (unpromised.jaxpr_as_fun and unpromised.ClosedJaxpr):
        raise TypeError(
            "with this version of JAX a phase cannot close over traced values; pass them in params"
        )
    # Static leaves come back as they were given, and the trace already holds them.
    is_array = [
        not isinstance(x, Static)
        for x in jax.tree.leaves(params, is_leaf=lambda x: isinstance(x, Static))
    ]

    def lifted(*args: Any) -> Any:
        own, shared = args[-1]
        values = [shared.value[places[k]] if k in places else x for k, x in enumerate(constants)]
        arrays = itertools.compress(jax.tree.leaves(own), is_array)
        outputs = unpromised.jaxpr_as_fun(unpromised.ClosedJaxpr(jaxpr, values))(
            *args[:-1], *arrays
        )
        return jax.tree.unflatten(jax.tree.structure(shapes), outputs)

    return lifted

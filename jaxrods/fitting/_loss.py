"""The loss as a pure function of the parameters."""

import functools
import warnings
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrods._api.arguments import as_phases
from jaxrods._phase import Phase
from jaxrods.data import Dataset, read
from jaxrods.fitting._assign import assign
from jaxrods.fitting._errors import Errors, huber
from jaxrods.fitting._layout import States, lay_out
from jaxrods.fitting._predict import predict
from jaxrods.fitting._space import Priors, checked_priors, scalars, single
from jaxrods.fitting._warnings import left_out


def as_dataset(data: Any, phases: tuple[Phase, ...], own: bool) -> Dataset:
    """Anything that `read` takes, or a list of such sources."""
    if isinstance(data, Dataset):
        return data
    listed = isinstance(data, list | tuple)
    return read(*(data if listed else [data]), phases=[p.name for p in phases] if own else ())


@functools.partial(jax.jit, static_argnums=0)
def _residuals(phases: tuple[Phase, ...], states: States, slots: Array, params: Any) -> Array:
    return predict(phases, states, params, True).residual[slots]


class Loss:
    """What `fit` minimises, as a pure function of the parameters for `jit`, `grad` and `vmap`.

    loss(params) = Σ huber(r) + Σ ((θ - mean)/width)²/2, with r = (model - measured)/error.
    Without outliers and priors it is χ²/2, the negative log-likelihood.

    Args:
        data: a `Dataset`, or anything that `jaxrods.data.read` takes.
        params: those at which rows without a phase are assigned one; by default the paper's.
        phases: the model; by default the paper's five phases.
        errors: defaults for missing errors, the model's own error and the robust threshold.
        priors: a Gaussian's (mean, standard deviation) by parameter name.

    Rows that the model cannot describe are left out with a warning that lists them.

    >>> import jaxrods as rods
    >>> loss = Loss({"l_over_d": 5, "phase": "I", "eta": [0.31, 0.352], "pressure": [2.53, 3.63]})
    >>> bool(loss(rods.Params(gamma_t=8)) < loss(rods.Params()))
    True
    """

    def __init__(
        self,
        data: Any,
        params: Any = None,
        *,
        phases: Sequence[str | Phase] | None = None,
        errors: Errors | None = None,
        priors: Priors | None = None,
    ) -> None:
        model, params = as_phases(phases, params), single(params)
        self._errors, self._priors = errors or Errors(), checked_priors(priors, params)
        assigned = assign(as_dataset(data, model, phases is not None), params, model)
        self._layout = lay_out(assigned, params, model, self._errors)
        for message in left_out(self._layout.measurements):
            warnings.warn(message, stacklevel=2)

    def residuals(self, params: Any) -> Array:
        """(model - measured)/error, as one flat array.

        It holds η of each pressure row, then whichever of η₁, η₂ and pressure each coexistence
        row gives. The order is that of `FitResult.residuals`, and rows left out are 0.
        """
        layout = self._layout
        found = _residuals(layout.phases, layout.states, layout.slots, single(params))
        if layout.used.all():
            return found
        return jnp.zeros(len(layout.used), found.dtype).at[np.flatnonzero(layout.used)].set(found)

    def __call__(self, params: Any) -> Array:
        """The loss, a scalar."""
        total = jnp.sum(huber(self.residuals(params), self._errors._threshold))
        values = scalars(single(params))
        for name, (mean, width) in self._priors.items():
            total += ((values[name] - mean) / width) ** 2 / 2
        return total

"""The calibrated model's six phases, in the order in which they can appear with rising pressure."""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxrods._models.calibrated import fluids, layers, plastic, starts, structure
from jaxrods._models.calibrated.params import Calibrated, is_preset
from jaxrods._models.orientation import EXPONENTIAL, GAUSSIAN, Shape, distribution
from jaxrods._phase import Phase


def _in_order(names: tuple[str, ...], l_over_d: Array, params: Calibrated) -> Array:
    """With the preset's own values no phase returns, as the tests check over all L/D."""
    return is_preset(params) & jnp.asarray(names == tuple(p.name for p in Calibrated.phases))


_IN_ORDER = Calibrated._in_any_pytree(_in_order)


def _phase(
    name: str, rank: int, shape: Shape | None, *own: Callable[..., Any], fitted: Any = None
) -> Phase:
    free_energy, window, checked, guess, onset, its_structure = map(Calibrated._in_any_pytree, own)
    vars(window)["fitted"] = fitted and Calibrated._in_any_pytree(fitted)
    return Phase(
        name,
        free_energy,
        window,
        l_over_d_range=(0.0, 1e6),
        rank=rank,
        convex=True,
        trusted=True,
        checked=checked,
        in_order=_IN_ORDER,
        may_return=name == "AAA",  # both crystals are aligned and layered, and all but level
        guess=guess,
        onset=onset,
        structure=its_structure,
        distribution=shape and functools.partial(distribution, shape),
    )


# fmt: off
Calibrated.phases = (
    _phase("I", 0, None, fluids.isotropic, fluids.isotropic_window, fluids.isotropic_is_convex,
           starts.isotropic_eta, starts.nematic_onset, structure.isotropic),
    _phase("P", 1, None, plastic.plastic, plastic.window, plastic.is_convex,
           starts.plastic_eta, starts.plastic_onset, structure.plastic,
           fitted=plastic.fitted),
    _phase("N", 2, GAUSSIAN, fluids.nematic, fluids.nematic_window, fluids.nematic_is_convex,
           starts.nematic_eta, starts.nematic_onset, structure.nematic,
           fitted=fluids.nematic_fitted),
    _phase("SmA", 3, EXPONENTIAL, layers.smectic, layers.smectic_window, layers.smectic_is_convex,
           starts.smectic_eta, starts.smectic_onset, structure.smectic,
           fitted=layers.smectic_fitted),
    _phase("AAA", 4, EXPONENTIAL, layers.aaa, layers.aaa_window, layers.aaa_is_convex,
           starts.aaa_eta, starts.aaa_onset, structure.aaa),
    _phase("ABC", 5, EXPONENTIAL, layers.abc, layers.abc_window, layers.abc_is_convex,
           starts.abc_eta, starts.abc_onset, structure.abc),
)
# fmt: on

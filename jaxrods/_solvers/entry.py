"""The way into every solver."""

import dataclasses
import functools
import weakref
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxrods._batches.closures import lift
from jaxrods._batches.leaves import Shared, as_float
from jaxrods._batches.points import Points
from jaxrods._batches.programs import Batched
from jaxrods._batches.smoothness import is_plainly_smooth
from jaxrods._batches.unpromised import transforming
from jaxrods._phase import Parameters, Phase, l_over_d_range
from jaxrods._status import Status, first_cause

_LEADING = {
    "free_energy": 2,
    "margin": 2,
    "guess": 2,
    "structure": 2,
    "window": 1,
    "domain": 1,
}
_self_contained: "weakref.WeakSet[Phase]" = weakref.WeakSet()


def supported(phases: tuple[Phase, ...], points: Points) -> Array:
    """OK where the inputs are numbers, and the theories hold."""
    low, high = l_over_d_range(phases)
    outside = (points.l_over_d < low) | (points.l_over_d > high)
    return first_cause((points.has_nan(), Status.INVALID_INPUT), (outside, Status.OUT_OF_RANGE))


def plainly_convex(phases: tuple[Phase, ...], params: Any) -> bool:
    """Whether the phases are declared convex, and can have no kink that would belie it."""
    return all(p.trusted or (p.convex and is_plainly_smooth(p.free_energy, params)) for p in phases)


def _by_rival(onsets: dict[str, Any], rival: str, *at: Any) -> Array:
    return jnp.asarray(onsets[rival](*at))


def without_closures(phases: tuple[Phase, ...], params: Any) -> tuple[tuple[Phase, ...], Any]:
    """The same model, with the traced values that its functions close over among the parameters.

    The solvers differentiate with respect to the parameters only.
    """
    if not transforming():
        return phases, params
    _self_contained.update(p for model in Parameters.__subclasses__() for p in model.phases)
    if all(phase in _self_contained for phase in phases):
        return phases, params
    captured: list[Array] = []
    lifted = {}
    for phase in dict.fromkeys(phases):
        before = len(captured)
        own = {
            name: lift(function, leading, params, captured)
            for name, leading in _LEADING.items()
            if (function := getattr(phase, name))
        }
        if phase.onset:
            onsets = {
                rival.name: lift(functools.partial(phase.onset, rival.name), 1, params, captured)
                for rival in phases
            }
            own["onset"] = functools.partial(_by_rival, onsets)
        lifted[phase] = dataclasses.replace(phase, in_order=None, **own)  # type: ignore[arg-type]
        if len(captured) == before:
            _self_contained.add(phase)
    if not captured:
        return phases, params
    return tuple(lifted[phase] for phase in phases), (params, Shared(captured))


def solve(
    batched: Batched,
    phases: tuple[Phase, ...],
    *static: Any,
    l_over_d: Any,
    params: Any,
    arrays: dict[str, Any] | None = None,
    **options: Any,
) -> Any:
    """Call a function of (phases, *static, points, **arrays) on arguments that broadcast.

    `params` comes from `as_leaves`, and `options` are those of `Batched`.
    """
    phases, params = without_closures(phases, params)
    return batched(
        (phases, *static), as_float("l_over_d", l_over_d), params, arrays or {}, **options
    )

"""The way into every solver."""

import functools
import logging
from typing import Any

from jax import Array

from jaxrods._parameters.leaves import as_float
from jaxrods._phase import Phases, l_over_d_range
from jaxrods._phase.closures import without_closures
from jaxrods._runtime import Batched, How, Points
from jaxrods._runtime.taylor.smoothness import doubtful_operation
from jaxrods._solvers.single_phase.convexity import are_convex
from jaxrods._status import Status, first_cause


def supported(phases: Phases, points: Points) -> Array:
    """OK where the inputs are numbers, and the theories hold."""
    low, high = l_over_d_range(phases)
    outside = (points.l_over_d < low) | (points.l_over_d > high)
    return first_cause((points.has_nan(), Status.INVALID_INPUT), (outside, Status.OUT_OF_RANGE))


def solvable(phases: Phases, points: Points) -> Array:
    """As `supported`, for a shortcut, which relies on the phases' promises."""
    return first_cause(supported(phases, points), (~are_convex(phases, points), Status.NOT_CONVEX))


def plainly_convex(phases: Phases, params: Any) -> bool:
    """Whether the phases are declared convex, and can have no kink that would belie it."""
    if not all(phase.convex for phase in phases):
        return False
    for phase in phases:
        if not phase.trusted and (operation := doubtful_operation(phase.free_energy, params)):
            _say_slower(phase.name, operation)
            return False
    return True


@functools.cache
def _say_slower(phase: str, operation: str) -> None:
    logging.getLogger("jaxrods").warning(
        f"jaxrods: {phase} is declared convex, but its free energy has the operation "
        f"{operation!r}, which may not be smooth in eta. So it takes the general solver, which is "
        "over ten times slower. If f is smooth, write it without that operation"
    )


def solve(
    solver: Batched, phases: Phases, l_over_d: Any, params: Any, *static: Any, **arrays: Any
) -> Any:
    """Call a function of (phases, *static, points, **arrays) on arguments that broadcast.

    `params` comes from `as_leaves`. A `How` may be given as `how`.
    """
    how, (phases, params) = arrays.pop("how", How()), without_closures(phases, params)
    return solver((phases, *static), (as_float("l_over_d", l_over_d), params, arrays), how)

"""Whether smooth phases are convex, at the points where their model has not checked it.

Each window is crossed in long steps. Over a step, f″ is taken for the parabola that has its values
at both ends and its mean, Δμ/Δη. The step stands if that parabola stays near the ends' values, and
is halved if not. `branches` is the slower walk, which also finds kinks and spinodals.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrods._runtime import Evaluator, Points, divide, evaluator, if_worthwhile, iterate, together
from jaxrods._runtime.arrays import every, select
from jaxrods._solvers import Phase, Phases
from jaxrods._solvers.single_phase.branches import DILUTE
from jaxrods._solvers.single_phase.windows import bounds

_MAX_STEPS = 300  # a phase takes 10 to 50, and more only if f″ all but touches zero
_LONGEST_STEP, _SHARE_OF_ETA = 0.05, 0.4
_SHORTEST = 3e-4  # of η. Rounding hides the mean over such a step, so it stands
_NEARLY = 0.999  # of the window's end, which may be a pole: where the walk stops
_GAS = 30  # times the dilute η: where a walk from η = 0 begins
_SAG, _STEEPEST = 0.6, 0.1  # the least that the parabola may be, over its lower and its higher end
_BULGE = 1.2  # the most that its mean may be, over that of its ends
_RISE = 3  # of f″ over a step, as before a pole. With more, the next step is shorter


class _Stride(NamedTuple):
    eta: Array
    mu: Array
    curvature: Array  # the walk ends where this is not positive
    step: Array  # 0 until the first η has been evaluated


def _is_resolved(one: Array, two: Array, mean: Array) -> Array:
    """Whether the parabola through these two values of f″, and with this mean, stays near them."""
    least, most = jnp.minimum(one, two), jnp.maximum(one, two)
    middle, floor = 3 * mean - one - two, jnp.maximum(_SAG * least, _STEEPEST * most)
    # `middle` is its Bézier point, in which terms the test for a root of a parabola is short.
    sags = (middle < floor) & ((floor - middle) ** 2 > (one - floor) * (two - floor))
    return (least > floor) & ~sags & (mean < _BULGE * 0.5 * (one + two))


def _step(evaluate: Evaluator, end: Array, old: _Stride) -> _Stride:
    eta = jnp.minimum(old.eta + old.step, end)
    (_, mu, curvature), length, first = evaluate(eta), eta - old.eta, old.step == 0
    resolved = _is_resolved(old.curvature, curvature, divide(mu - old.mu, length))
    longest = jnp.minimum(_SHARE_OF_ETA * eta, _LONGEST_STEP)
    wanted = length * jnp.minimum(2, divide(_RISE * old.curvature, curvature))
    new = _Stride(eta, mu, curvature, jnp.where(first, longest, jnp.minimum(wanted, longest)))
    stands = (length < _SHORTEST * eta) | resolved | ~(curvature > 0)
    new = select(stands, new, old._replace(step=0.5 * length))
    return together(select(_is_going(end, old), new, old))


def _is_going(end: Array, walk: _Stride) -> Array:
    return (walk.eta < end) & (walk.curvature > 0)


def stays_convex(
    evaluate: Evaluator, lower: Array, upper: Array, l_over_d: Array, doubted: Array
) -> Array:
    """Whether f″ > 0 between these limits, or is not doubted."""
    one = jnp.ones_like(l_over_d)
    gas, end = _GAS * DILUTE * upper / (l_over_d + 1), jnp.where(doubted, upper * _NEARLY, 0)
    start = _Stride(jnp.where(lower > 0, lower, gas), one, one, 0 * one)
    step = functools.partial(_step, evaluate, end)
    last = iterate(step, start, _MAX_STEPS, functools.partial(_is_going, end))
    return ~doubted | (last.eta >= end) & (last.curvature > 0)


def is_checked(phase: Phase, points: Points) -> Array:
    """False where a promise of convexity is still to be checked."""
    doubted = phase.convex and phase.checked
    return points.vmap(doubted) if doubted else jnp.ones(len(points), bool)


def _is_convex(phase: Phase, points: Points) -> Array:
    doubted = ~is_checked(phase, points) & jnp.less(*bounds(phase.window, points))

    def walk() -> Array:
        single = points.in_float32()  # enough for this, and twice as fast
        evaluate = evaluator(phase.free_energy, single)
        return stays_convex(evaluate, *bounds(phase.window, single), single.l_over_d, doubted)

    return if_worthwhile(doubted.any(), walk, ~doubted)


def are_convex(phases: Phases, points: Points) -> Array:
    """Where the phases that promise it at only some points are convex."""
    doubted = (phase for phase in dict.fromkeys(phases) if phase.convex and phase.checked)
    return jnp.asarray(every(_is_convex(phase, points) for phase in doubted))

"""Coexistence of one pair of phases, stable or metastable.

Convex phases take Newton's method from their own rough starts. The march finds what that misses,
or tells why there is nothing.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxrods._results import Binodal, masked
from jaxrods._runtime import How, Method, Points, batched, evaluators, every, together
from jaxrods._solvers import MARGIN_STEPS, Phase, Phases, Status, Tolerances, first_cause
from jaxrods._solvers.coexistence.contact import differentiable
from jaxrods._solvers.coexistence.tangent import Tangent, chord_slope, common_tangent, moved
from jaxrods._solvers.diagram.march import march
from jaxrods._solvers.entry import plainly_convex, solvable, solve, supported
from jaxrods._solvers.single_phase.branches import State
from jaxrods._solvers.single_phase.windows import Limits, bounds, onset, rough_eta

PAIR_SLOTS = 5  # a pair's transitions: one between the phases, and two loops in each
MAX_STEPS = 10  # a start that needs more is left to the march
_WARM_TOLERANCE = 1e-5  # single precision gets no nearer, and one more step squares it
_CLEAR = 1e3  # times the noise in μ, by which a gap must show for a float32 step to be taken


def start(one: Phase, two: Phase, points: Points) -> list[Array]:
    pressure = onset(one, two, points)
    return [rough_eta(p, points, pressure, *bounds(p.window, points)) for p in (one, two)]


def _warm_start(one: Phase, two: Phase, points: Points) -> list[Array]:
    """The first two steps in float32, where they cost less than one in float64. Gain: 1.2."""
    single = points.in_float32()
    each = evaluators(single, (one.free_energy, 2), (two.free_energy, 2))
    uppers = [bounds(p.window, single)[1] for p in (one, two)]

    def step(etas: list[Array]) -> list[Array]:
        a, b = (State(eta, *evaluate(eta)) for evaluate, eta in zip(each, etas, strict=True))
        slope = chord_slope(a, b)
        clear = _CLEAR * Tolerances.of(slope).noise(slope) < (b.eta - a.eta) * a.curvature
        ends = zip((a, b), uppers, strict=True)
        return together([jnp.where(clear, moved(x, slope, top, top), x.eta) for x, top in ends])

    etas = step(step(together(start(one, two, single))))
    return [eta.astype(points.l_over_d.dtype) for eta in etas]


def _limits(phase: Phase, points: Points) -> Limits:
    """Where a window ends short of any pole, steps need not shrink beside that end."""
    _, pole = bounds(phase.domain if phase.trusted and phase.domain else phase.window, points)
    return Limits(*bounds(phase.window, points), pole)


def _by_newton(pair: Phases, points: Points) -> tuple[Binodal, Array]:
    (one, two), tol, given = pair, Tolerances.of(points.l_over_d), solvable(pair, points)
    warm = one.trusted and two.trusted and tol.step < _WARM_TOLERANCE and len(points) > 1
    tol = tol._replace(step=_WARM_TOLERANCE) if warm else tol
    wanted = [(p.free_energy, 2) for p in pair] + [(p.margin, 0) for p in pair if p.margin]
    evaluate_1, evaluate_2, *margins = evaluators(points, *wanted)

    def evaluate(eta_1: Array, eta_2: Array) -> tuple[State, State, Any]:
        limited = (eta for eta, p in zip((eta_1, eta_2), pair, strict=True) if p.margin)
        values = (margin(eta)[0] for margin, eta in zip(margins, limited, strict=True))
        ordered = every(value > MARGIN_STEPS * tol.step for value in values)
        return State(eta_1, *evaluate_1(eta_1)), State(eta_2, *evaluate_2(eta_2)), ordered

    limits = together([_limits(phase, points) for phase in pair])
    active = (given == Status.OK) & every(own.lower < own.upper for own in limits)
    first = (_warm_start if warm else start)(one, two, points)
    tangent = common_tangent(evaluate, limits, first, active, tol, MAX_STEPS)
    status = first_cause((tangent.pressure == 0, Status.IMPRECISE), given)
    return masked(tangent, status), (tangent.pressure > 0) | (status != Status.OK)


def _by_march(pair: Phases, points: Points) -> Binodal:
    given, phases = supported(pair, points), tuple(dict.fromkeys(pair))
    hull = march(phases, points, PAIR_SLOTS, [given == Status.OK] * len(phases))
    tangent, status = hull.between(0, len(phases) - 1)
    return masked(tangent, first_cause(given, status))


@batched(
    Method(_by_march, block=128, lengths=(256,), halved=True),
    shortcut=Method(_by_newton, block=2048, lengths=(256, 4096, 51200)),
    block=6144,
)
def _binodal(pair: Phases, points: Points, found: Binodal) -> Binodal:
    *values, status = found
    touched = [(jnp.where(found.ok, 0, -1), jnp.where(found.ok, 1, -1))]
    (tangent,) = differentiable(pair, [(0, 0), (1, 1)], [Tangent(*values)], touched, points)
    return Binodal._make([*tangent, status])


def solve_binodal(pair: Phases, l_over_d: Any, params: Any) -> Binodal:
    return solve(_binodal, pair, l_over_d, params, how=How(quick=plainly_convex(pair, params)))

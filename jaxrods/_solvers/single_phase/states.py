"""f, μ and Π of any phase by automatic differentiation, and the inverse equation of state."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrods._numerics import dense
from jaxrods._numerics.implicit import known
from jaxrods._runtime import Evaluator, Method, Points, batched, evaluator, together
from jaxrods._runtime.arrays import blanked, gate, once, row, select
from jaxrods._solvers import Phase, Phases, Status
from jaxrods._solvers.entry import plainly_convex
from jaxrods._solvers.single_phase import dilute
from jaxrods._solvers.single_phase.branches import Branches, convex_branches
from jaxrods._solvers.single_phase.convexity import are_convex
from jaxrods._solvers.single_phase.isotherm import invert
from jaxrods._solvers.single_phase.windows import Limits, between, bounds, rough_eta

_LEAST_PRESSURE = 1e-30  # for a start. A liquid held together by attraction may be asked for Π ≤ 0
NO_ETA, NO_STATE = 0.5, (0.0, 0.0, 1.0)  # harmless η, f, μ and f″ for a point that has failed


def where_defined(function: Callable[..., Any], eta: Array, points: Points) -> Any:
    """function(eta, l_over_d, params), whose first output decides where it is NaN.

    Undefined points pass no derivative, so they cannot spoil a masked sum's gradient.
    """
    values = lax.stop_gradient(points).vmap(function, lax.stop_gradient(eta))
    defined = jnp.isfinite(values[0]) & (points.l_over_d >= 0)

    def gated(defined: Array, eta: Array, points: Points) -> Any:
        return points.gate(defined).vmap(function, gate(defined, eta))

    return blanked(defined, known(gated, values, defined, eta, points))


@batched()
def states(phases: Phases, points: Points, eta: Array) -> tuple[Array, Array, Array]:
    """f, μ = ∂f/∂η and Π = ημ - f."""
    (phase,) = phases
    evaluator(phase.free_energy, points)  # only for its clear refusals
    ideal, rest = dilute.split(phase.free_energy, points.param_types)

    def with_slope(eta: Array, *at: Any) -> tuple[Array, Array]:
        return jax.jvp(lambda x: rest(x, *at), (eta,), (jnp.ones_like(eta),))

    found = where_defined(with_slope, eta, points)
    defined = ~jnp.isnan(found[0])
    found = select(defined, (eta, *found), (NO_ETA, *NO_STATE[:2]))
    return blanked(defined, dilute.with_ideal_part(ideal, *found))


def selector(
    phases: Phases, index: Array, ok: Array, points: Points, order: int, repeatedly: bool = False
) -> Evaluator:
    """η -> f and its derivatives in phases[index]. Where not ok, `NO_STATE` with no derivative."""
    uses = [ok & (index == k) for k in range(len(phases))]
    gated = zip(phases, map(points.gate, uses), strict=True)
    each = [evaluator(phase.free_energy, at, order, repeatedly) for phase, at in gated]

    def evaluate(eta: Array) -> tuple[Array, ...]:
        state: Any = NO_STATE[: order + 1]
        for own, use in zip(each, uses, strict=True):
            state = select(use, own(gate(use, eta)), state)
        return together(state) if order else (once(state[0]),)

    return evaluate


def each_state(
    phases: Phases, index: Array, ok: Array, eta: Array, points: Points, order: int
) -> list[Array]:
    """`selector` on arrays with the points on their last axis."""
    rows = (jnp.broadcast_to(x, eta.shape).reshape(-1, len(points)) for x in (index, ok, eta))
    found = jax.vmap(lambda k, ok, eta: selector(phases, k, ok, points, order)(eta))(*rows)
    return [x.reshape(eta.shape) for x in found]


def _begins_as_gas(phase: Phase, points: Points, lower: Array) -> Array:
    """Whether η and Π begin together at 0, as an ideal gas's do."""
    ideal, rest = dilute.split(phase.free_energy, points.param_types)
    f, slope = evaluator(rest, points, 1, False)(lower)
    return (ideal > 0) & (lower == 0) & (f == 0) & jnp.isfinite(slope)


def _find_eta(phases: Phases, points: Points, pressure: Array) -> tuple[Array, Array]:
    """η on the branch of lowest μ, and whether there is one."""
    (phase,), active = phases, (points.l_over_d >= 0) & jnp.isfinite(pressure)
    active &= are_convex(phases, points)
    window = between(*bounds(phase.domain or phase.window, points), active)
    evaluate, branches = evaluator(phase.free_energy, points), Branches.whole(window)
    if not plainly_convex(phases, points.param_types):
        branches = convex_branches(evaluate, window, points.l_over_d)
    lower, upper, present, status, _ = branches
    start = rough_eta(phase, points, jnp.maximum(pressure, _LEAST_PRESSURE), lower, upper)
    limits = Limits(lower, upper, upper.max(axis=0, keepdims=True))
    present &= (pressure[None] > 0) | (lower > 0)
    root = invert(jax.vmap(evaluate), limits, pressure[None], start, present)
    found = root.found & (root.extra.stiffness > 0) & (status == Status.OK)[None]
    lowest = jnp.argmin(jnp.where(found, root.extra.gibbs, jnp.inf), axis=0)
    empty = (pressure == 0) & window.present & _begins_as_gas(phase, points, window.lower)
    return jnp.where(found.any(axis=0), row(root.x, lowest), 0), found.any(axis=0) | empty


@batched(Method(_find_eta, block=2048))
def volume_fraction(phases: Phases, points: Points, pressure: Array, found: Any) -> Array:
    ideal, rest = dilute.split(phases[0].free_energy, points.param_types)

    def excess(x: Array, points: Points, pressure: Array) -> Array:
        f, slope = evaluator(rest, points, order=1)(x[0])
        return (x[0] * (ideal + slope) - f - pressure)[None]

    eta, ok = found
    return blanked(ok, dense.differentiable(excess, eta[None], ok, points, pressure)[0])

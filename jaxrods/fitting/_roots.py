"""The model's η for every state of a dataset, with implicit derivatives.

The solvers of `solve` know nothing of where to look, and compile once for each pair of phases. Here
the measured densities are excellent starts, and one Newton iteration serves all pairs at once.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrods._batches.points import Points
from jaxrods._batches.taylor import Evaluator, evaluator
from jaxrods._phase import Phase, Window
from jaxrods._solvers.branches import bounds
from jaxrods._solvers.isotherm import extrapolate
from jaxrods._solvers.tangent import Tolerances
from jaxrods.fitting._layout import States

_MAX_STEPS = 60
_LEAST_PRESSURE = 1e-9
_BELOW_POLE = 0.998  # a measured η may be past the model's close packing


class Roles(NamedTuple):
    """What fixes each state's η."""

    settled: Array  # it is one end of a binodal
    led: Array  # it has the pressure of its partner, which is held
    free: Array  # either of these, or it has the measured pressure; if not, it is held
    outside: Array  # its measured η is outside the phase's window


def _points(phases: tuple[Phase, ...], states: States, params: Any) -> list[Points]:
    return [Points.broadcast(x, params, x.shape) for x in states.l_over_d.reshape(len(phases), -1)]


def _free_energies(phases: tuple[Phase, ...], states: States, params: Any) -> Evaluator:
    """eta -> f, μ and f″ of each state in its own phase."""
    points = _points(phases, states, params)
    each = [evaluator(phase.free_energy, at) for phase, at in zip(phases, points, strict=True)]

    def evaluate(eta: Array) -> tuple[Array, ...]:
        parts = (one(x) for one, x in zip(each, eta.reshape(len(each), -1), strict=True))
        return tuple(map(jnp.concatenate, zip(*parts, strict=True)))

    return evaluate


def _limits(
    window: Callable[[Phase], Window], phases: tuple[Phase, ...], states: States, params: Any
) -> tuple[Array, ...]:
    pairs = zip(phases, _points(phases, states, params), strict=True)
    return tuple(
        map(jnp.concatenate, zip(*(bounds(window(p), at) for p, at in pairs), strict=True))
    )


def _in_window(phases: tuple[Phase, ...], states: States, params: Any, eta: Array) -> Array:
    lower, upper = _limits(lambda phase: phase.window, phases, states, params)
    parts = zip(phases, _points(phases, states, params), eta.reshape(len(phases), -1), strict=True)
    margins = [x if phase.margin is None else at.vmap(phase.margin, x) for phase, at, x in parts]
    return (eta >= lower) & (eta <= upper) & (jnp.concatenate(margins) >= 0)


def common_pressure(states: States, own: Array, stiffness: Array) -> Array:
    """The measured pressure, or else the one that asks the least change of the two densities."""
    weight = stiffness[states.partner] ** 2
    mean = (weight * own + (weight * own)[states.partner]) / (weight + weight[states.partner])
    return jnp.where(states.pressure > 0, states.pressure, mean)


class _Iterate(NamedTuple):
    steps: Any
    eta: Array
    pressure: Array  # of a pair, once its binodal is being sought; 0 until then
    bracket: tuple[Array, Array]
    anchor: Array  # η from the measurements alone
    seeking: Array  # the anchor
    found: Array
    running: Array  # after the binodal
    settled: Array


def _step(evaluate: Evaluator, states: States, limits: Any, now: _Iterate) -> _Iterate:
    """A step towards a row's own pressure or, once it is there, towards its binodal.

    Both share one loop because each use of the free energies is compiled anew.
    """
    (lower, upper), partner, side, eta = limits, states.partner, states.side, now.eta
    tol = Tolerances.of(eta)
    state = f, mu, curvature = evaluate(eta)
    own = eta * mu - f

    def at(pressure: Array) -> Array:
        aim = extrapolate(eta, state, pressure, upper)
        return jnp.clip(aim, lower + (eta - lower) / 16, (upper + eta) / 2)

    def near(new: Array) -> Array:
        step = 0.1 * tol.step * jnp.minimum(eta - lower, upper - eta) + 4 * tol.eps * eta
        return (jnp.abs(new - eta) <= step) & (curvature > 0)

    # Newton's method on μ₁(Π) = μ₂(Π), with both densities following.
    pairing = now.running & ~(now.seeking | now.seeking[partner])
    first = jnp.maximum(common_pressure(states, own, eta * curvature), _LEAST_PRESSURE)
    given = jnp.where(states.pressure > 0, states.pressure, own[partner])
    pressure = jnp.where(pairing, jnp.where(now.pressure > 0, now.pressure, first), given)
    following = at(pressure)
    volume = 1 / following
    mu += (pressure - own) * (volume + 1 / eta) / 2
    lead, gap = side * (mu[partner] - mu), side * (volume - volume[partner])
    # Where the densities are the wrong way round, the sign of the lead still shows the way.
    rise = lead / (jnp.maximum(gap, tol.eps) * pressure)
    pressure *= 1 + jnp.clip(rise, -0.4, 0.7)
    paired = at(pressure)
    close = near(paired) & (jnp.abs(rise) < 1e3 * tol.step) & (gap > 100 * tol.eps * volume)
    close &= close[partner] & pairing

    # Bracketed Newton on Π(η), which may have a van der Waals loop.
    left, right = now.bracket
    left, right = jnp.where(own < given, eta, left), jnp.where(own < given, right, eta)
    arrived = now.seeking & near(following) & (jnp.abs(own - given) < 1e-2 * eta * eta * curvature)
    trusted = arrived | (following > left) & (following < right)
    alone = jnp.where(trusted, following, (left + right) / 2)
    anchor = jnp.where(arrived, alone, now.anchor)
    seeking = now.seeking & ~arrived & (now.steps < _MAX_STEPS // 2)
    return _Iterate(
        now.steps + 1,
        jnp.select([pairing, seeking, now.seeking], [paired, alone, anchor], eta),
        jnp.where(pairing, pressure, 0),
        (left, right),
        anchor,
        seeking,
        now.found | arrived,
        now.running & ~close,
        now.settled | close,
    )


def _solve(
    phases: tuple[Phase, ...], states: States, params: Any, held: Array, limits: Any, exact: Any
) -> tuple[Array, Roles]:
    paired, never = states.side != 0, jnp.zeros_like(states.measured)
    sought = ~(paired & states.measured)
    end = lax.while_loop(
        lambda now: (now.steps < _MAX_STEPS) & (now.seeking | now.running).any(),
        functools.partial(_step, _free_energies(phases, states, params), states, limits),
        _Iterate(0, held, 0 * held, limits, held, sought, never, paired & exact, never),
    )
    inside = jax.vmap(functools.partial(_in_window, phases, states, params))(
        jnp.stack([end.eta, states.eta])
    )
    settled = end.settled & inside[0] & inside[0][states.partner]
    led = end.found & (states.pressure == 0) & ~settled
    roles = Roles(settled, led, settled | end.found, states.measured & ~inside[1])
    return jnp.where(settled, end.eta, end.anchor), roles


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _implicit(
    phases: tuple[Phase, ...], eta: Array, roles: Roles, states: States, params: Any, held: Array
) -> tuple[Array, ...]:
    return eta, *_free_energies(phases, states, params)(eta)


@_implicit.defjvp
def _implicit_jvp(phases: tuple[Phase, ...], primals: Any, tangents: Any) -> Any:
    """At fixed η let f/η change by a. On a binodal, dμ = a + dΠ/η is the same in both phases."""
    _, roles, states, params, _ = primals
    # Calling itself makes the rule hold at every order.
    eta, f, mu, curvature = _implicit(phases, *primals)
    _, (d_f, d_mu, d_curvature) = jax.jvp(
        lambda params: _free_energies(phases, states, params)(eta), (params,), (tangents[3],)
    )
    third = jax.jvp(_free_energies(phases, states, params), (eta,), (jnp.ones_like(eta),))[1][2]

    a, shift, stiffness, d_held = d_f / eta, eta * d_mu - d_f, eta * curvature, tangents[4]
    partner = states.partner
    gap = jnp.where(roles.settled, 1 / eta - 1 / eta[partner], 1)
    d_pressure = jnp.where(roles.led, (shift + stiffness * d_held)[partner], 0)
    d_pressure = jnp.where(roles.settled, (a[partner] - a) / gap, d_pressure)
    d_eta = (d_pressure - shift) / jnp.where(roles.free, stiffness, 1)
    d_eta = jnp.where(roles.free, d_eta, d_held)
    motion = d_eta, d_f + mu * d_eta, d_mu + curvature * d_eta, d_curvature + third * d_eta
    return (eta, f, mu, curvature), motion


def solve_states(
    phases: tuple[Phase, ...], states: States, params: Any, exact: Any
) -> tuple[tuple[Array, ...], Roles]:
    """η, f, μ and f″ at the measured pressure, or on the binodal if there is one and `exact`.

    Otherwise a coexistence row is held at its measured densities, and those that it lacks are put
    at its pressure.
    """
    limits = _limits(lambda phase: phase.domain or phase.window, phases, states, params)
    held = jnp.clip(states.eta, limits[0], _BELOW_POLE * limits[1])
    eta, roles = _solve(phases, states, *lax.stop_gradient((params, held, limits)), exact)
    return _implicit(phases, eta, roles, states, params, held), roles

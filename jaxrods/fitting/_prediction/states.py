"""The model's η for every state of a dataset, with implicit derivatives.

The steps and the derivative rule are the solvers'. The starts are the measured densities, and
since each state knows its partner, one iteration serves all pairs of phases at once.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrods._batches.blocks import iterate
from jaxrods._batches.fusion import once, together
from jaxrods._batches.points import Points
from jaxrods._batches.taylor import Evaluator, evaluator
from jaxrods._phase import Phase, Window
from jaxrods._solvers.branches import bounds
from jaxrods._solvers.implicit import root
from jaxrods._solvers.isotherm import extrapolate
from jaxrods._solvers.newton import tangent_step
from jaxrods._solvers.tangent import Tolerances
from jaxrods.fitting._prediction.layout import States

_MAX_STEPS = 60
_LEAST_PRESSURE = 1e-9
_LEVEL, _REACH = 0.02, 0.5  # both relative to the pressure
_WIDE = 0.3
_LEAST_GAP = 1e-7  # any less, and a phase has met itself
_BELOW_POLE = 0.998  # a measured η may be past the model's close packing


class Roles(NamedTuple):
    """What fixes each state's η."""

    settled: Array  # it is one end of a binodal
    free: Array  # that, or it has the measured pressure or else its partner's; if not, it is held
    outside: Array  # its measured η is outside the phase's window
    competes: Array  # it has a pressure inside its window, and its partner is on a binodal


def _points(phases: tuple[Phase, ...], states: States, params: Any) -> list[Points]:
    return [Points.broadcast(x, params, x.shape) for x in states.l_over_d.reshape(len(phases), -1)]


def _free_energies(phases: tuple[Phase, ...], states: States, params: Any) -> Evaluator:
    """eta -> f, μ and f″ of each state in its own phase."""
    pairs = zip(phases, _points(phases, states, params), strict=True)
    each = [evaluator(phase.free_energy, at) for phase, at in pairs]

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


def _chord(states: States, eta: Array, f: Array, paired: Array) -> Array:
    return (f[states.partner] - f) / jnp.where(paired, eta[states.partner] - eta, 1)


class _Iterate(NamedTuple):
    steps: Any
    eta: Array
    bracket: tuple[Array, Array]
    anchor: Array  # η from the measurements alone
    seeking: Array  # the anchor
    found: Array
    paired: Array  # it has left the anchor
    running: Array  # after the binodal


def _step(evaluate: Evaluator, states: States, limits: Any, now: _Iterate) -> _Iterate:
    """A step towards a row's own pressure or, once it is there, towards its binodal.

    Both share one loop because each use of the free energies is compiled anew.
    """
    (lower, upper), partner, eta = limits, states.partner, now.eta
    state = f, mu, curvature = evaluate(eta)
    own, pairing = eta * mu - f, now.running & ~(now.seeking | now.seeking[partner])
    given = jnp.where(states.pressure > 0, states.pressure, own[partner])
    measured = jnp.where(now.paired, 0, states.pressure)
    common = common_pressure(states._replace(pressure=measured), own, eta * curvature)
    common = jnp.maximum(common, _LEAST_PRESSURE)
    aim = extrapolate(eta, state, jnp.where(pairing, common, given), upper)
    aim = jnp.clip(aim, lower + (eta - lower) / 16, (upper + eta) / 2)

    # The chord is a guide only between states far apart or at about one pressure, and only nearby.
    level = jnp.abs(own - own[partner]) < _LEVEL * (own + own[partner])
    level |= jnp.abs(eta - eta[partner]) > _WIDE * (eta + eta[partner])
    chord, reach = _chord(states, eta, f, pairing), _REACH * jnp.maximum(own / eta, 1)
    chord = mu + jnp.clip(
        (chord - mu) * jnp.sign(states.side * (eta[partner] - eta)), -reach, reach
    )
    # Far from the binodal the step is held back, or it could leap across a loop.
    firm = curvature + jnp.sign(curvature) * jnp.abs(chord - mu) / jnp.minimum(eta, upper - eta)
    along, last = tangent_step(eta, mu, firm, chord, upper)
    paired, last = jnp.where(level, along, aim), pairing & (last & level | jnp.isnan(eta))

    # The bracket holds where Π(η) has a van der Waals loop.
    left, right = now.bracket
    left, right = jnp.where(own < given, eta, left), jnp.where(own < given, right, eta)
    tol = Tolerances.of(eta)
    near = 0.1 * tol.step * jnp.minimum(eta - lower, upper - eta) + 4 * tol.eps * eta
    arrived = (jnp.abs(aim - eta) <= near) & (jnp.abs(own - given) < 1e-2 * eta * eta * curvature)
    arrived &= now.seeking
    alone = jnp.where(arrived | (aim > left) & (aim < right), aim, (left + right) / 2)
    # Where its own branch lacks the pressure, a state may end on its partner's.
    found = arrived & ((states.side == 0) | (jnp.abs(alone - eta[partner]) > _LEAST_GAP * eta))
    anchor = jnp.where(found, alone, now.anchor)
    seeking = now.seeking & ~arrived & (now.steps < _MAX_STEPS // 2)
    return _Iterate(
        now.steps + 1,
        jnp.select([pairing, seeking, now.seeking], [paired, alone, anchor], eta),
        (left, right),
        anchor,
        seeking,
        now.found | found,
        pairing,
        now.running & ~(last & last[partner]),
    )


def _solve(
    phases: tuple[Phase, ...], states: States, params: Any, held: Array, limits: Any, exact: Any
) -> tuple[Array, Roles]:
    evaluate, partner = _free_energies(phases, states, params), states.partner
    paired, never = states.side != 0, jnp.zeros_like(states.measured)
    sought = states.real & ~(paired & states.measured) & (limits[0] < limits[1])
    pairing = states.real & paired & exact
    end = iterate(
        functools.partial(_step, evaluate, states, limits),
        _Iterate(0, held, limits, held, sought, never, never, pairing),
        _MAX_STEPS,
        lambda now: now.seeking | now.running,
    )
    inside = jax.vmap(functools.partial(_in_window, phases, states, params))(
        jnp.stack([end.eta, states.eta])
    )
    apart = states.side * (end.eta[partner] - end.eta) > _LEAST_GAP * end.eta
    settled = pairing & ~end.running & apart & inside[0] & inside[0][partner]
    competes = end.found & inside[0] & settled[partner]
    roles = Roles(settled, settled | end.found, states.measured & ~inside[1], competes)
    eta = jnp.where(settled, end.eta, end.anchor)
    return jnp.stack([eta, *evaluate(eta)]), roles


def _equations(
    phases: tuple[Phase, ...], x: Array, roles: Roles, states: States, params: Any, held: Array
) -> Array:
    """The unknowns are η, and also f, μ and f″, so that these are differentiated only once."""
    eta = x[0]
    f, mu, _ = state = together(_free_energies(phases, states, params)(eta))
    own = eta * mu - f
    excess = own - jnp.where(states.pressure > 0, states.pressure, own[states.partner])
    tilt = mu - _chord(states, eta, f, roles.settled)
    place = jnp.where(roles.settled, tilt, jnp.where(roles.free, excess / eta, eta - held))
    return jnp.concatenate([place[None], x[1:] - jnp.stack(state)])


def _inverse(
    phases: tuple[Phase, ...], b: Array, x: Array, roles: Roles, states: States, params: Any, _: Any
) -> Array:
    """The chord is stationary on a binodal, so only a held partner's η moves another's."""
    eta, _, mu, curvature = x
    third = jax.jvp(_free_energies(phases, states, params), (eta,), (jnp.ones_like(eta),))[1][2]
    third = once(third)
    led = roles.free & ~roles.settled & (states.pressure == 0)
    pushed = jnp.where(led, (eta * curvature * b[0])[states.partner] / eta, 0)
    d_eta = (b[0] + pushed) / jnp.where(roles.free, curvature, 1)
    return jnp.stack([d_eta, b[1] + mu * d_eta, b[2] + curvature * d_eta, b[3] + third * d_eta])


def solve_states(
    phases: tuple[Phase, ...], states: States, params: Any, exact: Any
) -> tuple[tuple[Array, ...], Roles]:
    """η, f, μ and f″ at the measured pressure, or on the binodal if there is one and `exact`.

    Otherwise a coexistence row is held at its measured densities, and those that it lacks are put
    at its pressure.
    """
    limits = _limits(lambda phase: phase.domain or phase.window, phases, states, params)
    held = jnp.clip(states.eta, limits[0], _BELOW_POLE * limits[1])
    x, roles = _solve(phases, states, *lax.stop_gradient((params, held, limits)), exact)
    equations, inverse = (functools.partial(each, phases) for each in (_equations, _inverse))
    return tuple(root(equations, x, None, roles, states, params, held, inverse=inverse)), roles

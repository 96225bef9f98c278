"""The stable state at a given pressure or chemical potential.

The transitions cut an isotherm into regions of one phase each, in which Π and μ rise with η.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrods._batches.points import Points
from jaxrods._batches.programs import Batched, Method
from jaxrods._phase import Phase
from jaxrods._results import StableState
from jaxrods._solvers import implicit
from jaxrods._solvers.diagram import Hull
from jaxrods._solvers.isotherm import short_of
from jaxrods._solvers.roots import increasing_root
from jaxrods._solvers.tangent import Tolerances, selected_state, selector
from jaxrods._status import Status, first_cause


class Located(NamedTuple):
    """Where a target is met, with no derivative yet."""

    region: Array  # how many transitions lie below
    phase: Array
    eta: Array
    dilute: Array  # the gas is ideal from `eta` down to the target, where f may underflow
    status: Array


def row(table: Array, index: Array) -> Array:
    """One row at each point, or one for each row of the index."""
    return jnp.take_along_axis(table, jnp.atleast_2d(index), 0, mode="clip").reshape(index.shape)


def region_phases(hull: Hull) -> Array:
    """The phase of each region, shaped (region, point)."""
    names = [slot.phase_1 for slot in hull.slots]
    return jnp.stack([*(jnp.where(k < 0, hull.last_phase, k) for k in names), hull.last_phase])


def _region(hull: Hull, by_pressure: bool, target: Array) -> tuple[Array, Array, Array, Array]:
    """Its number, its range of η, and whether the diagram is sound that far."""
    (eta_1, eta_2, pressure, mu), _, _, verdicts = hull.stacked()
    distance = target[None] - (pressure if by_pressure else mu)
    passed = distance >= 0
    region, count = passed.sum(0, dtype="i"), (~jnp.isnan(pressure)).sum(0, dtype="i")
    # A little of the gap is let in, since a target may be a transition's own value.
    slack = jnp.where(verdicts == Status.OK, 1e-3 * jnp.minimum(eta_2 - eta_1, eta_1), 0)
    lower = jnp.where(region > 0, row(eta_2 - slack, region - 1), hull.eta_range[0])
    upper = jnp.where(region < count, row(eta_1 + slack, region), short_of(hull.eta_range[1]))
    blur = Tolerances.of(mu).noise(mu) * (eta_1 if by_pressure else 1) / (1 - eta_1 / eta_2)
    status = first_cause(
        (jnp.isnan(target), Status.INVALID_INPUT),
        ((region == count) & (hull.status != Status.OK), hull.status),
        (jnp.isinf(target), Status.OUT_OF_RANGE),
        ((passed & (verdicts == Status.REVERSED)).any(0), Status.REVERSED),
        (((jnp.abs(distance) < blur) & (verdicts == Status.IMPRECISE)).any(0), Status.IMPRECISE),
    )
    return region, lower, upper, status


def _mismatch(by_pressure: bool, target: Array, eta: Array, f: Array, mu: Array) -> Array:
    """Per rod, so that it grows with ln η at the rate η f″."""
    return mu - (f + target) / eta if by_pressure else mu - target


def locate(
    phases: tuple[Phase, ...], by_pressure: bool, points: Points, target: Array, hull: Hull
) -> tuple[Located, tuple[Array, Array]]:
    """The stable state at each target, and its η and Π if the target is μ."""
    region, lower, upper, status = _region(hull, by_pressure, target)
    phase, active, tol = row(region_phases(hull), region), status == Status.OK, Tolerances.of(lower)
    floor = tol.least if by_pressure else jnp.minimum(max(1e-30, 1e5 * tol.least), upper / 2)
    evaluate = selector(phases, phase, active, points)

    def newton(eta: Array) -> tuple[Array, Array, tuple[Array, Array, Array]]:
        f, mu, curvature = evaluate(eta)
        value, stiffness = _mismatch(by_pressure, target, eta, f, mu), eta * jnp.abs(curvature)
        # Π is proportional to η/(1 - η/top) in a gas and near close packing alike.
        room = 1 - eta / hull.eta_range[1]
        rise = -value / (stiffness * room)
        growth = 1 + rise if by_pressure else jnp.maximum(rise, 0) + jnp.exp(jnp.minimum(rise, 0))
        return value, eta * growth / (room + (1 - room) * growth), (f, mu, stiffness)

    unknown, start = (jnp.ones_like(target),) * 3, (lower + upper) / 2
    root = increasing_root(newton, jnp.maximum(lower, floor), upper, start, active, unknown)
    f, mu, stiffness = root.extra
    below = _mismatch(by_pressure, target, root.last, f, mu) > 0
    thin = ~root.found & below & (lower < floor)
    dilute = thin & (jnp.abs(stiffness - 1) < 1e-3) & (not by_pressure)
    last = row(hull.stacked().phase_1, region) < 0
    outermost = jnp.where(below, region == 0, last | (region == len(hull.slots)))
    status = first_cause(
        (~active, status),
        (root.found | dilute, Status.OK),
        (jnp.isnan(f + mu), Status.INVALID_INPUT),
        (thin & (target > 0) & (target < 2 * floor), Status.IMPRECISE),
        ((root.x > jnp.maximum(lower, floor)) & (root.x < upper), Status.NOT_SMOOTH),
        (outermost, Status.OUT_OF_RANGE),
        (~outermost, Status.WINDOW_EDGE),
    )
    pressure = root.last * target - f + (target - mu) * (root.x - root.last) / 2
    eta, pressure = _diluted(dilute, target, root.x, f, mu, pressure)
    return Located(region, phase, root.x, dilute, status), (eta, pressure)


def _diluted(
    dilute: Array, target: Array, eta: Array, f: Array, mu: Array, pressure: Array
) -> tuple[Array, Array]:
    """η and Π, which in a dilute gas follow the ideal law from η down to the target μ."""
    vacuum = eta * mu - f - eta  # rounding, unless a user's term adds a constant to Π
    vacuum = jnp.where(jnp.abs(vacuum) > eta / 2, vacuum, 0)
    eta *= jnp.exp(jnp.where(dilute, target - mu, 0))
    return eta, jnp.where(dilute, vacuum + eta, pressure)


def _equation(
    phases: tuple[Phase, ...],
    by_pressure: bool,
    x: Array,
    target: Array,
    found: Located,
    points: Points,
) -> Array:
    f, mu = selected_state(phases, found.phase, found.status == Status.OK, x[0], points, 1)
    return (x[0] * mu - f - target if by_pressure else mu - target)[None]


def state(
    phases: tuple[Phase, ...], by_pressure: bool, points: Points, target: Array, found: Located
) -> tuple[Array, Array, Array]:
    """η, Π and μ with their derivatives. Where the point failed they are harmless constants."""
    ok = found.status == Status.OK
    target, eta = jnp.where(ok, target, 0), jnp.where(ok, found.eta, 0.5)
    equation = functools.partial(_equation, phases, by_pressure)
    (eta,) = implicit.root(equation, eta[None], ok & ~found.dilute, target, found, points)
    f, mu = selected_state(phases, found.phase, ok, eta, points, 1)
    if by_pressure:
        return eta, target, mu
    return *_diluted(ok & found.dilute, target, eta, f, mu, eta * target - f), target


def _search(
    phases: tuple[Phase, ...], by_pressure: bool, points: Points, target: Array, hull: Hull
) -> Located:
    return locate(phases, by_pressure, points, target, hull)[0]


@functools.partial(Batched, search=Method(_search, 1024, (256, 4096)))
def stable_state(
    phases: tuple[Phase, ...],
    by_pressure: bool,
    points: Points,
    target: Array,
    hull: Hull,
    found: Located,
) -> StableState:
    ok = found.status == Status.OK
    values = state(phases, by_pressure, points, target, found)
    eta, pressure, mu = (jnp.where(ok, x, jnp.nan) for x in values)
    phase, names = jnp.where(ok, found.phase, -1), tuple(phase.name for phase in phases)
    return StableState(points.l_over_d, phase, eta, pressure, mu, found.status, names)

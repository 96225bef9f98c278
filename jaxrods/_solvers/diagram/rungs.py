"""One Newton step of the ladder, on all its rungs at once.

Between each phase and the next is a rung with its own trial pressure. Let P(i, j) be the pressure
at which the tangents to μ(Π) of phases i < j cross. Stable transitions come in order of pressure,
so, as in isotonic regression, the rung between phases k and k + 1 goes to

    max over i ≤ k of min over j > k of P(i, j).

Rungs that get the same pressure are a pool, and the phases between them are skipped.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrods._runtime import Evaluator, divide, every, select, together
from jaxrods._solvers import TINY, Phase, Tolerances
from jaxrods._solvers.coexistence.tangent import Tangent

# A step changes Π by no greater share than the one before, but for a small one. Else a weak
# transition, where Δv is near 0, sends it far off.
FIRST_REACH, _LEAST_REACH = 1.5, 0.1
_LOWEST = 0.4  # of Π, after one step
_THIN_SCALE = 0.75  # like `isotherm._LIQUID_SCALE`; here only a thin smectic needs a Π₀
_MOST_SHRINKING = 0.2  # of a volume, in one step
_POLE_SHARE = 0.02  # of the way to a window's end, which may be a pole, that a step must leave
_AT_TOP = 1 + 1e-7  # an η within this factor of its window's end is held there
_LAST_STEP = 10  # tolerances. Its error is of third order, so it may be longer than Newton's,
_LONGEST_LAST_STEP = 1e-3  # but no longer than this
_ULPS = 4  # times the rounding of η or μ, which a settled rung is allowed


class Member(NamedTuple):
    """A phase of the ladder, with its window."""

    phase: Phase
    evaluate: Evaluator
    lower: Array
    upper: Array
    least_volume: Array  # 1/upper


class Side(NamedTuple):
    """One phase at a rung's pressure."""

    mu: Array  # infinite if it is absent
    volume: Array
    compliance: Array  # -d ln v/d ln Π; 0 at a window's edge


class Step(NamedTuple):
    old: list[Tangent]
    new: list[tuple[Tangent, Array]]  # each with its next reach
    sides: list[tuple[Side, Side]]  # below and above each old rung
    aims: list[Array]  # the pooled pressures, before a step's length is limited


def _scale(pressure: Any, modulus: Any, eta: Array, member: Member) -> Array:
    """Π - Π₀ in the extrapolation v = v₀ + c/(Π - Π₀)."""
    return jnp.maximum(pressure, _THIN_SCALE * (1 - eta * member.least_volume) * modulus)


def _side(member: Member, eta: Array, pressure: Array) -> Side:
    (f, slope, curvature), volume = member.evaluate(eta), divide(1.0, eta)
    gibbs = (f + pressure) * volume  # as in `Probe`. A second quotient would cost a GPU memory
    excess = slope - gibbs
    modulus, miss = eta * (eta * curvature), eta * excess
    scale = _scale(pressure + miss, modulus, eta, member)
    share = divide(1.0, modulus * (scale - miss))
    absent = member.lower >= member.upper
    held = (
        absent | (eta <= member.lower) & (miss > 0) | (eta * _AT_TOP >= member.upper) & (miss < 0)
    )
    growth = jnp.where(held, 0, miss * scale * share)
    mu = jnp.where(absent, jnp.inf, gibbs - 0.5 * excess * growth)
    compliance = jnp.where(held, 0, pressure * (scale - miss) * share)
    return Side(mu, (1 + growth) * divide(1.0, eta), compliance)


def _moved(side: Side, member: Member, eta: Array, rise: Array) -> Array:
    """η once the pressure has risen by this fraction. Pressures are in units of the modulus."""
    strain, scale = side.compliance * rise, _scale(side.compliance, 1.0, eta, member)
    shrunk = jnp.maximum(scale + strain * (1 - scale), _MOST_SHRINKING * scale)
    moved = jnp.where(side.compliance > 0, divide(scale + strain, side.volume * shrunk), eta)
    return jnp.clip(moved, member.lower, member.upper - _POLE_SHARE * (member.upper - eta))


def _crossings(pressures: list[Array], sides: list[tuple[Side, Side]]) -> dict[Any, Array]:
    """P(i, j), from the differences across the rungs between the two phases."""
    mu, volume, _ = sides[0][0]
    across, crossings = [], {}
    for k, (a, b) in enumerate(sides):
        # An absent phase is bridged by the tangent to μ(Π) of the last one that is present.
        bridged = mu + volume * (pressures[k] - pressures[k - 1]), volume
        mu, volume = select(a.mu < jnp.inf, (a.mu, a.volume), bridged)
        across.append(select(b.mu < jnp.inf, (b.mu - mu, volume - b.volume), (0, 0)))
    for i, (a, _) in enumerate(sides):
        delta_mu, delta_v = 0.0, 0.0
        for k, (own_mu, own_v) in enumerate(across[i:], i):
            delta_mu = delta_mu + own_mu + own_v * (pressures[k] - pressures[i])
            delta_v = delta_v + own_v
            # Phases that draw apart cross at ±∞.
            crossing = pressures[i] + divide(delta_mu, jnp.maximum(delta_v, TINY))
            crossing = jnp.where(sides[k][1].mu < jnp.inf, crossing, jnp.inf)
            crossings[i, k + 1] = jnp.where(a.mu < jnp.inf, crossing, -jnp.inf)
    return crossings


def _pooled(crossings: dict[Any, Array], k: int, rungs: int) -> Array:
    above = ((crossings[i, j] for j in range(k + 1, rungs + 1)) for i in range(k + 1))
    return functools.reduce(jnp.maximum, (functools.reduce(jnp.minimum, each) for each in above))


def step(members: Sequence[Member], rungs: Sequence[Tangent], reaches: Sequence[Array]) -> Step:
    """A rung's reach is the largest share by which its pressure may change."""

    def evaluated(k: int) -> Any:
        one, two = (_side(members[n], x, rungs[k].pressure) for n, x in enumerate(rungs[k].etas, k))
        # With the state passed through, the loop can overwrite it and need not copy it.
        return together((rungs[k], reaches[k], (one, two)))

    old, reaches, sides = map(list, zip(*map(evaluated, range(len(rungs))), strict=True))
    crossings, new = _crossings([rung.pressure for rung in old], sides), []
    aims = together([_pooled(crossings, k, len(rungs)) for k in range(len(rungs))])
    for k, (rung, reach, (a, b)) in enumerate(zip(old, reaches, sides, strict=True)):
        lowest, highest = jnp.maximum(1 - reach, _LOWEST), 1 + reach
        aim = jnp.clip(aims[k], rung.pressure * lowest, rung.pressure * highest)
        shift = aim - rung.pressure
        rise = divide(shift, rung.pressure)
        etas = _moved(a, members[k], rung.eta_1, rise), _moved(b, members[k + 1], rung.eta_2, rise)
        mu = a.mu + shift * a.volume
        new.append((Tangent(*etas, aim, mu), jnp.maximum(jnp.abs(rise), _LEAST_REACH)))
    return Step(old, new, sides, aims)


def first_of_pool(pressures: Sequence[Array], values: Sequence[Any]) -> list[Any]:
    """For each rung, the value of the first rung of its pool."""
    found = [values[0]]
    for k in range(1, len(values)):
        found.append(select(pressures[k] == pressures[k - 1], found[-1], values[k]))
    return found


def last_of_pool(pressures: Sequence[Array], values: Sequence[Any]) -> list[Any]:
    return first_of_pool(pressures[::-1], values[::-1])[::-1]


def has_converged(taken: Step) -> Array:
    """Whether no pressure and no η moved by more than the tolerance. NaN counts too."""
    tol, moving = Tolerances.of(taken.aims[0]), []
    tolerance = min(_LAST_STEP * tol.step, _LONGEST_LAST_STEP)
    for rung, aim, sides in zip(taken.old, taken.aims, taken.sides, strict=True):
        moving.append(jnp.abs(aim - rung.pressure) > tolerance * aim)
        for eta, side in zip(rung.etas, sides, strict=True):
            allowed = tolerance * side.compliance + _ULPS * tol.eps
            moving.append(jnp.abs(eta * side.volume - 1) > allowed)
    return every(~flag for flag in moving)


def is_sound(taken: Step) -> Array:
    """Whether each pool's two outer phases coexist, with the phases between them higher."""
    tol, (lows, highs), flags = Tolerances.of(taken.aims[0]), zip(*taken.sides, strict=True), []
    outer = first_of_pool(taken.aims, lows), last_of_pool(taken.aims, highs)
    for rung, aim, low, high, a, b in zip(taken.old, taken.aims, lows, highs, *outer, strict=True):
        shift, noise = aim - rung.pressure, _ULPS * tol.noise(a.mu)
        outer_mu, inner_mu = (x.mu - a.mu + shift * (x.volume - a.volume) for x in (b, high))
        convex = (low.compliance >= 0) & (high.compliance >= 0)
        off_the_edges = a.compliance * b.compliance > 0
        level = jnp.abs(outer_mu) <= noise
        skipped_is_higher = (inner_mu > noise) | (high.mu == b.mu)
        modulus = divide(aim, jnp.maximum(a.compliance, b.compliance))
        precise = ~tol.hides(a.mu, aim, a.volume - b.volume, modulus)
        flags += [convex, off_the_edges, level, skipped_is_higher, precise]
    return every(flags)

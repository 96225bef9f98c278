"""All stable transitions at once, for phases known to appear in their given order or not at all.

Between each phase and the next is a rung with its own trial pressure, and Newton's method runs on
all rungs together. Stable transitions come in order of pressure, so rungs that would fall out of
order are pooled, as in isotonic regression; the phases between them are then skipped. This costs
a tenth of the march in `envelope`, which takes over every point that is not plainly settled here.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrods._batches.fusion import divide, in_one_loop
from jaxrods._batches.points import Points
from jaxrods._batches.taylor import Evaluator, evaluator
from jaxrods._phase import Phase
from jaxrods._solvers.branches import bounds, rough_eta
from jaxrods._solvers.envelope import Envelope
from jaxrods._solvers.newton import onset
from jaxrods._solvers.tangent import Tangent, Tolerances
from jaxrods._status import Status

_MAX_STEPS = 6
_STRIDE = 2.5


class _Side(NamedTuple):
    """One phase at a rung's pressure."""

    mu: Array
    growth: Array  # Δv/v from the last η to that pressure
    give: Array  # -d ln v/d ln Π; 0 at a window's edge


class _Rung(NamedTuple):
    etas: tuple[Array, Array]
    pressure: Array
    mu: Array


def _scale(pressure: Array | float, modulus: Array, eta: Array, upper: Array) -> Array:
    """Π - Π₀ in the extrapolation v = v₀ + c/(Π - Π₀). Only a thin smectic needs a Π₀."""
    return jnp.maximum(pressure, 0.75 * (1 - eta * (1 / upper)) * modulus)


def _side(evaluate: Evaluator, eta: Array, pressure: Array, lower: Array, upper: Array) -> _Side:
    def formula(eta: Array) -> tuple[Array, ...]:
        f, mu, curvature = evaluate(eta)
        gibbs = divide(f + pressure, eta)
        excess = mu - gibbs
        modulus = eta * eta * curvature
        give, miss = divide(pressure, modulus), eta * excess
        scale = _scale(pressure + miss, modulus, eta, upper)
        growth = divide(miss * scale, modulus * (scale - miss))
        stopped = (eta <= lower) & (growth > 0) | (eta * 1.0000001 >= upper) & (growth < 0)
        growth = jnp.where(stopped, 0, growth)
        return gibbs - excess * growth / 2, growth, jnp.where(stopped, 0, give)

    return _Side(*in_one_loop(formula, eta))


def _pooled(
    leads: Sequence[Array], gaps: Sequence[Array], pressures: Sequence[Array]
) -> list[Array]:
    """Each rung's pressure: the highest, over the phases below, of their lowest crossing above."""
    count, crossing = len(leads), {}
    for i in range(count):
        lead, gap, moment = leads[i], gaps[i], gaps[i] * pressures[i]
        for j in range(i, count):
            if j > i:
                lead, gap, moment = lead + leads[j], gap + gaps[j], moment + gaps[j] * pressures[j]
            # Phases that draw apart cross at ±∞. The division also pins the value down to the bit.
            crossing[i, j] = jnp.where(gap > 0, lead + moment, lead) / jnp.where(
                gap > 0, gap, 1e-30
            )
    return [
        functools.reduce(
            jnp.maximum,
            (
                functools.reduce(jnp.minimum, (crossing[i, j] for j in range(k, count)))
                for i in range(k + 1)
            ),
        )
        for k in range(count)
    ]


def _move(eta: Array, volume: Array, side: _Side, rise: Array, lower: Array, upper: Array) -> Array:
    """η once the pressure has risen by this fraction."""
    strain = side.give * rise
    scale = _scale(side.give, jnp.ones_like(eta), eta, upper)  # in units of the modulus
    moved = (scale + strain) / (volume * jnp.maximum(scale + strain * (1 - scale), 0.2 * scale))
    return jnp.clip(moved, lower, upper - 0.02 * (upper - eta))  # the end may be a pole


def _sound(
    rungs: Sequence[_Rung],
    sides: Sequence[Sequence[_Side]],
    leads: Sequence[Array],
    gaps: Sequence[Array],
    tol: Tolerances,
) -> Array:
    """Whether the two ends of every pool coexist, with the phases between them lying higher."""
    sound = always = jnp.ones(leads[0].shape, bool)
    pairs = list(itertools.pairwise(rung.pressure for rung in rungs))
    for low, high in pairs:
        sound &= low <= high
    steps_up = [low < high for low, high in pairs]
    height = gap = give = jnp.zeros_like(leads[0])
    for k, (first, last) in enumerate(zip([always, *steps_up], [*steps_up, always], strict=True)):
        height, gap = leads[k] + jnp.where(first, 0, height), gaps[k] + jnp.where(first, 0, gap)
        give, other = jnp.where(first, sides[k][0].give, give), sides[k][1].give
        _, pressure, mu = rungs[k]
        coexist = (jnp.abs(height) <= 4 * tol.noise(mu)) & (give > 0) & (other > 0)
        sharp = ~tol.imprecise(mu, pressure, gap, jnp.maximum(give, other) / pressure)
        sound &= jnp.where(last, coexist & sharp, height > 0)
    return sound


def climb(phases: tuple[Phase, ...], points: Points, active: Array) -> tuple[list[_Rung], Array]:
    """The rungs, and where they have settled on sound transitions."""
    tol = Tolerances.of(points.l_over_d)
    evaluators = [evaluator(phase.free_energy, points) for phase in phases]
    windows = [bounds(phase.window, points) for phase in phases]

    def step(state: tuple[int, Array, list[_Rung]]) -> tuple[int, Array, list[_Rung]]:
        count, settled, rungs = state
        sides = [
            [
                _side(evaluators[n], eta, rung.pressure, *windows[n])
                for n, eta in enumerate(rung.etas, k)
            ]
            for k, rung in enumerate(rungs)
        ]
        volumes = [
            [(1 + side.growth) / eta for side, eta in zip(pair, rung.etas, strict=True)]
            for pair, rung in zip(sides, rungs, strict=True)
        ]
        leads, gaps = [b.mu - a.mu for a, b in sides], [a - b for a, b in volumes]
        aims = _pooled(leads, gaps, [rung.pressure for rung in rungs])

        new, good = [], active
        for k, (rung, aim) in enumerate(zip(rungs, aims, strict=True)):
            aim = jnp.clip(aim, rung.pressure * (1 / _STRIDE), rung.pressure * _STRIDE)
            shift = aim - rung.pressure
            rise = shift / rung.pressure
            one, two = (
                _move(rung.etas[n], volumes[k][n], sides[k][n], rise, *windows[k + n])
                for n in (0, 1)
            )
            new.append(_Rung((one, two), aim, sides[k][0].mu + shift * volumes[k][0]))
            leads[k] -= gaps[k] * shift
            good &= jnp.abs(rise) <= tol.step
            for side in sides[k]:
                good &= jnp.abs(side.growth) <= tol.step * side.give
        good &= _sound(new, sides, leads, gaps, tol)
        return (
            count + 1,
            settled | good,
            jax.tree.map(functools.partial(lax.select, settled), rungs, new),
        )

    rungs = []
    for k, pair in enumerate(itertools.pairwise(phases)):
        pressure = onset(*pair, points)
        one, two = (rough_eta(p, points, pressure, *windows[n]) for n, p in enumerate(pair, k))
        rungs.append(_Rung((one, two), pressure, pressure))
    _, settled, rungs = lax.while_loop(
        lambda state: (state[0] < _MAX_STEPS) & (active & ~state[1]).any(),
        step,
        (0, jnp.zeros_like(active), rungs),
    )
    return rungs, settled


def ladder(phases: tuple[Phase, ...], points: Points, slots: int, active: Array) -> Envelope:
    """As `march`, with the status NOT_CONVERGED at every point that it leaves to it."""
    rungs, settled = climb(phases, points, active)
    steps_up = [b.pressure > a.pressure for a, b in itertools.pairwise(rungs)]
    firsts, lasts = [settled, *steps_up], [*steps_up, settled]
    for phase, rung, last in zip(phases[1:], rungs, lasts, strict=True):
        if phase.margin is not None:
            margin = evaluator(phase.margin, points, order=1)
            settled &= ~last | (in_one_loop(lambda eta: margin(eta)[:1], rung.etas[1])[0] >= 0)  # noqa: B023
    slot_of = list(itertools.accumulate((x.astype("i") for x in steps_up), initial=jnp.int32(0)))

    def gather(values: Sequence[Any], marks: Sequence[Array], empty: Any) -> Array:
        rows = []
        for slot in range(slots):
            row = jnp.full(len(points), empty)
            for k in range(slot, len(rungs)):
                row = jnp.where(marks[k] & (slot_of[k] == slot), values[k], row)
            rows.append(row)
        return jnp.stack(rows)

    nan, none = jnp.asarray(jnp.nan, points.l_over_d.dtype), jnp.int32(-1)
    tangent = Tangent(
        gather([rung.etas[0] for rung in rungs], firsts, nan),
        gather([rung.etas[1] for rung in rungs], lasts, nan),
        gather([rung.pressure for rung in rungs], firsts, nan),
        gather([rung.mu for rung in rungs], firsts, nan),
    )
    one, two = gather(range(len(phases)), firsts, none), gather(range(1, len(phases)), lasts, none)
    return Envelope(
        tangent,
        jnp.stack([one, two]),
        jnp.where(one >= 0, jnp.int32(Status.OK), jnp.int32(Status.NOT_STABLE)),
        jnp.where(settled, jnp.int32(Status.OK), jnp.int32(Status.NOT_CONVERGED)),
        jnp.full(len(points), len(phases) - 1, "i"),
        (bounds(phases[0].window, points)[0], bounds(phases[-1].window, points)[1]),
    )

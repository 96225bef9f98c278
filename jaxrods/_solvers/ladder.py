"""All stable transitions at once, if the phases appear in their given order or not at all.

Between each phase and the next is a rung with its own trial pressure, and Newton's method runs on
all rungs together. Stable transitions come in order of pressure, so rungs that would fall out of
order are pooled, as in isotonic regression; the phases between them are then skipped. The answer
counts where the phases promise that order, or `certificate` finds none below it. The march takes
every other point.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrods._batches.blocks import iterate, map_blocks, redo
from jaxrods._batches.fusion import divide, together
from jaxrods._batches.points import Points
from jaxrods._batches.taylor import Evaluator, evaluator
from jaxrods._phase import Phase
from jaxrods._solvers.branches import bounds, rough_eta
from jaxrods._solvers.certificate import is_lowest
from jaxrods._solvers.envelope import Envelope, every
from jaxrods._solvers.isotherm import probe
from jaxrods._solvers.newton import onset
from jaxrods._solvers.tangent import Tangent, Tolerances
from jaxrods._status import Status

_MAX_STEPS = 8
_STRIDE = 2.5
_BLOCK = 512
_GOING, _SOUND, _UNSOUND = np.arange(3, dtype="i")


class _Side(NamedTuple):
    """One phase at a rung's pressure."""

    mu: Array  # infinite if it is absent
    volume: Array
    give: Array  # -d ln v/d ln Π; 0 at a window's edge


def _scale(pressure: Array | float, modulus: Array | float, eta: Array, sparsest: Array) -> Array:
    """Π - Π₀ in the extrapolation v = v₀ + c/(Π - Π₀). Only a thin smectic needs a Π₀."""
    return jnp.maximum(pressure, 0.75 * (1 - eta * sparsest) * modulus)


def _side(
    evaluate: Evaluator, eta: Array, pressure: Array, lower: Array, upper: Array, sparsest: Array
) -> _Side:
    gibbs, excess, stiffness = probe(evaluate, eta, pressure)
    modulus, miss = eta * stiffness, eta * excess
    scale = _scale(pressure + miss, modulus, eta, sparsest)
    share = divide(1.0, modulus * (scale - miss))
    growth, give = miss * scale * share, pressure * (scale - miss) * share
    absent = lower >= upper
    stopped = absent | (eta <= lower) & (miss > 0) | (eta * 1.0000001 >= upper) & (miss < 0)
    growth = jnp.where(stopped, 0, growth)
    mu = jnp.where(absent, jnp.inf, gibbs - 0.5 * excess * growth)
    return _Side(mu, (1 + growth) * divide(1.0, eta), jnp.where(stopped, 0, give))


def _move(
    eta: Array, side: _Side, rise: Array, lower: Array, upper: Array, sparsest: Array
) -> Array:
    """η once the pressure has risen by this fraction."""
    strain, scale = (
        side.give * rise,
        _scale(side.give, 1.0, eta, sparsest),
    )  # in units of the modulus
    shrunk = jnp.maximum(scale + strain * (1 - scale), 0.2 * scale)
    moved = jnp.where(side.give > 0, (scale + strain) / (side.volume * shrunk), eta)
    return jnp.clip(moved, lower, upper - 0.02 * (upper - eta))  # the end may be a pole


def _pooled(pressures: Sequence[Array], sides: Sequence[Sequence[_Side]]) -> list[Array]:
    """Each rung's pressure: the highest, over the phases below, of their lowest crossing above."""

    count, leads, gaps, crossing = len(sides), [], [], {}
    mu, volume = sides[0][0][:2]
    for k, (a, b) in enumerate(sides):
        # An absent phase is bridged by the tangent to μ(Π) of the last one that is present.
        mu = jnp.where(a.mu < jnp.inf, a.mu, mu + volume * (pressures[k] - pressures[k - 1]))
        volume = jnp.where(a.mu < jnp.inf, a.volume, volume)
        leads.append(jnp.where(b.mu < jnp.inf, b.mu - mu, 0))
        gaps.append(jnp.where(b.mu < jnp.inf, volume - b.volume, 0))
    for i in range(count):
        lead: Any = 0.0
        gap: Any = 0.0
        for j in range(i, count):
            lead, gap = lead + leads[j] + gaps[j] * (pressures[j] - pressures[i]), gap + gaps[j]
            # Phases that draw apart cross at ±∞.
            meeting = pressures[i] + divide(lead, jnp.maximum(gap, 1e-30))
            meeting = jnp.where(sides[j][1].mu < jnp.inf, meeting, jnp.inf)
            crossing[i, j] = jnp.where(sides[i][0].mu < jnp.inf, meeting, -jnp.inf)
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


def _from_pool_ends(pressures: Sequence[Array], firsts: list[Any], lasts: list[Any]) -> Any:
    """For each rung, what belongs to the first rung of its pool, and to the last."""
    firsts, lasts = list(firsts), list(lasts)
    for k, m in zip(range(1, len(firsts)), range(len(lasts) - 2, -1, -1), strict=True):
        pooled = functools.partial(jnp.where, pressures[k] == pressures[k - 1])
        firsts[k] = jax.tree.map(pooled, firsts[k - 1], firsts[k])
        pooled = functools.partial(jnp.where, pressures[m] == pressures[m + 1])
        lasts[m] = jax.tree.map(pooled, lasts[m + 1], lasts[m])
    return firsts, lasts


def _climb(
    phases: tuple[Phase, ...], points: Points, windows: Sequence[tuple[Array, ...]], active: Array
) -> tuple[list[Tangent], Array]:
    """The rungs, and where they have settled on sound transitions."""
    tol = Tolerances.of(points.l_over_d)
    step_tolerance = min(10 * tol.step, 1e-3)
    evaluators = [evaluator(phase.free_energy, points) for phase in phases]

    def step(state: tuple[list[Tangent], Array]) -> tuple[list[Tangent], Array]:
        rungs, outcome = state
        going = outcome == _GOING
        sides = [
            together(
                [_side(evaluators[k + n], rung[n], rung.pressure, *windows[k + n]) for n in (0, 1)]
            )
            for k, rung in enumerate(rungs)
        ]
        aims = together(_pooled([rung.pressure for rung in rungs], sides))
        new, near, good = [], [], []
        ends = _from_pool_ends(aims, *map(list, zip(*sides, strict=True)))
        for k, (rung, aim, a, b) in enumerate(zip(rungs, aims, *ends, strict=True)):
            aim = jnp.clip(aim, rung.pressure * (1 / _STRIDE), rung.pressure * _STRIDE)
            shift = aim - rung.pressure
            rise = divide(shift, rung.pressure)
            etas = (_move(rung[n], sides[k][n], rise, *windows[k + n]) for n in (0, 1))
            moved = Tangent._make([*etas, aim, a.mu + shift * a.volume])
            new.append(together(jax.tree.map(functools.partial(jnp.where, going), moved, rung)))
            near.append(~(jnp.abs(shift) > step_tolerance * aim))
            for eta, side in zip(rung, sides[k], strict=False):
                near.append(
                    ~(jnp.abs(eta * side.volume - 1) > step_tolerance * side.give + 4 * tol.eps)
                )
                good.append(side.give >= 0)
            # The two ends of a pool must coexist, and the phases between them lie higher.
            level, above = (x.mu - a.mu + shift * (x.volume - a.volume) for x in (b, sides[k][1]))
            modulus, slack = aim / jnp.maximum(a.give, b.give), 4 * tol.noise(a.mu)
            good += [
                a.give * b.give > 0,
                jnp.abs(level) <= slack,
                (above > slack) | (sides[k][1].mu == b.mu),
            ]
            good.append(~tol.imprecise(a.mu, aim, a.volume - b.volume, modulus))
        verdict = jnp.where(every(near), jnp.where(every(good), _SOUND, _UNSOUND), _GOING)
        return new, jnp.where(going, verdict, outcome)

    # Each rung starts where the nearest phases on its two sides that are present roughly meet.
    present = [lower < upper for lower, upper, _ in windows]
    rungs: list[Tangent] = []
    pressure = jnp.ones_like(points.l_over_d)
    for k in range(len(phases) - 1, 0, -1):
        for rival, here in zip(phases[:k], present, strict=False):
            pressure = jnp.where(here & present[k], onset(rival, phases[k], points), pressure)
        one, two = (rough_eta(phases[n], points, pressure, *windows[n][:2]) for n in (k - 1, k))
        rungs.insert(0, Tangent(one, two, pressure, pressure))
    start = [together(rung) for rung in rungs], jnp.where(active, _GOING, _UNSOUND)
    rungs, outcome = iterate(step, start, _MAX_STEPS, lambda state: state[1] == _GOING)
    return rungs, outcome == _SOUND


def _pools(phases: tuple[Phase, ...], points: Points, active: Array) -> tuple[list[Any], Array]:
    """For each rung, the transition that it is pooled in and its two phases; and where sound."""
    tol = Tolerances.of(points.l_over_d)
    limits = (bounds(phase.window, points) for phase in phases)
    windows = [(lower, upper, 1 / upper) for lower, upper in limits]
    rungs, sound = _climb(phases, points, windows, active & (windows[0][0] == 0))

    pressures = [rung.pressure for rung in rungs]
    lows = [(rung.eta_1, k) for k, rung in enumerate(rungs)]
    lows, highs = _from_pool_ends(pressures, lows, [(r.eta_2, k) for k, r in enumerate(rungs, 1)])
    pools = [
        together(
            (
                rung._replace(eta_1=eta_1, eta_2=eta_2),
                *(jnp.full(len(points), k, "i") for k in (one, two)),
            )
        )
        for rung, (eta_1, one), (eta_2, two) in zip(rungs, lows, highs, strict=True)
    ]
    for low, high in itertools.pairwise(pressures):
        sound &= (low == high) | (high > low * (1 + tol.edge))
    for k, (phase, (lower, upper, _)) in enumerate(zip(phases, windows, strict=True)):
        if k < len(rungs):
            sound &= (lower >= upper) | (upper * (1 + 0.01 * tol.edge) <= windows[-1][1])
            sound &= (pools[k][1] != k) | (rungs[k].eta_1 < upper * (1 - tol.edge))
        if k:
            sound &= (pools[k - 1][2] != k) | (rungs[k - 1].eta_2 > lower * (1 + 10 * tol.step))
        if phase.margin is not None and k:
            margin = evaluator(phase.margin, points, order=0)(rungs[k - 1].eta_2)[0]
            sound &= (pools[k - 1][2] != k) | (margin > 10 * tol.step)
    return pools, sound


def ladder(
    phases: tuple[Phase, ...], points: Points, slots: int, active: Array
) -> tuple[Envelope, Array]:
    """As `march`, and where that is the answer."""
    pools, sound = map_blocks(functools.partial(_pools, phases), _BLOCK, points, active)
    tangents = [tangent for tangent, _, _ in pools]
    certify = functools.partial(is_lowest, phases)
    names, promises = tuple(p.name for p in phases), [p.in_order for p in phases if p.in_order]
    if len(promises) == len(phases):
        kept = (
            points.vmap(functools.partial(promise, names)) for promise in dict.fromkeys(promises)
        )
        doubtful = sound & ~every(kept)
        sound = redo(certify, _BLOCK // 2, doubtful, sound, points, tangents)
    else:
        sound &= map_blocks(certify, _BLOCK, points, tangents)

    rises = ((b.pressure > a.pressure).astype("i") for a, b in itertools.pairwise(tangents))
    slot_of = list(itertools.accumulate(rises, initial=jnp.zeros(len(points), "i")))
    slot = jnp.arange(slots, dtype="i")[:, None]
    found: Any = Tangent._make([jnp.nan] * 4), -1, -1
    for pool, place in zip(pools, slot_of, strict=True):
        rows = jax.tree.map(lambda x: x[None], pool)
        found = jax.tree.map(functools.partial(jnp.where, slot == place[None]), rows, found)
    tangent, one, two = found
    envelope = Envelope(
        tangent,
        jnp.stack([one, two]),
        jnp.where(one >= 0, jnp.int32(Status.OK), jnp.int32(Status.NOT_STABLE)),
        jnp.zeros(len(points), "i"),
        jnp.full(len(points), len(phases) - 1, "i"),
        (bounds(phases[0].window, points)[0], bounds(phases[-1].window, points)[1]),
    )
    return envelope, sound & (slot_of[-1] < slots)

"""All stable transitions at once, if the phases appear in their given order or not at all.

The answer counts where the phases promise that order, or the certificate finds none below it.
The march takes every other point.
"""

import functools
import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrods._runtime import Points, evaluator, if_worthwhile, iterate, redo, together
from jaxrods._runtime.arrays import every, select
from jaxrods._solvers import MARGIN_STEPS, Phase, Phases, Status, Tolerances
from jaxrods._solvers.coexistence.tangent import Tangent
from jaxrods._solvers.diagram import rungs
from jaxrods._solvers.diagram.certificate import is_lowest
from jaxrods._solvers.diagram.hull import UNUSED, Hull, Transition
from jaxrods._solvers.diagram.rungs import Member
from jaxrods._solvers.single_phase.windows import bounds, onset, rough_eta

_LEAST_STEPS, _MAX_STEPS = 3, 8  # from rough starts, it is no use to ask sooner whether all is done
_PARTS = 4  # of a block, of which the certificate takes one at a time
_DENSEST = 0.01  # of the tolerance at an edge, by which the last phase must pack the most densely
_GOING, _SOUND, _UNSOUND = np.arange(3, dtype="i")

Rungs = tuple[Tangent, ...]


class _Climb(NamedTuple):
    rungs: Rungs
    reaches: tuple[Array, ...]
    outcome: Array
    steps: Array


def _member(phase: Phase, points: Points) -> Member:
    lower, upper = bounds(phase.window, points)
    return Member(phase, evaluator(phase.free_energy, points), lower, upper, 1 / upper)


def _start(members: list[Member], points: Points) -> Rungs:
    """Each rung starts where the nearest phases on its two sides that are present roughly meet."""
    pressure, found = jnp.ones_like(points.l_over_d), []
    for k, (low, high) in reversed(list(enumerate(itertools.pairwise(members), 1))):
        for rival in members[:k]:
            present = (rival.lower < rival.upper) & (high.lower < high.upper)
            pressure = jnp.where(present, onset(rival.phase, high.phase, points), pressure)
        one, two = (rough_eta(x.phase, points, pressure, x.lower, x.upper) for x in (low, high))
        rung = together(Tangent(one, two, pressure, pressure))
        if not low.phase.trusted:  # an added term moves a transition's Π far more than its η
            f, mu, _ = low.evaluate(rung.eta_1)
            own = jnp.where(low.lower < low.upper, rung.eta_1 * mu - f, 0)
            rung = rung._replace(pressure=jnp.fmax(own, pressure))
        found.append(rung)
    return tuple(found[::-1])


def _climb(members: list[Member], start: Rungs, active: Array) -> _Climb:
    def step(old: _Climb) -> _Climb:
        taken, going = rungs.step(members, old.rungs, old.reaches), old.outcome == _GOING

        def outcome() -> Array:
            verdict = jnp.where(rungs.is_sound(taken), _SOUND, _UNSOUND)
            return jnp.where(going & rungs.has_converged(taken), verdict, old.outcome)

        pairs, steps = zip(taken.new, taken.old, strict=True), old.steps + 1
        moved = (together((select(going, new, rung), reach)) for (new, reach), rung in pairs)
        found, reaches = zip(*moved, strict=True)
        verdict = if_worthwhile(steps >= _LEAST_STEPS, outcome, old.outcome)
        return _Climb(found, reaches, verdict, steps)

    reaches = tuple(jnp.full_like(rung.pressure, rungs.FIRST_REACH) for rung in start)
    first = _Climb(start, reaches, jnp.where(active, _GOING, _UNSOUND), jnp.int32(0))
    return iterate(step, first, _MAX_STEPS, lambda state: state.outcome == _GOING)


def _pools(found: Rungs) -> list[Transition]:
    """For each rung, the transition that it is pooled in."""
    pressures = [rung.pressure for rung in found]
    numbers = [jnp.full(pressures[0].shape, k, "i") for k in range(len(found) + 1)]
    lows = rungs.first_of_pool(pressures, [(x, numbers[k]) for k, x in enumerate(found)])
    highs = rungs.last_of_pool(pressures, [(x.eta_2, numbers[k]) for k, x in enumerate(found, 1)])
    pools = ((x._replace(eta_2=eta), k, n) for (x, k), (eta, n) in zip(lows, highs, strict=True))
    return [Transition._make([*together(pool), np.int32(Status.OK)]) for pool in pools]


def _is_clear(members: list[Member], points: Points, found: Rungs, pools: Any) -> Array:
    """Whether the transitions are in order, and clear of each other and of the windows' edges."""
    tol, flags = Tolerances.of(points.l_over_d), []
    for below, above in itertools.pairwise(rung.pressure for rung in found):
        flags.append((below == above) | (above > below * (1 + tol.edge)))
    for k, (rung, pool) in enumerate(zip(found, pools, strict=True)):
        low, high, clearance = members[k], members[k + 1], MARGIN_STEPS * tol.step
        last_is_densest = low.upper * (1 + _DENSEST * tol.edge) <= members[-1].upper
        below_top = rung.eta_1 < low.upper * (1 - tol.edge)
        above_bottom = rung.eta_2 > high.lower * (1 + clearance)
        if high.phase.margin:
            above_bottom &= evaluator(high.phase.margin, points, order=0)(rung.eta_2)[0] > clearance
        flags.append(last_is_densest | (low.lower >= low.upper))
        flags += [below_top | (pool.phase_1 != k), above_bottom | (pool.phase_2 != k + 1)]
    return every(flags)


def _certified(phases: Phases, points: Points, tangents: list[Tangent], sound: Array) -> Array:
    """The certificate is skipped where all phases promise their order. Gain: 2.3 on diagrams."""
    promises = [phase.in_order for phase in phases if phase.in_order]
    names, certify = tuple(phase.name for phase in phases), functools.partial(is_lowest, phases)
    if len(promises) < len(phases):
        return certify(points, tangents, sound)
    promised = every(points.vmap(functools.partial(x, names)) for x in dict.fromkeys(promises))
    doubted, at = sound & ~promised, (points, tangents, sound)
    # A model that vouches only for its preset is doubted at every point, so none is gathered.
    # Gain: 1.1. Others are doubted at a few, which are. Gain: 1.8 on random parameters.
    if any(phase.checked for phase in phases):
        return if_worthwhile(doubted.any(), lambda: certify(*at) | sound & promised, sound)
    return redo(certify, max(len(points) // _PARTS, 1), doubted, sound, *at)


def ladder(phases: Phases, points: Points, slots: int, active: Array) -> tuple[Hull, Array]:
    """As `march`, and where that is the answer."""
    members = [_member(phase, points) for phase in phases]
    end = _climb(members, _start(members, points), active & (members[0].lower == 0))
    pools = _pools(end.rungs)
    sound = (end.outcome == _SOUND) & _is_clear(members, points, end.rungs, pools)
    sound = _certified(phases, points, [pool.tangent for pool in pools], sound)

    zero, slot = jnp.zeros(len(points), "i"), jnp.arange(slots, dtype="i")[:, None]
    rises = ((b.pressure > a.pressure).astype("i") for a, b in itertools.pairwise(end.rungs))
    found = UNUSED
    for pool, place in zip(pools, itertools.accumulate(rises, initial=zero), strict=True):
        found = select(slot == place[None], jax.tree.map(jnp.atleast_2d, pool), found)
    hull = Hull.of(found, zero, zero + len(phases) - 1, (members[0].lower, members[-1].upper))
    return hull, sound & (place < slots)

"""The stable sequence of phases: a march in pressure along the lowest chemical potential.

Every convex branch of every phase follows one trial pressure. The branch that is stable looks for
the first rival to undercut it, by a bracketed Newton iteration on μ(Π) with dμ/dΠ = 1/η. Each
transition is thereby checked against all other phases, and no order of phases is assumed.
A branch that cannot follow the pressure waits at its window's edge, and still competes.
"""

import functools
import operator
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrods._batches.blocks import iterate
from jaxrods._batches.cases import Own, cells, update_cases
from jaxrods._batches.elementary import log1p
from jaxrods._batches.fusion import divide, together
from jaxrods._batches.points import Points
from jaxrods._batches.taylor import Evaluator
from jaxrods._phase import Phase
from jaxrods._solvers.branches import rough_eta
from jaxrods._solvers.isotherm import Probe, probe, short_of
from jaxrods._solvers.roots import Bracket
from jaxrods._solvers.survey import Branch, Survey, survey
from jaxrods._solvers.tangent import Tangent, Tolerances
from jaxrods._status import Status, first_cause

_MAX_STEPS = 5000
_MARCHING = -1
# Dense phases compete between these pressures, where a long stride could pass over one.
_CROWDED = 1.0, 200.0
_CROWDED_STRIDE, _FREE_STRIDE = 2.0, 300.0


class Envelope(NamedTuple):
    """Transitions shaped (slot, point), in order of pressure. Values are kept even if flagged."""

    tangent: Tangent
    phases: Array  # (side, slot, point); -1 in unused slots
    transition_status: Array
    status: Array  # of the march itself, for each point
    last_phase: Array
    eta_range: tuple[Array, Array]  # from the first stable branch's start to the last one's end


class Level(NamedTuple):
    """A branch at the trial pressure, from one evaluation at a nearby η."""

    mu: Array  # infinite for a branch that is absent
    doubt: Array  # a bound on the error of μ; 0 once η has converged, and infinite far from that
    volume: Array  # v = 1/η
    softness: Array  # -dv/dΠ; 0 at an edge or a kink


_ABSENT = jnp.inf, 0, jnp.inf, 0


class _Search(NamedTuple):
    """The hunt for the next transition, which lies between two pressures."""

    pressure: Array
    below: Array
    above: Array
    stable: Array  # a branch, or -1 until the first is known
    waited: Array  # steps at this pressure
    filled: Array  # slots
    status: Array


class _Transition(NamedTuple):
    tangent: Tangent
    one: Array  # branches
    two: Array
    verdict: Array


def pick(index: Any, options: Sequence[Any]) -> Any:
    """At each point, one of these pytrees."""
    chosen = options[0]
    for k, option in enumerate(options[1:], 1):
        chosen = jax.tree.map(functools.partial(jnp.where, index == k), option, chosen)
    return chosen


def _lowest(values: Sequence[Array]) -> tuple[Array, Array]:
    index, least = jnp.zeros(values[0].shape, "i"), values[0]
    for k, value in enumerate(values[1:], 1):
        index, least = jnp.where(value < least, k, index), jnp.minimum(value, least)
    return index, least


def _any(flags: Iterable[Array]) -> Array:
    return functools.reduce(operator.or_, flags)


def every(flags: Iterable[Array]) -> Array:
    return functools.reduce(operator.and_, flags)


def _follow(
    evaluate: Evaluator, branch: Branch, bracket: Bracket, search: _Search
) -> tuple[Level, Bracket]:
    """One step of a branch towards the trial pressure."""
    eta, pressure = bracket.x, search.pressure
    state = probe(evaluate, eta, pressure)
    proposal = state.extrapolate(eta, pressure, pressure, branch.top)
    limits = branch.lower, short_of(branch.upper)
    bracket, found, stuck = bracket.narrow(state.excess, proposal, *limits, search.waited)
    give = divide(1.0, state.stiffness)
    strain = state.excess * give  # Δv/v along the tangent
    near = found | ~stuck & (jnp.abs(strain) * eta < 0.25 * jnp.minimum(eta, branch.top - eta))
    # Nearby, this makes μ exact to third order. Further off, f lies above its tangent all the
    # way to the end of the bracket.
    correction = jnp.where(near, 0.5 * state.excess * strain, 0)
    far = jnp.where(state.excess > 0, *bracket.ends(*limits))
    doubt = jnp.abs(jnp.where(near, 4 * correction, state.excess * (eta / far - 1))) + 1e-30
    volume = divide(1.0, jnp.where(near, bracket.x, eta))
    doubt, softness = jnp.where(found | stuck, 0, doubt), jnp.where(near, give * volume / eta, 0)
    level = state.gibbs - correction, doubt, volume, softness
    return together(
        (Level._make(map(functools.partial(jnp.where, branch.top > 0), level, _ABSENT)), bracket)
    )


def _moved(branch: Branch, level: Level, bracket: Bracket, old: Array, new: Array) -> Bracket:
    """The start at a new pressure."""
    eta = bracket.x
    state = Probe(level.mu, jnp.zeros_like(eta), level.volume**2 / level.softness)
    aim = state.extrapolate(eta, old, new, branch.top)
    eta = jnp.clip(jnp.where(aim > 0, aim, eta), branch.lower, short_of(branch.upper))
    return together(
        jax.tree.map(functools.partial(jnp.where, old == new), bracket, Bracket.at(eta))
    )


def _stride(reach: Array, bend: Array) -> Array:
    """Π′/Π at which a lead of reach·Π·Δv is used up, if Δv falls as Π^-bend."""
    z = jnp.maximum((1 - jnp.clip(bend, -3, 3)) * reach, -0.999)
    factor = jnp.where(jnp.abs(z) < 1e-3, 1 - z * (0.5 - z * (1 / 3)), log1p(z) / z)
    stride = jnp.exp(jnp.clip(reach * factor, -14, 14))
    # A rival that is about to stop being the denser comes closest there, so look there.
    return jnp.where(bend > 2, jnp.minimum(stride, 1 + 1.05 / bend), stride)


def _confine(aim: Array, search: _Search, slack: float) -> Array:
    """The next trial pressure: the aim if it is inside the bracket, and not too far off."""
    pressure, below, above = search[:3]
    ceiling = jnp.clip(_CROWDED[0], _CROWDED_STRIDE * pressure, _FREE_STRIDE * pressure)
    aim = jnp.minimum(aim, jnp.where(pressure > _CROWDED[1], _FREE_STRIDE * pressure, ceiling))
    # A bracket that has closed on nothing came from a misjudged μ, and is not heeded.
    inside = (aim > below * (1 - slack)) & (aim < above)
    inside |= (above < below * (1 + 100 * slack)) & (jnp.abs(aim - pressure) < 0.2 * pressure)
    middle = jnp.where(below > 0, jnp.sqrt(below * above), 0.1 * above)
    return jnp.where(inside, aim, jnp.where(above < jnp.inf, middle, below * (1 + slack)))


def _advance(
    search: _Search,
    levels: list[Level],
    tops: list[Array],
    tol: Tolerances,
    offset: Any,
) -> tuple[_Search, tuple[Array, ...]]:
    """One Newton step in Π. Also both η, μ and the verdict, should it end on a transition."""
    levels = [level._replace(softness=jnp.abs(level.softness)) for level in levels]
    pressure = search.pressure
    stable = jnp.where(search.stable < 0, _lowest([b.mu for b in levels])[0], search.stable)
    a = pick(stable, levels)
    leads = [jnp.where(stable == k, jnp.inf, b.mu - a.mu) for k, b in enumerate(levels)]
    gaps = [a.volume - b.volume for b in levels]
    # The pressure waits until every branch is known well enough to be compared.
    ready = ~_any(
        a.doubt + b.doubt >= jnp.abs(x) + 1e-30 for b, x in zip(levels, leads, strict=True)
    )
    ready |= ~_any(b.doubt > 0 for b in levels)
    # By how much the pressure must rise for each denser branch to draw level.
    pairs = list(zip(leads, gaps, strict=True))
    rival, shift = _lowest([jnp.where(gap > 0, lead / gap, jnp.inf) for lead, gap in pairs])
    c = pick(rival, levels)
    size = jnp.abs(a.mu) + jnp.abs(offset) * a.volume
    gap, noise = a.volume - c.volume, tol.noise(size)
    bend = divide(pressure * (a.softness - c.softness), gap)

    level = jnp.abs(c.mu - a.mu) <= noise
    close = jnp.abs(shift) * jnp.maximum(1, jnp.abs(bend)) <= tol.step * pressure
    step = jnp.where(jnp.abs(shift) < 0.1 * pressure, shift, 0)
    undercut = _any(lead + 2 * noise < step * gap for lead, gap in pairs)
    reached = (shift < jnp.inf) & (level | close) & ~undercut
    ready &= ~reached | (a.doubt + c.doubt == 0)
    arrived = ready & reached & (search.stable >= 0)
    eta_1, eta_2 = (divide(1.0, b.volume - b.softness * step) for b in (a, c))
    # Single precision cannot tell the order of three phases that all but coexist.
    tied = (
        _any((rival != k) & (x - step * y < 2 * noise) for k, (x, y) in enumerate(pairs))
        if tol.edge
        else level
    )
    verdict = first_cause(
        (tol.imprecise(size, pressure, gap, jnp.inf), Status.IMPRECISE),
        ((a.softness == 0) | (c.softness == 0), Status.WINDOW_EDGE),
        (tied & (tol.edge > 0), Status.IMPRECISE),
        (
            tol.imprecise(
                size, pressure, gap, 1 / jnp.maximum(a.softness * eta_1, c.softness * eta_2)
            ),
            Status.IMPRECISE,
        ),
    )
    tangent = Tangent(eta_1, eta_2, pressure + step, a.mu + step * a.volume)

    lowest = functools.reduce(jnp.minimum, leads)
    clear, passed = ready & (lowest > noise), ready & (lowest < -noise) & (pressure > search.below)
    # No branch can win any more once the stable one is as dense as they can ever be.
    # Nor can it tell, at the highest pressures, whose close packing is the denser.
    denser = 1 + tol.eps * jnp.where((pressure * tol.eps > 1e-3) & (tol.edge > 0), -64.0, 8.0)
    threatened = _any((stable != k) & (top * a.volume > denser) for k, top in enumerate(tops))
    gains = [pressure * (b.softness - a.softness) for b in levels]  # d(gap)/d ln Π
    status = jnp.where(clear & ~reached & ~threatened, jnp.int32(Status.OK), search.status)
    if tol.edge:  # nor whether a rival dips below, if it all but touches and draws away again
        grazing = _any(
            (jnp.abs(gap) < -0.05 * gain)
            & (jnp.abs(lead + 0.5 * pressure * gap * divide(gap, gain)) < 8 * noise)
            for gain, (lead, gap) in zip(gains, pairs, strict=True)
        )
        status = jnp.where(ready & grazing, jnp.int32(Status.IMPRECISE), status)
    search = search._replace(
        status=status,
        below=jnp.where(arrived, tangent.pressure, jnp.where(clear, pressure, search.below)),
        above=jnp.where(arrived, jnp.inf, jnp.where(passed, pressure, search.above)),
        stable=jnp.where(arrived, rival, jnp.where(ready, stable, search.stable)),
        waited=jnp.where(ready, 0, search.waited + 1),
        filled=search.filled + arrived.astype("i"),
    )
    aim = jnp.where(shift < jnp.inf, pressure * _stride(divide(shift, pressure), bend), jnp.inf)
    # A branch that is about to stop at the top of its window may dip below for a moment. One that
    # is still far from the pressure has no softness yet, and may be such a branch.
    stopping = _any(
        (
            (top * (b.volume - 0.6 * pressure * b.softness) < 1 + 64 * tol.eps)
            | (b.softness == 0) & (b.doubt > 0)
        )
        & (
            (lead - b.doubt) * a.softness * top * top
            < 0.6 * jnp.maximum(top * a.volume - 1, 0) ** 2
        )
        for b, lead, top in zip(levels, leads, tops, strict=True)
    )
    # So may one that is hardly the denser, if at all, but is so much softer that it soon will be.
    turning = _any(
        (3 * gap < gain) & (lead < pressure * (gap + 0.5 * gain))
        for gain, (lead, gap) in zip(gains, pairs, strict=True)
    )
    wary = (stopping | turning) & (pressure > _CROWDED[0])
    aim = jnp.where(wary, jnp.minimum(aim, 1.1 * pressure), aim)
    aim = jnp.where(arrived, tangent.pressure, _confine(aim, search, tol.step))
    search = search._replace(pressure=jnp.where(ready, aim, pressure))
    return search, (eta_1, eta_2, tangent.chemical_potential, verdict)


def _start(phases: tuple[Phase, ...], points: Points, ground: Survey) -> tuple[_Search, Array]:
    """The search, and a table of each branch's `Level` and `Bracket`."""
    branches = [Branch(*row) for row in cells(ground.branches)]
    # Where a window reaches η = 0 the dilute phase is known, and the march can start higher.
    first, edge = _lowest([jnp.where(b.top > 0, b.lower, jnp.inf) for b in branches])
    looped = not all(phase.convex for phase in phases)
    pressure = jnp.where(edge == 0, 0.2 if looped else 12.0, 1e-9) / (points.l_over_d + 1)
    status = first_cause(
        (ground.status != Status.OK, ground.status),
        (edge == jnp.inf, Status.NO_COEXISTENCE),
        (edge < jnp.inf, jnp.int32(_MARCHING)),
    )
    zero, stable = jnp.zeros_like(status), jnp.where(edge == 0, first, -1)
    search = _Search(pressure, 0 * pressure, pressure + jnp.inf, stable, zero, zero, status)
    uppers = [branches[ground.owners.index(k)].upper for k in range(len(phases))]
    etas = [rough_eta(p, points, pressure, 0 * x, x) for p, x in zip(phases, uppers, strict=True)]
    search, etas = together((search, etas))
    lower, upper, _ = jnp.unstack(ground.branches, axis=1)
    eta = jnp.clip(jnp.stack(etas)[np.array(ground.owners)], lower, short_of(upper))
    return search, jnp.stack([*(jnp.full_like(eta, x) for x in _ABSENT), *Bracket.at(eta)], axis=1)


def march(
    phases: tuple[Phase, ...], points: Points, slots: int, competing: Sequence[Array]
) -> Envelope:
    """The first transitions among the phases, each of which takes part where `competing` says."""
    tol = Tolerances.of(points.l_over_d)
    branches, owners, energies, offset, _ = ground = survey(phases, points, competing)

    def step(state: tuple[_Search, Array, Array, _Transition]) -> Any:
        old, before, rows, found = state

        def follow(own: Own, row: list[Array], limits: list[Array]) -> Array:
            branch, evaluate = Branch(*limits), own([energies[k] for k in owners])
            bracket = _moved(branch, Level(*row[:4]), Bracket(*row[4:]), before, old.pressure)
            return jnp.stack(jax.tree.leaves(_follow(evaluate, branch, bracket, old)))

        needed = ((branches[:, 2] > 0) & (old.status == _MARCHING)[None]).any(axis=1)
        rows = update_cases(follow, needed, rows, branches)
        levels = [Level(*row[:4]) for row in cells(rows)]
        tops = list(jnp.where(branches[:, 2] > 0, short_of(branches[:, 1]), 0))
        dents = [b.softness < 0 for k, b in zip(owners, levels, strict=True) if phases[k].convex]
        new, (eta_1, eta_2, mu, verdict) = _advance(old, levels, tops, tol, offset)
        undefined = _any(jnp.isnan(level.mu) for level in levels)
        status = first_cause(
            (undefined & (old.pressure < tol.least**0.5), Status.IMPRECISE),  # by overflow
            (undefined, Status.INVALID_INPUT),
            *((dent, Status.NOT_CONVEX) for dent in dents),
            (new.filled > slots, Status.TOO_MANY_TRANSITIONS),
            (new.status == Status.OK, Status.OK),
            ((old.pressure > tol.most) | (old.pressure < tol.least), Status.IMPRECISE),
            (new.status != Status.OK, new.status),
        )
        marching = functools.partial(jnp.where, old.status == _MARCHING)
        new = jax.tree.map(marching, new._replace(status=status), old)
        new, eta_1, eta_2, mu, verdict = together((new, eta_1, eta_2, mu, verdict))

        slot = jnp.where(new.filled > old.filled, old.filled, -1)
        slot = slot[None] == jnp.arange(slots, dtype="i")[:, None]
        reached = _Transition(
            Tangent(eta_1, eta_2, new.pressure, mu), old.stable, new.stable, verdict
        )
        found = jax.tree.map(lambda x, y: jnp.where(slot, x[None], y), reached, found)
        return new, old.pressure, rows, found

    search, rows = _start(phases, points, ground)
    nan, none = (
        jnp.full((slots, len(points)), x, t) for x, t in ((jnp.nan, rows.dtype), (-1, "i"))
    )
    start = search, search.pressure, rows, _Transition(Tangent(*[nan] * 4), none, none, none)
    end, *_, found = iterate(step, start, _MAX_STEPS, lambda s: s[0].status == _MARCHING)
    return together(_judged(phases, ground, end, found))


def _judged(
    phases: tuple[Phase, ...], ground: Survey, end: _Search, found: _Transition
) -> Envelope:
    """From branches back to phases, with the cause of every flag."""
    tangent, one, two, verdict = found
    ranks = [-1 if phases[k].rank is None else phases[k].rank for k in ground.owners]

    def facts(branch: Array) -> list[Array]:
        """Its phase, that phase's rank, and its two ends."""
        fixed = (jnp.array(x, "i")[:, None] for x in (ground.owners, ranks))
        tables = (*fixed, ground.branches[:, 0], ground.branches[:, 1])
        return [jnp.take_along_axis(x, jnp.maximum(branch, 0), 0, mode="clip") for x in tables]

    (phase_1, rank_1, *ends_1), (phase_2, rank_2, *ends_2) = facts(one), facts(two)
    last, _, lowest, highest = (x[0] for x in facts(end.stable[None]))
    tol, sides = Tolerances.of(tangent.eta_1), ((tangent.eta_1, ends_1), (tangent.eta_2, ends_2))
    clearance = jnp.minimum(
        *(jnp.minimum(eta - low, high - eta) / eta for eta, (low, high) in sides)
    )
    stuck = verdict == Status.WINDOW_EDGE
    return Envelope(
        tangent._replace(pressure=tangent.pressure + jnp.broadcast_to(ground.offset, one.shape)),
        jnp.stack([jnp.where(one >= 0, k, -1).astype("i") for k in (phase_1, phase_2)]),
        first_cause(
            (one < 0, Status.NOT_STABLE),
            # Near a critical point, rounding can leave a branch at its spinodal, which is no edge.
            (
                stuck & (phase_1 == phase_2) & (tangent.eta_2 < 1.01 * tangent.eta_1),
                Status.IMPRECISE,
            ),
            (stuck & (clearance > 64 * tol.eps), Status.NOT_SMOOTH),
            (verdict != Status.OK, verdict),
            (clearance < tol.edge, Status.IMPRECISE if tol.edge else Status.WINDOW_EDGE),
            (jnp.asarray((rank_2 >= 0) & (rank_2 < rank_1)), Status.REVERSED),
        ),
        first_cause(
            (end.status != _MARCHING, end.status),
            # Past a transition that rounding hides, the two phases may never be told apart.
            ((verdict == Status.IMPRECISE).any(axis=0), Status.IMPRECISE),
            (end.status == _MARCHING, Status.NOT_CONVERGED),
        ),
        last,
        (jnp.where(one[0] >= 0, ends_1[0][0], lowest), highest),
    )

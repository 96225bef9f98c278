"""The stable sequence of phases: a march in pressure along the lowest chemical potential.

Every convex branch of every phase follows one trial pressure. The branch that is stable looks for
the first rival to undercut it, by a bracketed Newton iteration on μ(Π) with dμ/dΠ = 1/η. Each
transition is thereby checked against all other phases, and no order of phases is assumed.
A branch that cannot follow the pressure waits at its window's edge, and still competes.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrods._batches.points import Points
from jaxrods._batches.taylor import Evaluator, evaluator
from jaxrods._phase import Phase
from jaxrods._solvers.branches import (
    bounds,
    checked_convex,
    convex_branches,
    rough_eta,
    window_branch,
)
from jaxrods._solvers.isotherm import invert, short_of
from jaxrods._solvers.tangent import Tangent, Tolerances
from jaxrods._status import Status, first_cause

_MAX_STEPS = 500
_MARCHING = -1
# Dense phases compete between these pressures, where a long stride could pass over one.
_CROWDED = 1.0, 200.0
_CROWDED_STRIDE, _LOOPED_STRIDE, _FREE_STRIDE = 2.0, 1.25, 300.0


class Envelope(NamedTuple):
    """Transitions shaped (slot, point), in order of pressure. Values are kept even if flagged."""

    tangent: Tangent
    phases: Array  # (side, slot, point); -1 in unused slots
    transition_status: Array
    status: Array  # of the march itself, for each point
    last_phase: Array
    eta_range: tuple[Array, Array]  # from the first stable branch's start to the last one's end


class _Branches(NamedTuple):
    """At the trial pressure, shaped (branch, point)."""

    mu: Array  # infinite for a branch that is absent
    volume: Array  # v = 1/η
    softness: Array  # -dv/dΠ; 0 at an edge


class _Search(NamedTuple):
    """The hunt for the next transition, which lies between two pressures."""

    pressure: Array
    below: Array
    above: Array
    stable: Array  # a branch, or -1 until the first is known


class _State(NamedTuple):
    steps: Any
    etas: list[Array]
    search: _Search
    filled: Array  # slots
    status: Array
    found: tuple[Tangent, Array, Array, Array]  # also each slot's two branches and its status


def _pick(index: Array, table: Any) -> Any:
    """Row `index` of each array, at each point."""
    return jax.tree.map(lambda x: jnp.take_along_axis(x, index[None], 0, mode="clip")[0], table)


def _stride(reach: Array, bend: Array) -> Array:
    """Π′/Π at which a lead of reach·Π·Δv is used up, if Δv falls as Π^-bend."""
    z = jnp.maximum((1 - bend) * reach, -0.999)
    factor = jnp.where(jnp.abs(z) < 1e-3, 1 - z * (0.5 - z / 3), jnp.log1p(z) / z)
    return jnp.exp(jnp.clip(reach * factor, -14, 14))


def _confine(aim: Array, search: _Search, stride: float, slack: float) -> Array:
    """The next trial pressure: the aim if it is inside the bracket, and not too far off."""
    pressure, below, above, _ = search
    ceiling = jnp.clip(_CROWDED[0], stride * pressure, _FREE_STRIDE * pressure)
    aim = jnp.minimum(aim, jnp.where(pressure > _CROWDED[1], _FREE_STRIDE * pressure, ceiling))
    inside = (aim > below * (1 - slack)) & (aim < above)
    middle = jnp.where(below > 0, jnp.sqrt(below) * jnp.sqrt(above), 0.1 * above)
    return jnp.where(inside, aim, jnp.where(above < jnp.inf, middle, below * (1 + slack)))


def _advance(
    search: _Search, branches: _Branches, stride: float, tol: Tolerances, offset: Array | None
) -> tuple[_Search, Array, Array, tuple[Tangent, Array, Array, Array]]:
    """One Newton step. Also whether all rivals are clearly above, and any transition reached."""
    pressure = search.pressure
    stable = jnp.where(search.stable < 0, jnp.argmin(branches.mu, 0).astype("i"), search.stable)
    a = _pick(stable, branches)
    others = jnp.arange(len(branches.mu), dtype="i")[:, None] != stable[None]
    leads = jnp.where(others, branches.mu - a.mu[None], jnp.inf)
    gaps = a.volume[None] - branches.volume
    # By how much the pressure must rise for each denser branch to draw level.
    shifts = jnp.where(gaps > 0, leads / gaps, jnp.inf)
    rival, shift = jnp.argmin(shifts, 0).astype("i"), jnp.min(shifts, 0)
    c = _pick(rival, branches)
    size = a.mu if offset is None else jnp.abs(a.mu) + jnp.abs(offset) * a.volume
    gap, noise = a.volume - c.volume, tol.noise(size)
    bend = pressure * (a.softness - c.softness) / gap

    level = jnp.abs(c.mu - a.mu) <= noise
    close = jnp.abs(shift) * jnp.maximum(1, jnp.abs(bend)) <= tol.step * pressure
    step = jnp.where(jnp.abs(shift) < 0.1 * pressure, shift, 0)
    undercut = (leads + 2 * noise[None] < step[None] * gaps).any(0)
    arrived = (shift < jnp.inf) & (level | close) & ~undercut
    give = jnp.maximum(a.softness / a.volume, c.softness / c.volume)
    verdict = first_cause(
        ((a.softness == 0) | (c.softness == 0), Status.WINDOW_EDGE),
        (tol.imprecise(size, pressure, gap, give), Status.IMPRECISE),
    )
    eta_1, eta_2 = (1 / (b.volume - b.softness * step) for b in (a, c))
    tangent = Tangent(eta_1, eta_2, pressure + step, a.mu + step * a.volume)

    lowest = jnp.min(leads, 0)
    clear = lowest > noise
    passed = (lowest < -noise) & (pressure > search.below)
    search = _Search(
        pressure,
        jnp.where(arrived, tangent.pressure, jnp.where(clear, pressure, search.below)),
        jnp.where(arrived, jnp.inf, jnp.where(passed, pressure, search.above)),
        jnp.where(arrived, rival, stable),
    )
    aim = jnp.where(shift < jnp.inf, pressure * _stride(shift / pressure, bend), jnp.inf)
    aim = jnp.where(arrived, tangent.pressure, _confine(aim, search, stride, tol.step))
    return search._replace(pressure=aim), clear, arrived, (tangent, stable, rival, verdict)


def _vacuum_pressure(phases: tuple[Phase, ...], points: Points, competing: Sequence[Array]) -> Any:
    """Π at η = 0. A user's term may add a constant to it, as a reservoir of polymer does."""
    offset = None
    empty = jnp.full_like(points.l_over_d, Tolerances.of(points.l_over_d).least * 1e-15)
    for phase, active in zip(phases, competing, strict=True):
        if phase.margin is None and not phase.trusted:
            value = -points.vmap(phase.free_energy, empty)
            counts = (
                active & (bounds(phase.window, points)[0] == 0) & (jnp.abs(value) > 1e9 * empty)
            )
            offset = jnp.where(counts, value, 0 if offset is None else offset)
    return offset


def _shifted(evaluate: Evaluator, offset: Array | None) -> Evaluator:
    """The same phase with pressures counted from the offset."""
    if offset is None:
        return evaluate

    def shifted(eta: Array) -> tuple[Array, ...]:
        f, *derivatives = evaluate(eta)
        return f + offset, *derivatives

    return shifted


def march(
    phases: tuple[Phase, ...], points: Points, slots: int, competing: Sequence[Array]
) -> Envelope:
    """The first transitions among the phases, each of which takes part where `competing` says."""
    tol = Tolerances.of(points.l_over_d)
    looped = not all(phase.convex for phase in phases)
    offset = _vacuum_pressure(phases, points, competing)
    evaluators = [_shifted(evaluator(phase.free_energy, points), offset) for phase in phases]
    groups = []
    for phase, evaluate, active in zip(phases, evaluators, competing, strict=True):
        group = window_branch(phase, points, active)
        if not phase.trusted:
            examine = checked_convex if phase.convex else convex_branches
            group = examine(evaluate, group, points.l_over_d)
        groups.append(group)
    lower, upper, present = (jnp.concatenate([group[i] for group in groups]) for i in range(3))
    index = jnp.arange(len(lower), dtype="i")[:, None]

    def step(state: _State) -> _State:
        pressure, marching = state.search.pressure[None], state.status == _MARCHING
        roots = [
            invert(evaluate, g.lower, g.upper, pressure, eta, g.present & marching[None])
            for evaluate, g, eta in zip(evaluators, groups, state.etas, strict=True)
        ]
        root = jax.tree.map(lambda *parts: jnp.concatenate(parts), *roots)
        (gibbs, excess, stiffness), eta, volume = root.extra, root.last, 1 / root.x
        branches = _Branches(
            # The second term makes μ exact to third order in the last step of η.
            gibbs - excess * (eta * volume - 1) / 2,
            volume,
            jnp.where(root.found, volume / (eta * jnp.abs(stiffness)), 0),
        )
        absent = _Branches(jnp.inf, jnp.inf, 0.0)  # type: ignore[arg-type]
        branches = jax.tree.map(lambda x, y: jnp.where(present, x, y), branches, absent)
        stride = _LOOPED_STRIDE if looped else _CROWDED_STRIDE
        search, clear, arrived, new = _advance(state.search, branches, stride, tol, offset)

        arrived &= marching
        slot = jnp.where(arrived, state.filled, -1)[None] == jnp.arange(slots, dtype="i")[:, None]
        found = jax.tree.map(lambda x, old: jnp.where(slot, x[None], old), new, state.found)
        # No branch can win any more once the stable one is as dense as they can ever be.
        reached = _pick(search.stable, root.x)[None] * (1 + 8 * tol.eps)
        threatened = (present & (index != search.stable[None]) & (short_of(upper) > reached)).any(0)
        status = first_cause(
            (~marching, state.status),
            (jnp.isnan(branches.mu).any(0), Status.INVALID_INPUT),
            ((present & promised & (stiffness <= 0)).any(0), Status.NOT_CONVEX),
            (state.filled + arrived > slots, Status.TOO_MANY_TRANSITIONS),
            (clear & ~arrived & ~threatened, Status.OK),
            ((pressure[0] * tol.eps > 1) | (pressure[0] < tol.least), Status.IMPRECISE),
            (marching, jnp.int32(_MARCHING)),
        )
        search = jax.tree.map(lambda x, old: jnp.where(marching, x, old), search, state.search)
        etas = []
        for g, r in zip(groups, roots, strict=True):
            eta = r.extra.extrapolate(r.last, pressure, search.pressure[None], g.upper)
            etas.append(jnp.where(eta > 0, eta, r.last))
        return _State(state.steps + 1, etas, search, state.filled + arrived, status, found)

    owner = jnp.array([k for k, group in enumerate(groups) for _ in group.lower], "i")
    promised = jnp.array([phase.convex for phase in phases])[owner][:, None]
    # Where a window reaches η = 0 the dilute phase is known, and the march can start higher.
    edges = jnp.where(present, lower, jnp.inf)
    dilute = jnp.min(edges, 0) == 0
    pressure = jnp.where(dilute, 0.2 if looped else 12.0, 1e-9) / (points.l_over_d + 1)
    stable = jnp.where(dilute, jnp.argmin(edges, 0).astype("i"), -1)
    nan, none = (
        jnp.full((slots, len(points)), x, t) for x, t in ((jnp.nan, lower.dtype), (-1, "i"))
    )
    start = _State(
        steps=0,
        etas=[rough_eta(p, points, pressure, *g[:2]) for p, g in zip(phases, groups, strict=True)],
        search=_Search(
            pressure, jnp.zeros_like(pressure), jnp.full_like(pressure, jnp.inf), stable
        ),
        filled=jnp.zeros_like(stable),
        status=first_cause(
            *((group.status != Status.OK, group.status) for group in groups),
            (~present.any(0), Status.NO_COEXISTENCE),
            (present.any(0), jnp.int32(_MARCHING)),
        ),
        found=(Tangent(nan, nan, nan, nan), none, none, none),
    )
    end = lax.while_loop(
        lambda state: (state.steps < _MAX_STEPS) & (state.status == _MARCHING).any(), step, start
    )

    tangent, one, two, verdict = end.found
    sides = jnp.where((one >= 0)[None], owner[jnp.stack([one, two])], -1)
    ranks = jnp.array([-1 if p.rank is None else p.rank for p in phases])[sides]
    last = end.search.stable
    # Beside a critical point, rounding can leave a branch at its spinodal, which is no edge.
    critical = (sides[0] == sides[1]) & (tangent.eta_2 < 1.01 * tangent.eta_1)
    return Envelope(
        tangent if offset is None else tangent._replace(pressure=tangent.pressure + offset[None]),
        sides,
        first_cause(
            (one < 0, Status.NOT_STABLE),
            (critical & (verdict == Status.WINDOW_EDGE), Status.IMPRECISE),
            (verdict != Status.OK, verdict),
            ((ranks[1] >= 0) & (ranks[1] < ranks[0]), Status.REVERSED),
        ),
        jnp.where(end.status == _MARCHING, jnp.int32(Status.NOT_CONVERGED), end.status),
        owner[last],
        (_pick(jnp.where(one[0] >= 0, one[0], last), lower), _pick(last, upper)),
    )

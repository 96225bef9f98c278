"""The convex branches of all phases, as one table."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrods._batches.cases import Own, map_cases
from jaxrods._batches.points import Points
from jaxrods._batches.taylor import Evaluator, evaluators
from jaxrods._phase import Phase
from jaxrods._solvers.branches import (
    MAX_BRANCHES,
    Branches,
    bounds,
    convex_branches,
    past_margin,
    whole_window,
)
from jaxrods._solvers.tangent import Tolerances
from jaxrods._status import Status, first_cause


class Branch(NamedTuple):
    """Limits in η."""

    lower: Array
    upper: Array
    top: Array  # of the phase's window; 0 where the branch is absent


class Survey(NamedTuple):
    branches: Array  # (branch, a field of `Branch`, point)
    owners: list[int]  # each branch's phase
    energies: list[Evaluator]  # of each phase, with `offset` added to f
    offset: Any  # Π at η = 0. A user's term may add a constant to it, as a reservoir does
    status: Array


def _vacuum_pressure(evaluate: Evaluator, dilute: Array, l_over_d: Array, otherwise: Any) -> Array:
    empty = jnp.full_like(l_over_d, Tolerances.of(l_over_d).least * 1e-15)
    value = -evaluate(empty)[0]
    return jnp.where(dilute & (jnp.abs(value) > 1e9 * empty), value, otherwise)


def _raised(evaluate: Evaluator, offset: Any, eta: Array) -> tuple[Array, ...]:
    f, *rates = evaluate(eta)
    return f + offset, *rates


def _as_declared(window: Branches, cut: Branches, convex: Array, trusted: Array) -> Branches:
    """A phase that is declared convex has one branch, or else is flagged."""
    whole = cut.present[0] & (cut.lower[0] == window.lower[0]) & (cut.upper[0] == window.upper[0])
    looped = convex & (cut.status == Status.TOO_MANY_TRANSITIONS)
    status = first_cause(
        (convex & cut.kinked, Status.NOT_SMOOTH),
        ((cut.status != Status.OK) & ~looped, cut.status),
        (convex & ~trusted & window.present[0] & ~whole, Status.NOT_CONVEX),
    )
    limits = (jnp.where(convex, old, new) for old, new in zip(window[:3], cut[:3], strict=True))
    return Branches._make([*limits, status, cut.kinked])


def _only(functions: dict[int, Evaluator], count: int) -> list[Evaluator]:
    """A function for each phase. One that has no use for it gets another's, and never runs it."""
    return [functions.get(k, next(iter(functions.values()))) for k in range(count)]


def survey(phases: tuple[Phase, ...], points: Points, competing: Sequence[Array]) -> Survey:
    """Each phase is present only where `competing` says."""
    count, l_over_d = len(phases), points.l_over_d
    limited = {k: (phase.margin, 1) for k, phase in enumerate(phases) if phase.margin}
    made = evaluators(points, *((phase.free_energy, 2) for phase in phases), *limited.values())
    margins = dict(zip(limited, made[count:], strict=True))
    lowers, uppers = zip(*(bounds(phase.window, points) for phase in phases), strict=True)
    offset: Any = 0.0
    for phase, evaluate, lower, active in zip(phases, made, lowers, competing, strict=False):
        if phase.margin is None and not phase.trusted:
            offset = _vacuum_pressure(evaluate, active & (lower == 0), l_over_d, offset)
    energies: list[Evaluator] = [functools.partial(_raised, e, offset) for e in made[:count]]
    doubtful = {k: energies[k] for k, phase in enumerate(phases) if not phase.trusted}
    given = [jnp.stack(column) for column in (lowers, uppers, competing)]
    declared = np.array([(p.margin is not None, p.convex, p.trusted) for p in phases])

    def examine(own: Own) -> Array:
        window = whole_window(*map(own, given))
        has_margin, convex, trusted = jnp.asarray(own(declared))
        if margins:
            window = past_margin(own(_only(margins, count)), window, l_over_d, has_margin)
        cut = window
        if doubtful:
            unknown = window._replace(present=window.present & ~trusted)
            cut = convex_branches(own(_only(doubtful, count)), unknown, l_over_d)
            cut = _as_declared(window, cut, convex, trusted)
        columns = cut.lower, cut.upper, jnp.where(cut.present, window.upper, 0), cut.status[None]
        return jnp.stack(jnp.broadcast_arrays(*(x.astype(l_over_d.dtype) for x in columns)), 1)

    table = map_cases(examine, count)
    places = [(k, n) for k, p in enumerate(phases) for n in range(1 if p.convex else MAX_BRANCHES)]
    owners, within = np.array(places).T
    statuses = table[:, 0, -1].astype("i")
    return Survey(
        table[owners, within, :-1],
        owners.tolist(),
        energies,
        offset,
        first_cause(*((status != Status.OK, status) for status in statuses)),
    )

"""The convex branches of all phases, which the march then follows."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrods._runtime import Evaluator, Own, Points, evaluators, map_cases, select
from jaxrods._solvers import Phases, Status, Tolerances, first_cause
from jaxrods._solvers.single_phase.branches import MAX_BRANCHES, Branches, convex_branches
from jaxrods._solvers.single_phase.convexity import is_checked, stays_convex
from jaxrods._solvers.single_phase.windows import Limits, Stretch, between, bounds, past_margin

_VACUUM = 1e-15  # of the lowest pressure: an η at which the rods' own f is negligible
_LARGEST_MU = 1e9  # kT. If f/η exceeds it there, f has a constant term


class Survey(NamedTuple):
    branches: Limits  # shaped (branch, point)
    owners: list[int]  # each branch's phase
    energies: list[Evaluator]  # of each phase, with `offset` added to f
    offset: Any  # Π at η = 0. A user's term may add a constant to it, as a reservoir does
    status: Array


def _vacuum_pressure(evaluate: Evaluator, dilute: Array, lower: Array, otherwise: Any) -> Array:
    empty = jnp.full_like(lower, Tolerances.of(lower).least * _VACUUM)
    f, *_ = evaluate(empty)
    return jnp.where(dilute & (jnp.abs(f) > _LARGEST_MU * empty), -f, otherwise)


def _raised(evaluate: Evaluator, offset: Any, eta: Array) -> tuple[Array, ...]:
    f, *rates = evaluate(eta)
    return f + offset, *rates


def _as_declared(window: Stretch, cut: Branches, convex: Array, trusted: Array) -> Branches:
    """A phase that is declared convex has one branch, or else is flagged."""
    whole = cut.present[0] & (cut.lower[0] == window.lower) & (cut.upper[0] == window.upper)
    looped = convex & (cut.status == Status.TOO_MANY_TRANSITIONS)
    status = first_cause(
        (convex & cut.kinked, Status.NOT_SMOOTH),
        ((cut.status != Status.OK) & ~looped, cut.status),
        (convex & ~trusted & window.present & ~whole, Status.NOT_CONVEX),
    )
    return select(convex, Branches.whole(window), cut)._replace(status=status)


def _for_each(functions: dict[int, Evaluator], count: int) -> list[Evaluator]:
    """A function for each phase. One that has no use for it gets another's, and never runs it."""
    return [functions.get(k, next(iter(functions.values()))) for k in range(count)]


def survey(phases: Phases, points: Points, competing: Sequence[Array]) -> Survey:
    """Each phase is present only where `competing` says."""
    count, l_over_d = len(phases), points.l_over_d
    limited = {k: (phase.margin, 1) for k, phase in enumerate(phases) if phase.margin}
    made = evaluators(points, *((phase.free_energy, 2) for phase in phases), *limited.values())
    margins = dict(zip(limited, made[count:], strict=True))
    lowers, uppers = zip(*(bounds(phase.window, points) for phase in phases), strict=True)
    offset: Any = 0.0
    for phase, evaluate, lower, active in zip(phases, made, lowers, competing, strict=False):
        if phase.margin is None and not phase.trusted:
            offset = _vacuum_pressure(evaluate, active & (lower == 0), lower, offset)
    # With `jit` each is traced once, for here and for the march.
    energies: Any = [jax.jit(functools.partial(_raised, e, offset)) for e in made[:count]]
    untrusted = {k: energies[k] for k, phase in enumerate(phases) if not phase.trusted}
    windows = [jnp.stack(column) for column in (lowers, uppers, competing)]
    declared = np.array([(p.margin is not None, p.convex, p.trusted) for p in phases])
    checked = jnp.stack([is_checked(phase, points) for phase in phases])

    def examine(own: Own) -> tuple[Limits, Array]:
        window = between(*map(own, windows))
        has_margin, convex, trusted = jnp.asarray(own(declared))
        if margins:
            window = past_margin(own(_for_each(margins, count)), window, l_over_d, has_margin)
        cut = Branches.whole(window)
        if untrusted:
            unknown = window._replace(present=window.present & ~trusted)
            cut = convex_branches(own(_for_each(untrusted, count)), unknown, l_over_d)
            cut = _as_declared(window, cut, convex, trusted)
        if any(phase.convex and phase.checked for phase in phases):
            doubted = window.present & ~own(checked)
            sound = stays_convex(own(energies), window.lower, window.upper, l_over_d, doubted)
            cut = cut._replace(status=first_cause((~sound, Status.NOT_CONVEX), cut.status))
        top = jnp.where(cut.present, window.upper[None], 0)
        return Limits(cut.lower, cut.upper, top), cut.status

    found, statuses = map_cases(examine, count)
    places = [(k, n) for k, p in enumerate(phases) for n in range(1 if p.convex else MAX_BRANCHES)]
    owners, within = np.array(places).T
    branches = Limits._make(x[owners, within] for x in found)
    return Survey(branches, owners.tolist(), energies, offset, first_cause(*statuses))

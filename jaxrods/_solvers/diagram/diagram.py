"""The stable transitions at each L/D, with their derivatives."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrods._results import PhaseDiagram, masked
from jaxrods._runtime import How, Method, Points, batched, blanked, gate
from jaxrods._solvers import Phases, Status, first_cause
from jaxrods._solvers.coexistence.contact import Touched, differentiable, possible_ends, turns
from jaxrods._solvers.diagram.hull import Hull
from jaxrods._solvers.diagram.ladder import ladder
from jaxrods._solvers.diagram.march import march
from jaxrods._solvers.entry import plainly_convex, solvable, solve, supported


class _Solved(NamedTuple):
    hull: Hull
    turns: list[Array]  # in which each slot gets its derivative


def _touched(hull: Hull) -> Touched:
    return [blanked(slot.status == Status.OK, (slot.phase_1, slot.phase_2)) for slot in hull.slots]


def _by_march(phases: Phases, slots: int, points: Points) -> _Solved:
    given = supported(phases, points)
    hull = march(phases, points, slots, [given == Status.OK] * len(phases))
    return _Solved(hull._replace(status=first_cause(given, hull.status)), turns(_touched(hull)))


def _by_ladder(phases: Phases, slots: int, points: Points) -> tuple[_Solved, Array]:
    hull, settled = ladder(phases, points, slots, solvable(phases, points) == Status.OK)
    return _Solved(hull, [jnp.zeros(len(points), "i")] * slots), settled


@batched(
    Method(_by_march, block=256, lengths=(256,), halved=True),
    shortcut=Method(_by_ladder, block=6144, lengths=(4096,), least=1025),
    last_turn=lambda found: functools.reduce(jnp.maximum, found.turns).max(),
)
def _phase_diagram(
    phases: Phases, slots: int, points: Points, found: _Solved, turn: Any = 0
) -> tuple[PhaseDiagram, Hull]:
    hull, tangents = found.hull, [slot.tangent for slot in found.hull.slots]
    due = [blanked(n == turn, pair) for n, pair in zip(found.turns, _touched(hull), strict=True)]
    tangents = differentiable(phases, possible_ends(phases), tangents, due, points)
    pairs = zip(hull.slots, tangents, strict=True)
    hull = hull._replace(slots=tuple(slot._replace(tangent=tangent) for slot, tangent in pairs))
    tangent, one, two, statuses = hull.stacked()
    flagged = (((x != Status.OK) & (x != Status.NOT_STABLE), x) for x in statuses)
    status, names = first_cause(hull.status, *flagged), tuple(phase.name for phase in phases)
    l_over_d = gate(turn == 0, points.l_over_d)
    return PhaseDiagram(one, two, *masked(tangent, statuses), status, names, l_over_d), hull


def _diagram(both: tuple[PhaseDiagram, Hull]) -> PhaseDiagram:
    return both[0]


def solve_diagram(
    phases: Phases, slots: int, l_over_d: Any, params: Any, keep: Any = _diagram
) -> Any:
    ranks = [phase.rank for phase in phases if phase.rank is not None]
    quick = len(phases) > 1 and ranks == sorted(ranks) and plainly_convex(phases, params)
    return solve(_phase_diagram, phases, l_over_d, params, slots, how=How(quick, keep))


def _hull(both: tuple[PhaseDiagram, Hull]) -> Hull:
    return both[1]


def solve_hull(phases: Phases, slots: int, l_over_d: Any, params: Any) -> Hull:
    with jax.debug_nans(False), jax.debug_infs(False):  # unused slots are no fault of the caller's
        return solve_diagram(phases, slots, l_over_d, params, _hull)

"""The stable transitions at each L/D."""

import functools
import operator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrods._batches.points import Points
from jaxrods._batches.programs import Batched, Method
from jaxrods._phase import Phase
from jaxrods._results import PhaseDiagram, masked
from jaxrods._solvers.entry import plainly_convex, solve, supported
from jaxrods._solvers.envelope import Envelope, march
from jaxrods._solvers.ladder import ladder
from jaxrods._solvers.tangent import Tangent, differentiable
from jaxrods._status import Status, first_cause


class Transition(NamedTuple):
    """One slot of an `Envelope`. Its values are kept even if it is flagged."""

    tangent: Tangent
    phase_1: Array
    phase_2: Array
    status: Array


class Hull(NamedTuple):
    """An `Envelope` with one number for each point in every array, so that it broadcasts."""

    slots: tuple[Transition, ...]
    status: Array
    last_phase: Array
    eta_range: tuple[Array, Array]

    def stacked(self) -> Transition:
        """All transitions, shaped (slot, point)."""
        return jax.tree.map(lambda *slots: jnp.stack(slots), *self.slots)


def _by_march(phases: tuple[Phase, ...], slots: int, points: Points) -> Envelope:
    given = supported(phases, points)
    envelope = march(phases, points, slots, [given == Status.OK] * len(phases))
    return envelope._replace(status=jnp.where(given == Status.OK, envelope.status, given))


def _by_ladder(phases: tuple[Phase, ...], slots: int, points: Points) -> tuple[Envelope, Array]:
    return ladder(phases, points, slots, supported(phases, points) == Status.OK)


@functools.partial(
    Batched,
    search=Method(_by_march, 256, (256,), halved=True),
    shortcut=Method(_by_ladder, 4096, (4096,), least=1025),
)
def _phase_diagram(
    phases: tuple[Phase, ...], slots: int, points: Points, found: Envelope
) -> tuple[PhaseDiagram, tuple[Any, ...]]:
    verdicts, (one, two) = found.transition_status, found.phases
    tangent = differentiable(phases, found.tangent, found.phases, verdicts == Status.OK, points)
    flagged = [((v != Status.OK) & (v != Status.NOT_STABLE), v) for v in verdicts]
    status = first_cause((found.status != Status.OK, found.status), *flagged)
    names = tuple(phase.name for phase in phases)
    return (
        PhaseDiagram(one, two, *masked(tangent, verdicts), status, names, points.l_over_d),
        (Transition(tangent, one, two, verdicts), found.status, found.last_phase, found.eta_range),
    )


def _hull(result: tuple[PhaseDiagram, tuple[Any, ...]]) -> Hull:
    transitions, *rest = result[1]
    slots = range(transitions.status.shape[-1])
    return Hull(
        tuple(jax.tree.map(operator.itemgetter((..., k)), transitions) for k in slots), *rest
    )


def _solve(keep: Any, phases: tuple[Phase, ...], slots: int, l_over_d: Any, params: Any) -> Any:
    ranks = [phase.rank for phase in phases if phase.rank is not None]
    quick = len(phases) > 1 and ranks == sorted(ranks) and plainly_convex(phases, params)
    options: dict[str, Any] = {"quick": quick, "keep": keep}
    return solve(_phase_diagram, phases, slots, l_over_d=l_over_d, params=params, **options)


solve_diagram = functools.partial(_solve, operator.itemgetter(0))
solve_hull = functools.partial(_solve, _hull)

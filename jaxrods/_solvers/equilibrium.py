"""What a sample at a given overall η separates into."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxrods._batches.points import Points, gate
from jaxrods._batches.programs import Batched
from jaxrods._phase import Phase
from jaxrods._results import Equilibrium
from jaxrods._solvers.diagram import Hull
from jaxrods._solvers.tangent import Tangent, selected_state
from jaxrods._status import Status, first_cause


def place(eta: Array, hull: Hull) -> tuple[Tangent, Array, Array, Array, Array]:
    """The next transition up from η, its phases, whether η lies in its gap, and the status."""
    slots = hull.stacked()
    # The first transition that η has not passed.
    ahead = eta[None] < slots.tangent.eta_2
    slot, beyond = jnp.argmax(ahead, axis=0)[None], ~ahead.any(axis=0)
    tangent, one, two, verdict = jax.tree.map(lambda x: jnp.take_along_axis(x, slot, 0)[0], slots)
    split = ~beyond & (eta > tangent.eta_1)
    lowest, highest = hull.eta_range
    status = first_cause(
        (jnp.isnan(eta), Status.INVALID_INPUT),
        (beyond & (hull.status != Status.OK), hull.status),
        (split & (verdict != Status.OK), verdict),
        ((eta <= lowest) | (eta >= highest), Status.OUT_OF_RANGE),
        # What lies past a reversed transition is an artefact of the formulas.
        (
            ((slots.status == Status.REVERSED) & ~ahead).any(axis=0),
            Status.REVERSED,
        ),
    )
    return tangent, jnp.where(beyond, hull.last_phase, one), two, split, status


@functools.partial(Batched, lengths=(256, 8192))
def separate(phases: tuple[Phase, ...], points: Points, eta: Array, hull: Hull) -> Equilibrium:
    tangent, one, two, split, status = place(eta, hull)
    ok = status == Status.OK
    split &= ok
    f, mu, _ = selected_state(phases, one, ok & ~split, eta, points)

    given, eta = eta, gate(ok, jnp.where(ok, eta, 0))
    eta_1, eta_2 = jnp.where(split, tangent.eta_1, eta), jnp.where(split, tangent.eta_2, eta)
    fraction_2 = (eta - eta_1) / jnp.where(split, eta_2 - eta_1, 1)
    values = (
        eta_1,
        eta_2,
        1 - fraction_2,
        fraction_2,
        jnp.where(split, tangent.pressure, eta * mu - f),
        jnp.where(split, tangent.chemical_potential, mu),
    )
    fields: list[Any] = [
        jnp.where(ok, one, -1),
        jnp.where(ok, jnp.where(split, two, one), -1),
        *(jnp.where(ok, x, jnp.nan) for x in values),
        status,
        tuple(phase.name for phase in phases),
    ]
    return Equilibrium(*fields, l_over_d=points.l_over_d, eta=given)  # type: ignore[misc]

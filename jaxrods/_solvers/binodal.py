"""Coexistence of one pair of phases, stable or metastable."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxrods._batches.points import Points
from jaxrods._batches.programs import Batched, Method
from jaxrods._phase import Phase
from jaxrods._results import Binodal, masked
from jaxrods._solvers.entry import plainly_convex, solve, supported
from jaxrods._solvers.envelope import Envelope, march
from jaxrods._solvers.newton import newton
from jaxrods._solvers.tangent import Tangent, differentiable
from jaxrods._status import Status, first_cause

PAIR_SLOTS = 5


def transition_between(envelope: Envelope, one: Any, two: Any) -> tuple[Tangent, Array]:
    """The first sound transition from phase `one` to phase `two`, or why there is none."""
    first, second = envelope.phases
    one, two = (jnp.full(envelope.status.shape, k, "i")[None] for k in (one, two))
    forward, backward = (first == one) & (second == two), (first == two) & (second == one)
    good = forward & (envelope.transition_status == Status.OK)
    slot = jnp.where(good.any(axis=0), jnp.argmax(good, axis=0), jnp.argmax(forward, axis=0))
    tangent, verdict = jax.tree.map(
        lambda x: jnp.take_along_axis(x, slot[None], axis=0)[0],
        (envelope.tangent, envelope.transition_status),
    )
    inside = envelope.transition_status != Status.WINDOW_EDGE
    return tangent, first_cause(
        (forward.any(axis=0), verdict),
        (envelope.status != Status.OK, envelope.status),
        ((backward & inside).any(axis=0), Status.REVERSED),
        (~forward.any(axis=0), Status.NO_COEXISTENCE),
    )


def _by_march(pair: tuple[Phase, Phase], points: Points) -> Binodal:
    given, phases = supported(pair, points), tuple(dict.fromkeys(pair))
    envelope = march(phases, points, PAIR_SLOTS, [given == Status.OK] * len(phases))
    tangent, status = transition_between(envelope, 0, len(phases) - 1)
    return masked(tangent, jnp.where(given == Status.OK, status, given))


def _by_newton(pair: tuple[Phase, Phase], points: Points) -> tuple[Binodal, Array]:
    """The march finds what this misses, or tells why there is nothing."""
    given = supported(pair, points)
    tangent = newton(*pair, points, given == Status.OK)
    status = jnp.where(tangent.pressure == 0, jnp.int32(Status.IMPRECISE), given)
    return masked(tangent, status), (tangent.pressure > 0) | (status != Status.OK)


@functools.partial(
    Batched,
    search=Method(_by_march, 128, (256,), halved=True),
    shortcut=Method(_by_newton, 2048, (256, 4096, 51200)),
)
def _binodal(pair: tuple[Phase, Phase], points: Points, found: Binodal) -> Binodal:
    tangent = Tangent(*(x[None] for x in found[:4]))
    tangent = differentiable(pair, tangent, None, found.ok[None], points)
    return Binodal._make([*(x[0] for x in tangent), found.status])


def solve_binodal(pair: tuple[Phase, Phase], l_over_d: Any, params: Any) -> Binodal:
    quick = plainly_convex(pair, params)
    return solve(_binodal, pair, l_over_d=l_over_d, params=params, quick=quick)

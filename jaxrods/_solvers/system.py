"""Small systems of equations in which L/D or parameters are among the unknowns."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrods._batches.blocks import iterate
from jaxrods._batches.devices import varying
from jaxrods._batches.fusion import together
from jaxrods._batches.points import Points
from jaxrods._phase import Phase
from jaxrods._solvers.branches import bounds
from jaxrods._solvers.implicit import Equations
from jaxrods._solvers.tangent import Tolerances
from jaxrods._status import Status

_MAX_STEPS = 60
_STARTS = 6


class Search(NamedTuple):
    """Where to look for the freed variables."""

    nodes: Array  # (variable, node)
    limits: Array  # (2, variable)
    typical: Array  # the size of each variable


def with_freed(points: Points, freed: Sequence[int], values: Array) -> Points:
    """The points with each freed variable set to its row of `values`."""
    return points.with_leaves(dict(zip(freed, values, strict=True)))


def on_nodes(points: Points, freed: Sequence[int], search: Search) -> tuple[Points, Array]:
    """Every point at every node of the search, and the freed variables there."""
    values = jnp.repeat(search.nodes, len(points), axis=1)
    return with_freed(points.tile(search.nodes.shape[1]), freed, values), values


def inside_window(phase: Phase, eta: Array, points: Points) -> Array:
    lower, upper = bounds(phase.window, points)
    inside = (eta > lower) & (eta < upper)
    return inside if phase.margin is None else inside & (points.vmap(phase.margin, eta) >= 0)


def _newton_step(equations: Equations, x: Array, points: Points) -> Array:
    """With a copy of the points for each column of the Jacobian, all is one loop to compile."""
    count, along = len(x), np.repeat(np.eye(len(x), dtype=x.dtype), len(points), axis=1)

    def rows(x: Array) -> list[Array]:
        return list(equations(x, points.tile(count)))

    both = together(jax.jvp(rows, (jnp.tile(x, (1, count)),), (varying(jnp.asarray(along), x),)))
    values, slopes = (jnp.stack(each).reshape(count, count, -1) for each in both)
    return -jnp.linalg.solve(jnp.moveaxis(slopes, -1, 0), values[:, 0].T[..., None])[..., 0].T


def refine(
    equations: Equations, room: Callable[[Array, Points], Array], x: Array, points: Points
) -> tuple[Array, Array]:
    """Newton's method with no step longer than `room`. Returns the root and whether it is one."""
    tolerance = Tolerances.of(x).step

    def step(state: tuple[Array, Array]) -> tuple[Array, Array]:
        x, done = state
        change = _newton_step(equations, x, points)
        size = jnp.max(jnp.abs(change) / room(x, points), axis=0)
        x = jnp.where(done[None], x, x + change / jnp.maximum(size, 1)[None])
        return x, done | ~(size > tolerance)

    x, done = iterate(step, (x, jnp.isnan(x).any(axis=0)), _MAX_STEPS, lambda state: ~state[1])
    return x, done & jnp.isfinite(x).all(axis=0)


def best_root(
    solve: Callable[[Array, Points], tuple[Array, Array]],
    starts: Array,
    scores: Array,
    points: Points,
) -> tuple[Array, Array]:
    """Solve from the lowest-scored starts, shaped (unknown, node·point); keep the first root."""
    scores = jnp.where(jnp.isnan(scores), jnp.inf, scores).reshape(-1, len(points))
    order = jnp.argsort(scores, axis=0)[:_STARTS]
    starts = jnp.take_along_axis(starts.reshape(-1, *scores.shape), order[None], axis=1)
    usable = jnp.isfinite(jnp.take_along_axis(scores, order, axis=0))
    starts = jnp.where(usable[None], starts, jnp.nan).reshape(len(starts), -1)
    x, status = solve(starts, points.tile(len(order)))
    x, status = x.reshape(len(x), *order.shape), status.reshape(order.shape)
    first = jnp.argmax(status == Status.OK, axis=0)[None]
    return jnp.take_along_axis(x, first[None], 1)[:, 0], jnp.take_along_axis(status, first, 0)[0]

"""A quick test that no phase dips below a proposed hull. When in doubt, it says no."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrods._batches.blocks import iterate
from jaxrods._batches.fusion import divide
from jaxrods._batches.points import Points
from jaxrods._batches.taylor import evaluator
from jaxrods._phase import Phase
from jaxrods._solvers.branches import window_branch
from jaxrods._solvers.envelope import every, pick
from jaxrods._solvers.tangent import Tangent
from jaxrods._status import Status

_NODES, _NODES_IF_CHECKED = 14, 40  # a quarter of them in the dilute range
_DILUTE = 0.18
_REACH = 0.32  # of the way to the next node; from 1/4 on, no parabola can dip unseen
_CLEARANCE = 1e-4  # kT per rod


def _nodes(
    count: int, rungs: Sequence[Tangent], lowers: list[Array], uppers: list[Array]
) -> list[Array]:
    """η on a grid, at window edges and in gaps, and how far down and up each has to vouch for."""
    first = rungs[0].eta_1
    start, top, thin = jnp.minimum(0.5 * first, 0.05), uppers[-1], count // 4
    steps = np.arange(-1, count + 1, dtype=first.dtype)[:, None]
    gas = start[None] * jnp.exp(jnp.log(_DILUTE / start)[None] * (steps / thin))
    dense = _DILUTE + (top - _DILUTE)[None] * ((steps - thin) / (count - thin - 0.5))
    grid = jnp.where(steps < thin, gas, dense)
    tops = (
        upper - 1e-4 * (upper - lower) for lower, upper in zip(lowers, uppers[:-1], strict=False)
    )
    edges = jnp.stack([*(jnp.maximum(lower, 1e-9) for lower in lowers[1:]), *tops])
    reach = _REACH * jnp.diff(grid, axis=0)
    # Between two stiff phases the hull is straight, and a softer one can dip within that gap alone.
    gaps = jnp.stack([(rung.eta_1 + rung.eta_2) * 0.5 for rung in rungs])
    half = jnp.stack([(rung.eta_2 - rung.eta_1) * 0.5 for rung in rungs])
    half = jnp.minimum(half, jnp.minimum(reach[-1:], _REACH * gaps))
    columns = (
        (grid[1:-1], edges, gaps),
        (reach[:-1], 0 * edges, half),
        (reach[1:], jnp.minimum(reach[-1:], _REACH * edges), half),
    )
    return [jnp.concatenate(column) for column in columns]


def is_lowest(phases: tuple[Phase, ...], points: Points, rungs: Sequence[Tangent]) -> Array:
    """Whether every phase stays above the hull, given the transition at each rung of a ladder.

    At each node a phase's f/η must exceed the hull's, and so must its tangent some of the way
    to the next node. Between its own two rungs, convexity vouches for a phase. Unless the phases
    are trusted, that convexity is checked at the nodes too.
    """
    checked = not all(phase.trusted for phase in phases)
    points = points if checked else points.astype("f")  # enough for this, and twice as fast
    windows = [window_branch(phase, points, rungs[0].pressure > 0) for phase in phases]
    rungs = jax.tree.map(lambda x: x.astype(points.l_over_d.dtype), rungs)
    lowers, uppers = [w.lower[0] for w in windows], [w.upper[0] for w in windows]
    evaluators = [evaluator(phase.free_energy, points, 1 + checked) for phase in phases]
    nodes = _nodes(_NODES_IF_CHECKED if checked else _NODES, rungs, lowers, uppers)
    vouched = list(
        zip([0, *(r.eta_1 for r in rungs)], [*(r.eta_2 for r in rungs), jnp.inf], strict=True)
    )

    def step(state: tuple[Array, Array]) -> tuple[Array, Array]:
        row, good = state
        eta, down, up = (x[row] for x in nodes)
        states, volume = [evaluate(eta) for evaluate in evaluators], divide(1.0, eta)
        hull = pick(sum((eta > rung.eta_2).astype("i") for rung in rungs), [x[:2] for x in states])
        for rung in rungs:
            line = rung.chemical_potential * eta - rung.pressure, rung.chemical_potential
            in_gap = functools.partial(jnp.where, (eta > rung.eta_1) & (eta <= rung.eta_2))
            hull = jax.tree.map(in_gap, line, hull)
        for k, (f, mu, *curvature) in enumerate(states):
            height = (f - hull[0]) * volume
            slope, (low, high) = (mu - hull[1] - height) * volume, vouched[k]
            # It may come down to the hull at its own rung, and need not look past its window.
            left = jnp.minimum(down, jnp.where(eta > high, _REACH * (eta - high), eta - lowers[k]))
            left = jnp.minimum(left, _REACH * (uppers[k] - eta))  # a pole is too steep to go by
            right = jnp.minimum(up, jnp.where(eta < low, _REACH * (low - eta), uppers[k] - eta))
            above = height - jnp.maximum(slope * left, -slope * right) > _CLEARANCE
            fine = (above | (eta > low) & (eta <= high)) & (curvature[0] > 0 if checked else True)
            good &= fine | ~(windows[k].present[0] & (eta >= lowers[k]) & (eta < uppers[k]))
        return row + 1, good

    defined = every(window.status == Status.OK for window in windows)
    return iterate(step, (jnp.int32(0), defined), len(nodes[0]))[1]

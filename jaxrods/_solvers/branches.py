"""The stretches of a phase's window on which its free energy is convex."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrods._batches.fusion import in_one_loop
from jaxrods._batches.points import Points
from jaxrods._batches.taylor import Evaluator, evaluator
from jaxrods._phase import Phase, Window
from jaxrods._solvers.isotherm import short_of
from jaxrods._solvers.roots import increasing_root
from jaxrods._status import Status, first_cause

MAX_BRANCHES = 3  # two van der Waals loops
_NODES, _NODES_NEAR_TOP, _SPOT_STRIDE = 130, 32, 4
_TRISECTIONS, _BISECTIONS = 24, 44


class Branches(NamedTuple):
    """Limits in η, shaped (branch, point), and a status for each point."""

    lower: Array
    upper: Array
    present: Array
    status: Array


def bounds(window: Window, points: Points) -> tuple[Array, Array]:
    """The two ends of a window at each point."""

    def at_point(l_over_d: Array, params: Any) -> tuple[Array, Array]:
        lower, upper = window(l_over_d, params)
        return jnp.asarray(lower, l_over_d.dtype), jnp.asarray(upper, l_over_d.dtype)

    lower, upper = points.vmap(at_point)
    return lower, upper


def window_branch(phase: Phase, points: Points, active: Array) -> Branches:
    """The whole window as one branch, starting where the phase's margin turns positive."""
    lower, upper = bounds(phase.window, points)
    undefined = jnp.isnan(lower + upper)
    present = lower < upper
    if phase.margin is not None:
        margin = evaluator(phase.margin, points, order=1)

        def newton(eta: Array) -> tuple[Array, Array, Array]:
            value, slope = in_one_loop(margin, eta)
            # A step in ln[η/(1 - η/upper)], in which ln κ is nearly straight.
            room = 1 - 0.9 * eta / upper
            growth = jnp.exp(jnp.clip(-value / (eta * room * jnp.abs(slope)), -30, 30))
            return value, eta * growth / (room + (1 - room) * growth), value

        top = short_of(upper)
        start = jnp.where(lower > 0, lower, 2 / (points.l_over_d + 2))
        root = increasing_root(newton, lower, top, start, active & present, jnp.zeros_like(top))
        lower, undefined = root.x, undefined | jnp.isnan(root.extra)
        present &= lower < top
    status = first_cause((undefined & active, Status.INVALID_INPUT))
    return Branches(lower[None], upper[None], (present & active)[None], status)


def nodes(lower: Array, upper: Array, l_over_d: Array) -> Array:
    """A grid across a window, geometric in a dilute gas and towards close packing."""
    knee, width = 0.1, upper - lower
    first = jnp.maximum(lower, 1e-3 * upper / (l_over_d + 1))
    ends = [jnp.log(jnp.expm1(x / knee)) for x in (first, upper - 0.1 * width)]
    body = knee * jax.nn.softplus(jnp.linspace(ends[0], ends[1], _NODES, endpoint=False))
    top = upper[None] - jnp.geomspace(0.1, 1e-4, _NODES_NEAR_TOP)[:, None] * width[None]
    return jnp.concatenate([jnp.maximum(lower, 1e-12)[None], body[1:], top])


def checked_convex(evaluate: Evaluator, window: Branches, l_over_d: Array) -> Branches:
    """The window of a phase that its user declares convex, flagged if a coarse grid denies it."""
    eta = nodes(window.lower[0], window.upper[0], l_over_d)[::_SPOT_STRIDE]
    (curvature,) = in_one_loop(lambda eta: jax.vmap(evaluate)(eta)[2:], eta)
    broken = (curvature <= 0).any(axis=0) & window.present[0]
    causes = (window.status != Status.OK, window.status), (broken, Status.NOT_CONVEX)
    return window._replace(status=first_cause(*causes))


def convex_branches(evaluate: Evaluator, window: Branches, l_over_d: Array) -> Branches:
    """Cut a window at its spinodals."""

    @jax.jit  # and always on two rows for each branch, so that it is traced once
    def stiffness(eta: Array) -> Array:
        return in_one_loop(lambda eta: (eta * jax.vmap(evaluate)(eta)[2],), eta)[0]

    def rows(table: Array, index: Array) -> Array:
        return jnp.take_along_axis(table, jnp.clip(index, 0, len(table) - 1), axis=0)

    eta = nodes(window.lower[0], window.upper[0], l_over_d)
    blocks = eta.reshape(len(eta) // (2 * MAX_BRANCHES), 2 * MAX_BRANCHES, len(l_over_d))
    values = lax.map(stiffness, blocks).reshape(eta.shape)
    undefined = jnp.isnan(values).any(axis=0)

    # Just past a critical point the loop fits between two nodes, so move the lowest dips' nodes
    # to their true minima.
    inner = values[1:-1]
    dips = jnp.where((inner > 0) & (inner <= values[:-2]) & (inner < values[2:]), inner, jnp.inf)
    lowest = 1 + jnp.argsort(dips, axis=0)[:MAX_BRANCHES]

    def trisect(_: int, state: tuple[Array, Array, Array, Array]) -> tuple[Array, ...]:
        a, b = state[:2]
        left, right = (2 * a + b) / 3, (a + 2 * b) / 3
        at_left, at_right = jnp.split(stiffness(jnp.concatenate([left, right])), 2)
        falls = at_right < at_left
        return jnp.where(falls, left, a), jnp.where(falls, b, right), left, at_left

    start = (rows(eta, lowest - 1), rows(eta, lowest + 1), rows(eta, lowest), rows(values, lowest))
    _, _, bottom, depth = lax.fori_loop(0, _TRISECTIONS * jnp.isfinite(dips).any(), trisect, start)
    index = jnp.arange(len(eta))[:, None]
    for k in range(MAX_BRANCHES):
        moved = (index == lowest[k][None]) & jnp.isfinite(rows(dips, lowest[k][None] - 1))
        eta, values = (
            jnp.where(moved, bottom[k][None], eta),
            jnp.where(moved, depth[k][None], values),
        )

    stable = values > 0
    begins = stable & ~jnp.concatenate([jnp.zeros_like(stable[:1]), stable[:-1]])
    runs = jnp.cumsum(begins, axis=0)
    member = stable[None] & (runs[None] == 1 + jnp.arange(MAX_BRANCHES)[:, None, None])
    first, last = jnp.argmax(member, axis=1), len(eta) - 1 - jnp.argmax(member[:, ::-1], axis=1)

    def bisect(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (state[0] + state[1]) / 2
        convex = stiffness(middle) > 0
        return jnp.where(convex, middle, state[0]), jnp.where(convex, state[1], middle)

    inside = rows(eta, jnp.concatenate([first, last]))
    outside = rows(eta, jnp.concatenate([first - 1, last + 1]))
    steps = _BISECTIONS * (values <= 0).any()
    lower, upper = jnp.split(lax.fori_loop(0, steps, bisect, (inside, outside))[0], 2)
    status = first_cause(
        (window.status != Status.OK, window.status),
        (undefined & window.present[0], Status.INVALID_INPUT),
        ((runs[-1] > MAX_BRANCHES) & window.present[0], Status.TOO_MANY_TRANSITIONS),
    )
    return Branches(
        jnp.where(first == 0, window.lower, lower),
        jnp.where(last == len(eta) - 1, window.upper, upper),
        member.any(axis=1) & window.present,
        status,
    )


def rough_eta(phase: Phase, points: Points, pressure: Array, lower: Array, upper: Array) -> Array:
    """Where to start looking for η at a pressure."""
    if phase.guess is None:
        eta = 1 / (1 / upper + 3 / jnp.broadcast_to(pressure, upper.shape))
    else:
        eta = jnp.broadcast_to(points.vmap(phase.guess, pressure), upper.shape)
    return jnp.clip(eta, lower, short_of(upper))

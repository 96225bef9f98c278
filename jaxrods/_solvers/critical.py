"""Spinodals and critical points of a phase whose free energy is not convex."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxrods._batches.points import Points, gate
from jaxrods._batches.programs import Batched, Method
from jaxrods._batches.smoothness import is_plainly_smooth
from jaxrods._batches.taylor import evaluator
from jaxrods._phase import Phase
from jaxrods._results import Spinodal
from jaxrods._solvers import system
from jaxrods._solvers.branches import bounds, convex_branches, nodes, window_branch
from jaxrods._solvers.entry import supported
from jaxrods._solvers.implicit import root
from jaxrods._solvers.system import Search
from jaxrods._status import Status, first_cause


def _curvatures(phase: Phase, etas: Array, points: Points) -> Array:
    return jax.vmap(evaluator(phase.free_energy, points))(etas)[2]


def _find_spinodal(phases: tuple[Phase], loop: int, points: Points) -> tuple[Array, Array]:
    (phase,), given = phases, supported(phases, points)
    window = window_branch(phase, points, given == Status.OK)
    cut = convex_branches(evaluator(phase.free_energy, points), window, points.l_over_d)
    open_ended = (cut.lower[0] > window.lower[0]) | (cut.upper[loop] < window.upper[0])
    rough = jnp.where(
        cut.present[loop + 1][None], jnp.stack([cut.upper[loop], cut.lower[loop + 1]]), jnp.nan
    )
    room = 0.1 * jnp.minimum(rough, (rough[1:] - rough[:1]))
    etas, converged = system.refine(
        functools.partial(_curvatures, phase), lambda *_: room, rough, points
    )
    converged &= (jnp.abs(etas - rough) < room).all(axis=0)
    return etas, first_cause(
        (given != Status.OK, given),
        (cut.status != Status.OK, cut.status),
        (cut.kinked, Status.NOT_SMOOTH),
        (converged, Status.OK),
        (cut.present[loop + 1] & (rough[1] < 1.01 * rough[0]), Status.IMPRECISE),
        (cut.present[loop + 1], Status.NOT_SMOOTH),  # f″ jumps through zero
        (cut.present[loop] & open_ended, Status.WINDOW_EDGE),
        (~converged, Status.NO_COEXISTENCE),
    )


@functools.partial(Batched, search=Method(_find_spinodal, 256, (256,)))
def spinodal(phases: tuple[Phase], loop: int, points: Points, found: Any) -> Spinodal:
    (etas, status), equations = found, functools.partial(_curvatures, phases[0])
    ok = status == Status.OK
    etas = jnp.where(ok[None], root(equations, etas, ok, points), jnp.nan)
    return Spinodal(etas[0], etas[1], status)


def _inflection(phase: Phase, freed: tuple[int], x: Array, points: Points) -> Array:
    """The stiffness η f″ and its slope, for x = (η, the freed variable)."""
    evaluate = evaluator(phase.free_energy, system.with_freed(points, freed, x[1:]))
    return jnp.stack(jax.jvp(lambda eta: eta * evaluate(eta)[2], (x[0],), (x[0],)))


def _find_critical(
    phases: tuple[Phase], freed: tuple[int], points: Points, search: Search
) -> tuple[Array, Array]:
    """Start at the deepest dip of the stiffness, at the first node where it changes sign."""
    (phase,) = phases
    equations = functools.partial(_inflection, phase, freed)

    def room(x: Array, points: Points) -> Array:
        upper = bounds(phase.window, system.with_freed(points, freed, x[1:]))[1]
        free = jnp.abs(x[1]) + 1e-3 * jnp.abs(search.nodes).max() + 1e-12
        return 0.2 * jnp.stack([jnp.minimum(x[0], jnp.abs(upper - x[0])), free])

    def solve(start: Array, points: Points) -> tuple[Array, Array]:
        x, converged = system.refine(equations, room, start, points)
        at = system.with_freed(points, freed, x[1:])
        # The stiffness must touch zero from above, or this is where two loops merge.
        beside = equations(x.at[0].multiply(1.001), points)[1] > 0
        found = converged & beside & (x[1] >= search.limits[0, 0]) & (x[1] <= search.limits[1, 0])
        return x, first_cause(
            (~found, Status.NO_COEXISTENCE),
            ((given := supported(phases, at)) != Status.OK, given),
            (~system.inside_window(phase, x[0], at), Status.WINDOW_EDGE),
        )

    grid, free = system.on_nodes(points, freed, search)
    given = supported(phases, grid)
    window = window_branch(phase, grid, given == Status.OK)
    eta = nodes(window.lower[0], window.upper[0], grid.l_over_d, 160)
    stiffness = eta * jax.vmap(evaluator(phase.free_energy, grid))(eta)[2]
    inner = stiffness[1:-1]
    dips = jnp.where((inner <= stiffness[:-2]) & (inner < stiffness[2:]), inner, jnp.inf)
    eta = jnp.take_along_axis(eta[1:-1], jnp.argmin(dips, axis=0)[None], axis=0)
    depth = dips.min(axis=0).reshape(-1, len(points))
    crossed = (depth < 0) != (depth[:1] < 0)
    score = jnp.where(crossed, jnp.cumsum(crossed, 0, depth.dtype), len(depth) + jnp.abs(depth))
    x, status = system.best_root(solve, jnp.concatenate([eta, free]), score, points)
    if not is_plainly_smooth(phase.free_energy, points.params):
        cut = convex_branches(evaluator(phase.free_energy, grid), window, grid.l_over_d)
        rough = (cut.kinked | (cut.status == Status.NOT_SMOOTH)).reshape(-1, len(points))
        status = jnp.where(rough.any(axis=0), jnp.int32(Status.NOT_SMOOTH), status)
    given = given[: len(points)]
    return x, jnp.where((status != Status.OK) & (given != Status.OK), given, status)


@functools.partial(Batched, search=Method(_find_critical, 4, (4,)))
def critical_point(
    phases: tuple[Phase], freed: tuple[int], points: Points, search: Search, found: Any
) -> tuple[Array, ...]:
    """The freed variable, η, Π, μ and the status."""
    x, status = found
    ok, equations = status == Status.OK, functools.partial(_inflection, phases[0], freed)
    x = gate(ok[None], root(equations, x, ok, points))
    at = system.with_freed(points.gate(ok), freed, x[1:])
    f, mu = evaluator(phases[0].free_energy, at, order=1)(x[0])
    return *(jnp.where(ok, v, jnp.nan) for v in (x[1], x[0], x[0] * mu - f, mu)), status

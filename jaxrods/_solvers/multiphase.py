"""Points at which three or more phases coexist."""

import dataclasses
import functools
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxrods._batches.blocks import map_blocks
from jaxrods._batches.fusion import divide, together
from jaxrods._batches.points import Points, gate
from jaxrods._batches.programs import Batched, Method
from jaxrods._batches.taylor import evaluators
from jaxrods._phase import Phase
from jaxrods._solvers import system
from jaxrods._solvers.binodal import PAIR_SLOTS, transition_between
from jaxrods._solvers.branches import bounds
from jaxrods._solvers.entry import supported
from jaxrods._solvers.envelope import march
from jaxrods._solvers.implicit import root
from jaxrods._solvers.tangent import Tolerances
from jaxrods._status import Status, first_cause

_SCAN_BLOCK = 256


@dataclasses.dataclass(frozen=True)
class _Problem:
    """The unknowns are each phase's η, then Π, then the freed variables."""

    phases: tuple[Phase, ...]
    freed: tuple[int, ...]

    def split(self, x: Array, points: Points) -> tuple[Array, Array, Points]:
        n = len(self.phases)
        return x[:n], x[n], system.with_freed(points, self.freed, x[n + 1 :])

    def states(self, etas: Array, points: Points, order: int) -> list[tuple[Array, ...]]:
        """Each phase's f and its derivatives."""
        made = evaluators(points, *((p.free_energy, order) for p in self.phases), repeatedly=False)
        return [evaluate(eta) for evaluate, eta in zip(made, etas, strict=True)]

    def __call__(self, x: Array, points: Points) -> Array:
        etas, pressure, points = self.split(x, points)
        states = list(zip(etas, self.states(etas, points, 1), strict=True))
        # Unlike μ, this is stationary in η, which keeps nearly equal phases apart.
        first, *others = (divide(f + pressure, eta) for eta, (f, _) in states)
        excesses = (eta * mu - f - pressure for eta, (f, mu) in states)
        return jnp.stack([*excesses, *(gibbs - first for gibbs in others)])

    def room(self, search: system.Search, x: Array, points: Points) -> Array:
        etas, pressure, points = self.split(x, points)
        upper = jnp.stack([bounds(phase.window, points)[1] for phase in self.phases])
        free = jnp.abs(x[len(etas) + 1 :]) + jnp.minimum(0.1 * search.typical[:, None], 0.1) + 1e-6
        return 0.3 * jnp.concatenate(
            [jnp.minimum(etas, jnp.abs(upper - etas)), pressure[None], free]
        )

    def solve(self, search: system.Search, start: Array, points: Points) -> tuple[Array, Array]:
        x, converged = system.refine(self, functools.partial(self.room, search), start, points)
        etas, pressure, points = self.split(x, points)
        _, mu, curvature = map(jnp.stack, zip(*together(self.states(etas, points, 2)), strict=True))
        free, gaps = x[len(etas) + 1 :], 1 / etas[:-1] - 1 / etas[1:]
        low, high = search.limits[..., None]
        pairs = zip(self.phases, etas, strict=True)
        inside = jnp.stack([system.inside_window(phase, eta, points) for phase, eta in pairs])
        moduli = etas**2 * curvature
        blurred = Tolerances.of(x).imprecise(
            mu[:1], pressure[None], gaps, jnp.minimum(moduli[:-1], moduli[1:])
        )
        return x, first_cause(
            (jnp.isnan(start[0]), Status.NO_COEXISTENCE),
            (~converged | ((free < low) | (free > high)).any(0), Status.NO_COEXISTENCE),
            ((given := supported(self.phases, points)) != Status.OK, given),
            (~inside.all(0), Status.WINDOW_EDGE),
            ((curvature <= 0).any(0) | (pressure <= 0), Status.NO_COEXISTENCE),
            ((gaps <= 0).any(0), Status.REVERSED),
            (blurred.any(0), Status.IMPRECISE),
        )

    def find(self, search: system.Search, points: Points) -> tuple[Array, Array]:
        """Start where the binodals of neighbouring phases come closest to one μ."""
        distinct = tuple(dict.fromkeys(self.phases))
        grid, free = system.on_nodes(points, self.freed, search)
        index = jnp.array([distinct.index(phase) for phase in self.phases])

        def binodals(points: Points, one: Array, two: Array) -> Any:
            valid = supported(distinct, points) == Status.OK
            competing = [valid & ((one == k) | (two == k)) for k in range(len(distinct))]
            envelope = march(distinct, points, PAIR_SLOTS, competing)
            tangent, status = transition_between(envelope, one, two)
            return jnp.where((status == Status.OK)[None], jnp.stack(tangent), jnp.nan), status

        pairs = (jnp.repeat(k, len(grid)) for k in (index[:-1], index[1:]))
        found, causes = map_blocks(binodals, _SCAN_BLOCK, grid.tile(len(index) - 1), *pairs)
        left, right, pressures, mus = found.reshape(4, -1, len(grid))
        # The gaps are kept, since a narrow one decides the first steps.
        etas = jnp.concatenate([left[:1], left[:1] + jnp.cumsum(right - left, axis=0)])
        starts = jnp.concatenate([etas, pressures[:1], free])  # the softest phase's own pressure
        # A phase with a loop must also be on the same branch in both of its binodals.
        spread = mus.std(0) + jnp.abs(jnp.log(left[1:] / right[:-1])).sum(0)
        x, status = system.best_root(functools.partial(self.solve, search), starts, spread, points)
        for cause in (Status.NOT_CONVEX, Status.NOT_SMOOTH):
            seen = (causes == cause).reshape(-1, len(points)).any(axis=0)
            status = jnp.where(seen & (status != Status.OK), jnp.int32(cause), status)
        given = supported(distinct, system.with_freed(points, self.freed, free[:, : len(points)]))
        return x, jnp.where((status != Status.OK) & (given != Status.OK), given, status)


def _find(
    phases: tuple[Phase, ...], freed: tuple[int, ...], points: Points, search: system.Search
) -> tuple[Array, Array]:
    return _Problem(phases, freed).find(search, points)


@functools.partial(Batched, search=Method(_find, 64, (1, 16), halved=True))
def multiphase_point(
    phases: tuple[Phase, ...], freed: tuple[int, ...], points: Points, search: Any, found: Any
) -> tuple[Any, ...]:
    """The freed variables, each phase's η, Π, μ and the status."""
    problem, (x, status) = _Problem(phases, freed), found
    ok = status == Status.OK
    x = gate(ok[None], root(problem, x, ok, points))
    etas, pressure, at = problem.split(x, points.gate(ok))
    mu = _Problem(phases[:1], freed).states(etas[:1], at, 1)[0][1]
    free, etas, pressure, mu = (
        jnp.where(jnp.broadcast_to(ok, v.shape), v, jnp.nan)
        for v in (x[len(etas) + 1 :], etas, pressure, mu)
    )
    return list(free), etas, pressure, mu, status

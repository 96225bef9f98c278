"""Points at which three or more phases coexist."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxrods._runtime import Batched, Method, Points, divide, evaluators, map_blocks, together
from jaxrods._runtime.arrays import blanked
from jaxrods._solvers import Status, Tolerances, first_cause
from jaxrods._solvers.coexistence.binodal import PAIR_SLOTS
from jaxrods._solvers.diagram.march import march
from jaxrods._solvers.entry import supported
from jaxrods._solvers.special_points.system import Grid, System, find, special_point

_SCAN_BLOCK = 256  # nodes at a time, for the march
_STEP = 0.3  # the longest, as a share of each unknown's size
_LEAST_SIZE, _TYPICAL_SHARE = 1e-6, 0.1  # give a freed variable a size even where it is 0


class Multiphase(System):
    """The unknowns are each phase's η, then Π, then the freed variables."""

    solver = Batched(special_point, Method(find, block=64, lengths=(1, 16), halved=True))

    def _states(self, x: Array, points: Points, order: int) -> list[tuple[Array, ...]]:
        """Each phase's η, and its f with derivatives."""
        wanted = ((phase.free_energy, order) for phase in self.phases)
        each = evaluators(self.at(x, points), *wanted, repeatedly=False)
        return [(eta, *evaluate(eta)) for evaluate, eta in zip(each, x, strict=False)]

    def equations(self, x: Array, points: Points) -> Array:
        states, pressure = self._states(x, points, 1), x[len(self.phases)]
        # Unlike μ, this is stationary in η, which keeps nearly equal phases apart.
        first, *others = (divide(f + pressure, eta) for eta, f, _ in states)
        excesses = (eta * mu - f - pressure for eta, f, mu in states)
        return jnp.stack([*excesses, *(gibbs - first for gibbs in others)])

    def starts(self, nodes: Points, count: int) -> tuple[Array, Array, Array]:
        """The best is where the binodals of neighbouring phases come closest to one μ."""
        distinct = tuple(dict.fromkeys(self.phases))
        index = jnp.array([distinct.index(phase) for phase in self.phases], "i")
        distinct = tuple(replace(phase, checked=None) for phase in distinct)  # `flaw` checks f″

        def binodals(points: Points, one: Array, two: Array) -> Any:
            valid = supported(distinct, points) == Status.OK
            competing = [valid & ((one == k) | (two == k)) for k in range(len(distinct))]
            tangent, status = march(distinct, points, PAIR_SLOTS, competing).between(one, two)
            return blanked(status == Status.OK, tangent), status

        pairs = (jnp.repeat(k, len(nodes)) for k in (index[:-1], index[1:]))
        found, causes = map_blocks(binodals, _SCAN_BLOCK, nodes.tile(len(index) - 1), *pairs)
        left, right, pressures, mus = (x.reshape(-1, len(nodes)) for x in found)
        # The gaps are kept, since a narrow one decides the first steps. Π is the softest phase's.
        starts = left[:1], left[:1] + jnp.cumsum(right - left, axis=0), pressures[:1]
        # A phase with a loop must also be on the same branch in both of its binodals.
        spread = mus.std(0) + jnp.abs(jnp.log(left[1:] / right[:-1])).sum(0)
        faults = Status.NOT_SMOOTH, Status.NOT_CONVEX
        unfit = first_cause(*(((causes.reshape(-1, count) == x).any(0), x) for x in faults))
        return jnp.concatenate(starts), spread, unfit

    def room(self, grid: Grid, room_in_eta: Array, x: Array) -> Array:
        _, pressure, free = jnp.split(x, [len(self.phases), -len(self.freed) % len(x)])
        least = _TYPICAL_SHARE * jnp.minimum(grid.typical[:, None], 1) + _LEAST_SIZE
        return _STEP * jnp.concatenate([room_in_eta, pressure, jnp.abs(free) + least])

    def flaw(self, x: Array, points: Points, inside: Array) -> Array:
        states, pressure = together(self._states(x, points, 2)), x[len(self.phases)][None]
        eta, _, mu, curvature = map(jnp.stack, zip(*states, strict=True))
        delta_v, moduli = 1 / eta[:-1] - 1 / eta[1:], eta**2 * curvature
        softer = jnp.minimum(moduli[:-1], moduli[1:])
        return first_cause(
            (~inside, Status.WINDOW_EDGE),
            (((curvature <= 0) | (pressure <= 0)).any(0), Status.NO_COEXISTENCE),
            ((delta_v <= 0).any(0), Status.REVERSED),
            (Tolerances.of(x).hides(mu[:1], pressure, delta_v, softer).any(0), Status.IMPRECISE),
        )

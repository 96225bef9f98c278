"""Samples of a user's free energies, by which a resumed sweep tells that they have changed.

A hash of the code would miss the values that a function closes over, and a hash of its trace
would change with every release of JAX. Samples see the first and outlast the second.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxrods._batches.leaves import as_given
from jaxrods._phase import Phase
from jaxrods.sweep._grid import Grid
from jaxrods.sweep._task import Task

# Format 1 fixes where the samples are taken.
_POINTS, _ETAS = 32, 8
_GOLDEN = 0.6180339887498949

# Room for another machine's rounding, relative to 1 + |sample|.
_TOLERANCE = {"float64": 1e-10, "float32": 3e-5}


@functools.partial(jax.jit, static_argnums=(0, 1))
def _sample(task: Task, phase: Phase, fractions: Array, coordinates: Any, params: Any) -> Array:
    def at_point(fractions: Array, coordinates: Any) -> Array:
        l_over_d, own = coordinates[0], as_given(task.params_at(params, coordinates[1:]))
        low, high = phase.window(l_over_d, own)
        etas = low + (high - low) * fractions
        functions = (f for f in (phase.free_energy, phase.margin) if f is not None)
        values = [jax.vmap(f, (0, None, None))(etas, l_over_d, own) for f in functions]
        return jnp.hstack([low, high, *map(jnp.ravel, values)])

    return jax.vmap(at_point)(fractions, coordinates).ravel()


def sample(task: Task, phase: Phase, grid: Grid, params: Any) -> NDArray[np.floating]:
    """The window, f and the margin at points spread over the grid, with both its ends."""
    steps = np.arange(_POINTS)
    coordinates = []
    for k, axis in enumerate(grid.axes.values()):
        # Each axis is walked from end to end, in an order of its own.
        order = np.where(steps == _POINTS - 1, steps, steps * (1 + 11 * k % 30) % (_POINTS - 1))
        coordinates.append(axis[order * (len(axis) - 1) // (_POINTS - 1)])
    fractions = 0.01 + 0.98 * (np.arange(_POINTS * _ETAS) * _GOLDEN % 1)
    return np.asarray(_sample(task, phase, fractions.reshape(_POINTS, _ETAS), coordinates, params))


def agree(old: Any, new: Any, precision: str) -> bool:
    """Whether two lists of samples are the same but for rounding. The paper's phases have None."""
    if old is None or new is None:
        return old is new
    one, two, tol = np.array(old, float), np.array(new, float), _TOLERANCE[precision]
    return one.shape == two.shape and np.allclose(one, two, tol, tol, equal_nan=True)

"""Descent with any optax optimiser, which by default is a short run of Adam."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from jaxrods.fitting._search.objective import Point, Problem, Tick, linearise, tolerance

ADAM_STEPS = 4
ADAM = optax.adam(optax.cosine_decay_schedule(0.2, ADAM_STEPS, alpha=0.5), b1=0.5)


@functools.partial(jax.jit, static_argnums=0)
def _begin(optimizer: Any, point: Point, problem: Problem) -> tuple[Any, Any]:
    """Coordinates in which the loss starts near 1 and has unit curvature along each axis.

    Ordinary learning rates then suit any dataset.
    """
    space, size = problem.space, 1 + point.value
    unit = jnp.minimum(jnp.sqrt(size / jnp.diag(point.curvature)), space.scale)
    origin = jnp.zeros_like(point.theta)
    # Weakly typed numbers in the state would have the step compiled twice.
    memory = jax.tree.map(lambda x: jnp.asarray(x, jnp.result_type(x)), optimizer.init(origin))
    return (point.theta, jnp.where(space.free, unit, 0), size), (origin, memory)


@functools.partial(jax.jit, static_argnums=0)
def _step(optimizer: Any, frame: Any, state: Any, point: Point, problem: Problem) -> Any:
    (origin, unit, size), (position, memory), space = frame, state, problem.space

    def theta_at(position: Array) -> Array:
        moved = origin + unit * position
        return jnp.where(space.free, jnp.clip(moved, space.lower, space.upper), origin)

    def value_fn(position: Array) -> Array:  # compiled only if the optimiser has a line search
        theta = theta_at(position)
        here = linearise(lax.stop_gradient(theta), problem)[0]
        return (here.value + here.gradient @ (theta - here.theta)) / size

    gradient = point.gradient * unit / size
    update, memory = optax.with_extra_args_support(optimizer).update(
        gradient, memory, position, value=point.value / size, grad=gradient, value_fn=value_fn
    )
    theta = theta_at(position + update)
    return theta, (jnp.where(space.free, (theta - origin) / unit, 0), memory)


def descend(
    optimizer: Any, point: Point, problem: Problem, max_steps: int, tick: Tick
) -> tuple[Point, int]:
    """The best point that the optimiser visits, and the number of steps."""
    best = point
    frame, state = _begin(optimizer, point, problem)
    lowest, steps = np.asarray(point.value), 0
    while steps < max_steps:
        theta, state = _step(optimizer, frame, state, point, problem)
        point = linearise(theta, problem)[0]
        value, steps = np.asarray(point.value), steps + 1
        tick()
        if not np.isfinite(value):
            break
        if value <= lowest * (1 + 1e-12):
            best, lowest = point, value
        if point is best and np.asarray(best.distance) < tolerance(lowest):
            break
    return best, steps

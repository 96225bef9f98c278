"""Systems of equations. x and the residuals are shaped (unknown, point), or (unknown,) for one."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxrods._numerics.implicit import Equations, Inverse, root
from jaxrods._runtime import Points, gate, iterate, once, together

_MAX_STEPS = 60  # a start that needs more is far from any root


def divided(equations: Equations, b: Array | None, x: Array, *data: Any) -> Array:
    """J⁻¹b, where b is by default the residuals."""
    if x.ndim == 1:
        values, linear = jax.linearize(lambda x: equations(x, *data), x)
        jacobian = jax.vmap(linear, out_axes=1)(jnp.eye(len(x), dtype=x.dtype))
        return jnp.linalg.solve(jacobian, values if b is None else b)

    def column(x: Array, direction: Array) -> Any:
        return jax.jvp(lambda x: list(equations(x, *data)), (x,), (direction,))

    # With a copy of x for each column of J, all is one loop to compile.
    copies, along = jnp.broadcast_arrays(x[None], jnp.eye(len(x), dtype=x.dtype)[..., None])
    values, slopes = map(jnp.stack, together(jax.vmap(column)(once(copies), along)))
    b = values[:, 0] if b is None else b
    if len(x) == 1:
        return b / slopes[0]
    return jnp.linalg.solve(jnp.moveaxis(slopes, -1, 0), b.T[..., None])[..., 0].T


def newton(
    equations: Equations, room: Callable[[Array], Array], tolerance: float, x: Array, *data: Any
) -> tuple[Array, Array]:
    """The root, and whether it is one. No step exceeds room(x), the unit of the tolerance."""

    def step(state: tuple[Array, Array]) -> tuple[Array, Array]:
        x, done = state
        change = divided(equations, None, x, *data)
        size = jnp.max(jnp.abs(change) / room(x), axis=0)
        x = jnp.where(done[None], x, x - change / jnp.maximum(size, 1)[None])
        return x, done | ~(size > tolerance)

    x, done = iterate(step, (x, jnp.isnan(x).any(axis=0)), _MAX_STEPS, lambda state: ~state[1])
    return x, done & jnp.isfinite(x).all(axis=0)


def _gated(ok: Array, *args: Any) -> Any:
    def one(x: Any) -> Any:
        return x.gate(ok) if isinstance(x, Points) else gate(jnp.broadcast_to(ok, x.shape), x)

    return jax.tree.map(one, args, is_leaf=lambda x: isinstance(x, Points))


def differentiable(
    equations: Equations, x: Array, ok: Array, *data: Any, solve: Inverse | None = None
) -> Array:
    """x with its implicit derivative where it is a root. Nothing else passes a derivative.

    The data are `Points`, or pytrees of arrays with the points on their last axis.
    `solve` takes the place of `divided`.
    """
    solve = solve or functools.partial(divided, equations)

    def residuals(x: Array, ok: Array, *data: Any) -> Array:
        return jnp.where(ok[None], equations(*_gated(ok, x, *data)), 0)

    def inverse(b: Array, x: Array, ok: Array, *data: Any) -> Array:
        return jnp.where(ok[None], solve(b, *_gated(ok, x, *data)), 0)

    return root(residuals, inverse, x, ok, *data)

"""The derivative of a root, by the implicit function theorem. Every solver uses this one rule."""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxrods._batches.blocks import map_blocks
from jaxrods._batches.points import Points, gate

_BLOCK = 4096  # unknowns at a time

Equations = Callable[..., Array]  # (x, *data) -> the residuals F, shaped like x
Inverse = Callable[..., Array]  # (b, x, *data) -> J⁻¹b, where J = ∂F/∂x at a root


def dense_inverse(equations: Equations, b: Array, x: Array, *data: Any) -> Array:
    """J⁻¹b, for x shaped (unknown, point) and points that do not depend on each other."""

    def column(direction: Array) -> Array:
        along = jnp.zeros_like(x) + direction[:, None]
        return jax.jvp(lambda x: equations(x, *data), (x,), (along,))[1]

    columns = jax.vmap(column)(jnp.eye(len(x), dtype=x.dtype))
    return b / columns[0] if len(x) == 1 else jnp.linalg.solve(columns.T, b.T[..., None])[..., 0].T


def root(
    equations: Equations, x: Array, ok: Array | None, *data: Any, inverse: Inverse | None = None
) -> Array:
    """x, which solves equations(x, *data) = 0, now with the derivative dx = -J⁻¹ ∂F at every order.

    Args:
        equations: it must close over no traced value; all that it depends on is in `data`.
        ok: where x is a root. It is shaped like x[0], and nothing else passes a derivative. The
            data are then `Points`, or pytrees of arrays with the points on their last axis.
            If it is None the data are any pytrees, and the unknowns may all depend on each other.
        inverse: for a Jacobian with a structure; by default `dense_inverse`.
    """
    return _root(equations, inverse or functools.partial(dense_inverse, equations), x, ok, data)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _root(equations: Equations, inverse: Inverse, x: Array, ok: Array | None, data: Any) -> Array:
    return x


def _gated(ok: Array | None, data: Any) -> Any:
    if ok is None:
        return data
    ok = ok.any(axis=tuple(range(ok.ndim - 1)))

    def one(x: Any) -> Any:
        return x.gate(ok) if isinstance(x, Points) else gate(jnp.broadcast_to(ok, x.shape), x)

    return jax.tree.map(one, data, is_leaf=lambda x: isinstance(x, Points))


def _root_jvp(equations: Equations, inverse: Inverse, primals: Any, tangents: Any) -> Any:
    # Calling itself makes the rule hold at every order.
    x, (_, ok, data) = _root(equations, inverse, *primals), primals
    # Only what moves is differentiated; the zeros put in for the rest are never read.
    moving = [not isinstance(dx, SymbolicZero) for dx in jax.tree.leaves(tangents[2])]
    motion = jax.tree.map(
        lambda x, dx: jnp.zeros_like(x) if isinstance(dx, SymbolicZero) else dx, data, tangents[2]
    )

    def rule(x: Array, ok: Array | None, *both: Any) -> Array:
        here, by = both[: len(data)], both[len(data) :]
        leaves, treedef = jax.tree.flatten(here)
        where = True if ok is None else ok[None]
        x = gate(where, x)

        def residuals(*moved: Array) -> Array:
            new = iter(moved)
            at = [next(new) if m else old for old, m in zip(leaves, moving, strict=True)]
            return jnp.where(where, equations(x, *_gated(ok, jax.tree.unflatten(treedef, at))), 0)

        moved, along = (list(itertools.compress(jax.tree.leaves(t), moving)) for t in (here, by))
        shift = jax.jvp(residuals, moved, along)[1]
        return jnp.where(where, inverse(-shift, x, *_gated(ok, here)), 0)

    if ok is None:
        return x, rule(x, ok, *data, *motion)
    # The checkpoint keeps a reverse pass from storing every block's intermediates.
    size = max(_BLOCK * x.shape[-1] // max(x.size, 1), 64)
    return x, map_blocks(jax.checkpoint(rule, prevent_cse=False), size, x, ok, *data, *motion)


_root.defjvp(_root_jvp, symbolic_zeros=True)

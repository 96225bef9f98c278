"""Steering XLA on CPUs towards one vectorised loop for each long formula.

XLA fuses a formula only if it has a single output, and otherwise repeats the shared work for each
output and each user. So results are packed into one complex number behind a conditional.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrods._batches.blocks import iterate
from jaxrods._batches.devices import platform, varying

_HALF = np.uint64(32)


def divide(x: Array | float, y: Array) -> Array:
    """x/y. XLA ends a loop at a quotient with several users, but not at a sum that adds nothing."""
    quotient = x / y
    return quotient + jnp.finfo(quotient.dtype).smallest_subnormal


def _pack(high: Array, low: Array) -> Array:
    """Two numbers at single precision in the bits of one double."""
    high, low = (
        lax.bitcast_convert_type(lax.clamp(-1e38, x, 1e38).astype(np.float32), np.uint32)
        for x in (high, low)
    )
    bits = high.astype(np.uint64) << _HALF | low.astype(np.uint64)
    return lax.bitcast_convert_type(bits, np.float64)


def _unpack(both: Array) -> list[Array]:
    bits = lax.bitcast_convert_type(both, np.uint64)
    halves = (bits >> _HALF).astype(np.uint32), bits.astype(np.uint32)
    return [lax.bitcast_convert_type(x, np.float32).astype(np.float64) for x in halves]


def in_one_loop(function: Callable[[Array], tuple[Array, ...]], x: Array) -> tuple[Array, ...]:
    """function(x), one to three arrays like x.

    Of three arrays, the last two keep only single precision and have no derivative.
    """
    if platform() != "cpu" or x.size == 0:
        return function(x)
    count, packs = 0, x.dtype == np.float64

    def packed(x: Array) -> tuple[Array, ...]:
        nonlocal count
        first, *rest = function(x)
        count = 1 + len(rest)
        rest = [_pack(*rest)] if count == 3 and packs else rest
        return (lax.complex(first, rest[0]), *rest[1:]) if rest else (first,)

    traced = jax.jit(packed)
    shapes = traced.eval_shape(x)
    always = x.reshape(-1)[0] != -np.inf  # but XLA cannot know that

    def never(x: Array) -> tuple[Array, ...]:
        return varying(tuple(jnp.zeros(each.shape, each.dtype) for each in shapes), x)

    first, *rest = lax.cond(always, lambda x: varying(traced(x), x), never, x)
    if count == 1:
        return (first,)
    return first.real, *(_unpack(first.imag) if count == 3 and packs else [first.imag]), *rest


def settle(
    step: Callable[[Array, Array], tuple[Array, Array, Array]],
    x: Array,
    y: Array,
    active: Array,
    most: int,
) -> tuple[Array, Array, Array]:
    """Repeat (x, y, done) = step(x, y) on positive x. Each point stops when it is done.

    The whole state travels in one number, with the sign of x for `done`, so a step is one loop.
    """
    pack: Any = lax.complex if platform() == "cpu" else lambda x, y: (x, y)
    unpack: Any = (lambda z: (z.real, z.imag)) if platform() == "cpu" else tuple

    def packed_step(state: Any) -> Any:
        old_x, old_y = unpack(state)
        x, y, done = step(old_x, old_y)
        going = old_x > 0
        return pack(jnp.where(going, jnp.where(done, -x, x), old_x), jnp.where(going, y, old_y))

    start = pack(jnp.where(active, x, jnp.nan), y)
    x, y = unpack(iterate(packed_step, start, most, lambda state: unpack(state)[0] > 0))
    return jnp.abs(x), y, x < 0

"""Loops, and running a batch in blocks that fit the processor's cache."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrods._batches.devices import platform, varying
from jaxrods._batches.fusion import any_of, packing
from jaxrods._batches.points import Points

T = TypeVar("T")


def widened(size: int, factor: int = 1024) -> int:
    """An accelerator wants as many points at once as its memory allows."""
    return size if platform() == "cpu" else size * factor


def iterate(
    step: Callable[[T], T], start: T, most: Any, going: Callable[[T], Any] = lambda state: True
) -> T:
    """Repeat a step while any point is `going`, and `most` times at most."""
    start = varying(start, start)
    pack, unpack = packing(start)
    end = lax.while_loop(
        lambda state: (state[0] < most) & any_of(going(unpack(state[1]))),
        lambda state: (state[0] + 1, pack(varying(step(unpack(state[1])), start))),
        (varying(jnp.int32(0), start), pack(start)),
    )
    return unpack(end[1])


def map_blocks(function: Callable[..., Any], size: int, *batches: Any) -> Any:
    """function(*batches), on `size` points at a time on a CPU.

    A batch is `Points`, or a pytree of arrays with the points on their last axis, as is the result.
    """
    length = jax.tree.leaves(batches)[0].shape[-1]
    size = widened(size)
    if length <= size:
        return function(*batches)
    count = -(-length // size)
    size = -(-length // (count * 16)) * 16

    def split(x: Array, axis: int) -> Array:
        # Padding repeats the last point, so it adds no iterations.
        widths = [(0, 0)] * x.ndim
        widths[axis] = (0, count * size - length)
        x = jnp.pad(x, widths, mode="edge")
        return jnp.moveaxis(x.reshape(*x.shape[:axis], count, size, *x.shape[axis + 1 :]), axis, 0)

    def blocks_of(batch: Any) -> Any:
        if isinstance(batch, Points):
            return [split(x, 0) for x in batch.arrays()]
        return jax.tree.map(lambda x: split(x, x.ndim - 1), batch)

    def on_block(blocks: Any) -> Any:
        pairs = zip(batches, blocks, strict=True)
        return function(*(b.with_arrays(x) if isinstance(b, Points) else x for b, x in pairs))

    def join(x: Array) -> Array:
        return jnp.moveaxis(x, 0, -2).reshape(*x.shape[1:-1], count * size)[..., :length]

    return jax.tree.map(join, lax.map(on_block, [blocks_of(batch) for batch in batches]))


def redo(
    function: Callable[..., T], size: int, where: Array, result: T, points: Points, arrays: Any
) -> T:
    """`result`, with function(points, arrays) at the chosen points, gathered into blocks."""
    size, count = min(widened(size), len(points)), where.sum(dtype="i")

    def gather_and_solve(result: T) -> T:
        room = -(-len(points) // size) * size
        places = jnp.where(where, jnp.cumsum(where, dtype="i") - 1, room)
        chosen = (
            jnp.full(room, len(points), "i")
            .at[places]
            .set(jnp.arange(len(points), dtype="i"), mode="drop")
        )

        def on_block(state: tuple[Array, T]) -> tuple[Array, T]:
            index = lax.dynamic_slice_in_dim(chosen, state[0], size)
            read = jnp.where(index < len(points), index, index[0])
            columns, others = jax.tree.map(lambda x: x[read], (points.arrays(), arrays))
            new = function(points.with_arrays(columns), others)
            put = jax.tree.map(lambda x, y: x.at[..., index].set(y, mode="drop"), state[1], new)
            return state[0] + size, put

        start = varying(jnp.int32(0), where), result
        return lax.while_loop(lambda state: state[0] < count, on_block, start)[1]

    result = varying(result, where)
    return lax.cond(count > 0, gather_and_solve, lambda x: x, result) if size else result

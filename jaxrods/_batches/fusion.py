"""Steering XLA on CPUs towards one vectorised loop for each long formula."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrods._batches.devices import platform, varying

T = TypeVar("T")


def kept(x: Array) -> Array:
    """x. XLA ends a loop at a costly result with several users, but not at a sum adding nothing."""
    return x + jnp.finfo(x.dtype).smallest_subnormal


def divide(x: Any, y: Array) -> Array:
    return kept(x / y)


@jax.custom_jvp
def _in_one_loop(arrays: tuple[Array, ...]) -> tuple[Array, ...]:
    """XLA gives a loop one output, and repeats shared work for each, unless it is a reduction.

    So each array is summed with a row of zeros, which the code generator then removes.
    """
    zeros = tuple(np.array(-0.0).astype(x.dtype) for x in arrays)
    widths = [(0, 1, 0)] + [(0, 0, 0)] * arrays[0].ndim
    padded = tuple(lax.pad(x[None], zero, widths) for x, zero in zip(arrays, zeros, strict=True))
    return lax.reduce(padded, zeros, lambda a, b: tuple(map(jnp.add, a, b)), (0,))


_in_one_loop.defjvp(lambda primals, tangents: (_in_one_loop(*primals), tangents[0]))


def once(x: Array) -> Array:
    """x, kept from being worked out anew, and rounded otherwise, in each loop that reads it."""
    return _in_one_loop((x, x))[0] if platform() == "cpu" else lax.optimization_barrier(x)


def together(tree: T) -> T:
    """The same pytree. Its arrays of one shape are computed in one pass over the points."""
    if platform() != "cpu":
        return tree
    leaves, treedef = jax.tree.flatten(tree)
    for shape in dict.fromkeys(np.shape(x) for x in leaves if np.size(x) > 1):
        group = {id(x): x for x in leaves if np.shape(x) == shape and x.dtype.kind in "bif"}
        if len(arrays := tuple(group.values())) > 1:
            made = dict(zip(group, _in_one_loop(varying(arrays, arrays)), strict=True))
            leaves = [made.get(id(x), x) for x in leaves]
    return jax.tree.unflatten(treedef, leaves)


def any_of(flags: Any) -> Array:
    """jnp.any. XLA reduces flags one at a time, so long rows are first folded with vectors."""
    flags = jnp.ravel(flags)
    while platform() == "cpu" and flags.size > 256 and flags.size % 8 == 0:
        flags = once(functools.reduce(jnp.logical_or, jnp.split(flags, 8)))
    return flags.any()


def packing(like: T) -> tuple[Callable[[T], Any], Callable[[Any], T]]:
    """Functions to put a loop's state into one array for each type, and to take it out again.

    XLA copies each array of the state at each step, and wakes other threads if there are many.
    """
    leaves, treedef = jax.tree.flatten(like)
    groups: dict[Any, list[int]] = {}
    for k, x in enumerate(leaves):
        flat = platform() == "cpu" and np.ndim(x) == 1 and np.size(x) > 1
        groups.setdefault((x.dtype, x.size) if flat else k, []).append(k)

    def pack(tree: T) -> list[Array]:
        new = jax.tree.leaves(tree)
        return [
            lax.concatenate([new[k] for k in ks], 0) if ks[1:] else new[ks[0]]
            for ks in groups.values()
        ]

    def unpack(arrays: list[Array]) -> T:
        found: dict[int, Array] = {}
        for ks, x in zip(groups.values(), arrays, strict=True):
            size = np.size(leaves[ks[0]])
            found |= {k: x[n * size : (n + 1) * size] if ks[1:] else x for n, k in enumerate(ks)}
        return jax.tree.unflatten(treedef, [found[k] for k in range(len(leaves))])

    return pack, unpack

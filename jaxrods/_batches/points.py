"""A flat batch of (L/D, parameter) points."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrods._batches.leaves import as_given, per_point


def flatten(x: Array, shape: tuple[int, ...]) -> Array:
    """One element of x for each point."""
    return jnp.broadcast_to(x, shape).reshape(math.prod(shape))


def gate(mask: Array | bool, x: Array) -> Array:
    """x, with no derivative where mask is false, not even a NaN from further on."""
    return jnp.where(mask, x, lax.stop_gradient(x))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Points:
    """A flat batch. Leaves that are the same at all points are held once."""

    l_over_d: Array
    leaves: tuple[Array, ...]
    mapped: tuple[bool, ...] = dataclasses.field(metadata={"static": True})
    treedef: Any = dataclasses.field(metadata={"static": True})

    @classmethod
    def broadcast(cls, l_over_d: Array, params: Any, shape: tuple[int, ...]) -> "Points":
        leaves, treedef = jax.tree.flatten(params)
        mapped = [b and jnp.ndim(x) > 0 for x, b in zip(leaves, per_point(params), strict=True)]
        leaves = [flatten(x, shape) if m else x for x, m in zip(leaves, mapped, strict=True)]
        return cls(flatten(l_over_d, shape), tuple(leaves), tuple(mapped), treedef)

    def __len__(self) -> int:
        return self.l_over_d.shape[0]

    @property
    def params(self) -> Any:
        return jax.tree.unflatten(self.treedef, self.leaves)

    def vmap(self, function: Callable[..., Any], *arrays: Any) -> Any:
        """function(*arrays, l_over_d, params) at each point."""

        def at_point(arrays: Any, l_over_d: Array, leaves: Any) -> Any:
            return function(*arrays, l_over_d, as_given(self.treedef.unflatten(leaves)))

        axes = tuple(0 if m else None for m in self.mapped)
        return jax.vmap(at_point, (0, 0, axes))(arrays, self.l_over_d, self.leaves)

    def arrays(self) -> list[Array]:
        """The arrays that run over the points."""
        return [self.l_over_d, *(x for x, m in zip(self.leaves, self.mapped, strict=True) if m)]

    def with_arrays(self, arrays: Iterable[Array]) -> "Points":
        """Other points, given by what `arrays` would return for them."""
        new = iter(arrays)
        l_over_d = next(new)
        leaves = (next(new) if m else x for x, m in zip(self.leaves, self.mapped, strict=True))
        return dataclasses.replace(self, l_over_d=l_over_d, leaves=tuple(leaves))

    def with_leaves(self, values: Mapping[int, Array]) -> "Points":
        """The same points with some parameters set to one value each. Leaf -1 is L/D."""
        leaves = tuple(values.get(k, x) for k, x in enumerate(self.leaves))
        mapped = tuple(m or k in values for k, m in enumerate(self.mapped))
        return Points(values.get(-1, self.l_over_d), leaves, mapped, self.treedef)

    def astype(self, dtype: Any) -> "Points":
        """The same points at another precision."""
        return jax.tree.map(
            lambda x: x.astype(dtype) if x.dtype == self.l_over_d.dtype else x, self
        )

    def tile(self, copies: int) -> "Points":
        """The whole batch, several times over."""
        return self.with_arrays(jnp.tile(x, (copies,) + (1,) * (x.ndim - 1)) for x in self.arrays())

    def gate(self, mask: Array) -> "Points":
        """The same points, passing derivatives only where mask holds."""

        def one(x: Array, mapped: bool) -> Array:
            x = x if mapped else jnp.broadcast_to(x, (len(self), *jnp.shape(x)))
            return gate(mask.reshape(mask.shape + (1,) * (x.ndim - 1)), x)

        inexact = (k for k, x in enumerate(self.leaves) if jnp.issubdtype(x.dtype, jnp.inexact))
        gated = {k: one(self.leaves[k], self.mapped[k]) for k in inexact}
        return self.with_leaves(gated | {-1: gate(mask, self.l_over_d)})

    def has_nan(self) -> Array:
        """Where an input is NaN."""
        found = jnp.isnan(self.l_over_d)
        for x, mapped in zip(self.leaves, self.mapped, strict=True):
            if jnp.issubdtype(x.dtype, jnp.inexact):
                found |= jnp.isnan(x).any(axis=tuple(range(mapped, x.ndim)))
        return found

"""Bracketed Newton iteration for one positive unknown at each point of a batch."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrods._batches.blocks import iterate
from jaxrods._batches.fusion import together

_MAX_STEPS = 150
_FREE_STEPS = 12  # after these, every other step bisects, which breaks any cycle


class Bracket(NamedTuple):
    """The next trial, between the nearest ones that fell short and overshot, or -1 for none."""

    x: Array
    left: Array
    right: Array

    @classmethod
    def at(cls, x: Array) -> "Bracket":
        return cls(x, jnp.full_like(x, -1), jnp.full_like(x, -1))

    def ends(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        left, right = self.left, self.right
        return jnp.where(left < 0, lower, left), jnp.where(right < 0, upper, right)

    def narrow(
        self, value: Array, proposal: Array, lower: Array, upper: Array, count: Array
    ) -> tuple["Bracket", Array, Array]:
        """After the function's value at x. Also where the root is found, and where x is stuck.

        It is stuck at an end of the interval beyond which the root lies, or at a jump.
        """
        x, eps = self.x, float(jnp.finfo(self.x.dtype).eps)
        left, right = jnp.where(value < 0, x, self.left), jnp.where(value < 0, self.right, x)
        a, b = Bracket(x, left, right).ends(lower, upper)
        # Near the upper end the scale is the distance to it, since it may be a pole.
        found = jnp.abs(proposal - x) <= eps**0.42 * jnp.minimum(x, upper - x) + 8 * eps * x
        found &= (proposal >= lower) & (proposal <= upper)
        stuck = (b - a <= 2 * eps * x) & ~found
        trusted = (proposal > a) & (proposal < b) & ((count < _FREE_STEPS) | (count & 1 == 0))
        following = jnp.where(a > 0, jnp.where(b > 4 * a, 2 * a, (a + b) * 0.5), b * 2**-10)
        following = jnp.where((a > 0) & (b > 2**20 * a), b * 2**-10, following)
        following = jnp.where((right < 0) & (proposal >= b), b, following)
        following = jnp.where((left < 0) & (proposal <= a) & (a > 0), a, following)
        following = jnp.where(trusted, proposal, jnp.where(stuck, x, following))
        following = jnp.where(found, jnp.clip(proposal, a, b), following)
        return Bracket(following, left, right), found, stuck


class Root(NamedTuple):
    """`x` is the root where `found`, and otherwise the end of the interval nearest to it."""

    x: Array
    found: Array
    last: Array  # where the function was last evaluated
    extra: Any  # what it returned there


def increasing_root(
    function: Callable[[Array], tuple[Array, Array, Any]],
    lower: Array,
    upper: Array,
    start: Array,
    active: Array,
    extra: Any = (),
) -> Root:
    """Solve function(x) = 0 on 0 ≤ lower ≤ x ≤ upper, never evaluating it at 0.

    The function returns its value, which must rise through zero, a proposal for the next x, and
    anything else shaped like `extra`.
    """

    def step(state: tuple[Array, Array, Bracket, Root]) -> tuple[Array, Array, Bracket, Root]:
        count, done, bracket, old = state
        value, proposal, extra = function(bracket.x)
        narrowed, found, stuck = bracket.narrow(value, proposal, lower, upper, count)
        new = Root(narrowed.x, found & ~jnp.isnan(value), bracket.x, extra)
        root = jax.tree.map(lambda old, new: jnp.where(done, old, new), old, new)
        return together((count + 1, done | found | stuck | jnp.isnan(value), narrowed, root))

    start = jnp.clip(start, lower, upper)
    nothing = Root(start, jnp.zeros_like(active), start, extra)
    first = jnp.int32(0), ~active, Bracket.at(start), nothing
    return iterate(step, first, _MAX_STEPS, lambda state: ~state[1])[-1]

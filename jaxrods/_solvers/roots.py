"""Bracketed Newton iteration for one unknown at each point of a batch."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

_MAX_STEPS = 150
_FREE_STEPS = 12  # after these, every other step bisects, which breaks any cycle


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
    eps = float(jnp.finfo(start.dtype).eps)
    start = jnp.clip(start, lower, upper)

    def step(state: Any) -> Any:
        count, done, left, right, root = state
        x = root.x
        value, proposal, extra = function(x)
        # An end that has not been tried is -1.
        left, right = jnp.where(value < 0, x, left), jnp.where(value < 0, right, x)
        a, b = jnp.where(left < 0, lower, left), jnp.where(right < 0, upper, right)
        # Near the upper end the scale is the distance to it, since it may be a pole.
        found = jnp.abs(proposal - x) <= eps**0.42 * jnp.minimum(x, upper - x) + 2 * eps * x
        closed = b - a <= 2 * eps * x
        trusted = (proposal > a) & (proposal < b) & ((count < _FREE_STEPS) | (count % 2 == 0))
        following = jnp.where(a > 0, jnp.sqrt(a) * jnp.sqrt(b), b / 1024)
        following = jnp.where((right < 0) & (proposal >= b), b, following)
        following = jnp.where((left < 0) & (proposal <= a) & (a > 0), a, following)
        following = jnp.where(trusted, proposal, jnp.where(closed, x, following))
        following = jnp.where(found, jnp.clip(proposal, a, b), following)
        found |= closed & (left > 0) & (right > 0)
        new = Root(following, found & ~jnp.isnan(value), x, extra)
        root = jax.tree.map(lambda old, new: jnp.where(done, old, new), root, new)
        return count + 1, done | found | closed | jnp.isnan(value), left, right, root

    untried = jnp.full_like(start, -1)
    first = (0, ~active, untried, untried, Root(start, jnp.zeros_like(active), start, extra))
    return lax.while_loop(lambda s: (s[0] < _MAX_STEPS) & ~s[1].all(), step, first)[-1]

"""Arithmetic on short power series in η."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrods._runtime.xla import inlined, log, log1p, reciprocal

# (x, x′, x″/2), or the first one or two of these. None is an exact zero and ONE an exact one, and
# neither costs an operation.
Series = tuple[Any, ...]
ONE = object()


def _quickly(primitive: Any, general: Any, x: Any, y: Any) -> Any:
    """A bare primitive cannot promote, but traces faster than an operator. Gain: 1.1 on tracing."""
    alike = isinstance(x, Array) and isinstance(y, Array) and (x.dtype, x.ndim) == (y.dtype, y.ndim)
    return (primitive if alike else general)(x, y)


_plus = functools.partial(_quickly, lax.add, operator.add)


def _sum(*terms: Any) -> Any:
    terms = tuple(1.0 if x is ONE else x for x in terms if x is not None)
    return functools.reduce(_plus, terms) if terms else None


def _times(x: Any, y: Any) -> Any:
    if x is None or y is None:
        return None
    return y if x is ONE else x if y is ONE else _quickly(lax.mul, operator.mul, x, y)


def _minus(x: Any, y: Any) -> Any:
    if y is None:
        return x
    y = _sum(y)
    return -y if x is None else _sum(x) - y


def _add(a: Series, b: Series) -> Series:
    return tuple(x if y is None else _sum(x, y) for x, y in zip(a, b, strict=True))


def _multiply(a: Series, b: Series) -> Series:
    return tuple(_sum(*(_times(a[i], b[n - i]) for i in range(n + 1))) for n in range(len(a)))


def _divide(a: Series, b: Series) -> Series:
    inverse = reciprocal(jnp.asarray(b[0]))
    q: list[Any] = []
    for n in range(len(a)):
        known = _sum(*(_times(q[i], b[n - i]) for i in range(n)))
        q.append(_times(_minus(a[n], known), inverse))
    return tuple(q)


def _chain(rule: Callable[..., tuple[Any, Any, Any]]) -> Callable[..., Series]:
    """From x -> (g, g′, g″/2g′), the rule for g of a series."""

    def compose(a: Series, **options: Any) -> Series:
        value, slope, ratio = rule(jnp.asarray(a[0]), **options)
        first = [_times(slope, x) for x in a[1:2]]
        second = [_sum(_times(slope, x), _times(_times(ratio, a[1]), *first)) for x in a[2:]]
        return value, *first, *second

    return compose


def _logarithm(value: Any, x: Any) -> tuple[Any, Any, Any]:
    slope = reciprocal(x)
    return value, slope, -0.5 * slope


def _whole_power(a: Series, y: int) -> Series:
    if y < 0:
        return _divide((ONE, *(None for _ in a[1:])), _whole_power(a, -y))
    if y < 2:
        return a if y else (jnp.ones_like(a[0]), *(None for _ in a[1:]))
    half = _whole_power(a, y // 2)
    return _multiply(_multiply(half, half), a) if y % 2 else _multiply(half, half)


@jax.custom_jvp
def power(x: Array, y: Array) -> Array:
    """xʸ = exp(y ln x), which for a whole y goes on to x < 0."""
    size = inlined(jnp.exp(jnp.where(y == 0, 0, y * log(jnp.abs(x)))))
    half = 0.5 * y
    sign = jnp.where(half == jnp.floor(half), 1, jnp.where(y == jnp.floor(y), -1, jnp.nan))
    return jnp.where(x < 0, sign * size, size)


def power_slope(x: Array, y: Array) -> Array:
    return y * power(x, jnp.where(y == 0, 0, y - 1))


power.defjvps(
    lambda dx, _, x, y: dx * power_slope(x, y),
    lambda dy, value, x, y: dy * value * log(jnp.where(x == 0, 1, x)),
)


def _real_power(a: Series, b: Series) -> Series | None:
    """Each derivative is a power of its own, so that it is right at a zero of the base too."""
    if any(rate is not None for rate in b[1:]):
        return None
    x, y = jnp.broadcast_arrays(a[0], b[0])
    slope, ratio = power_slope(x, y), 0.5 * y * power_slope(x, jnp.where(y == 0, 0, y - 1))
    second = [_sum(_times(slope, rate), _times(_times(ratio, a[1]), a[1])) for rate in a[2:]]
    return power(x, y), *(_times(slope, rate) for rate in a[1:2]), *second


# By JAX's name for the operation. They hold for real floats only. One that gives None declines.
RULES: dict[str, Callable[..., Series | None]] = {
    "add": _add,
    "add_any": _add,
    "sub": lambda a, b: tuple(map(_minus, a, b)),
    "neg": lambda a: tuple(_minus(None, x) for x in a),
    "stop_gradient": lambda a: (lax.stop_gradient(a[0]), *(None for _ in a[1:])),
    "mul": _multiply,
    "div": _divide,
    "square": lambda a: _multiply(a, a),
    "integer_pow": _whole_power,
    "pow": _real_power,
    "log": _chain(lambda x: _logarithm(log(x), x)),
    "log1p": _chain(lambda x: _logarithm(log1p(x), 1 + x)),
    "exp": _chain(lambda x: (value := inlined(jnp.exp(x)), value, 0.5)),
    "expm1": _chain(lambda x: (inlined(jnp.expm1(x)), inlined(jnp.exp(x)), 0.5)),
}

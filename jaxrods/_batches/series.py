"""Arithmetic on short power series in η."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import lax

from jaxrods._batches.elementary import log, log1p
from jaxrods._batches.fusion import divide, kept
from jaxrods._batches.unpromised import is_traced

# (x, x′, x″/2), or the first one or two of these. None is an exact zero and ONE an exact one, and
# neither costs an operation.
Series = tuple[Any, ...]
ONE = object()


def _traced_quickly(primitive: Any, general: Any) -> Callable[[Any, Any], Any]:
    """A bare primitive traces several times faster than an operator, but cannot promote."""

    def operation(x: Any, y: Any) -> Any:
        alike = is_traced(x) and is_traced(y) and x.dtype == y.dtype
        return primitive(x, y) if alike and x.ndim == y.ndim else general(x, y)

    return operation


_plus = _traced_quickly(lax.add, operator.add)
_less = _traced_quickly(lax.sub, operator.sub)
_product = _traced_quickly(lax.mul, operator.mul)


def _sum(*terms: Any) -> Any:
    terms = tuple(1.0 if x is ONE else x for x in terms if x is not None)
    return functools.reduce(_plus, terms) if terms else None


def _times(x: Any, y: Any) -> Any:
    if x is None or y is None:
        return None
    return y if x is ONE else x if y is ONE else _product(x, y)


def _minus(x: Any, y: Any) -> Any:
    if y is None:
        return x
    y = _sum(y)
    return -y if x is None else _less(_sum(x), y)


def _add(a: Series, b: Series) -> Series:
    return tuple(x if y is None else _sum(x, y) for x, y in zip(a, b, strict=True))


def _multiply(a: Series, b: Series) -> Series:
    return tuple(_sum(*(_times(a[i], b[n - i]) for i in range(n + 1))) for n in range(len(a)))


def _divide(a: Series, b: Series) -> Series:
    reciprocal = divide(1.0, jnp.asarray(b[0]))
    q: list[Any] = []
    for n in range(len(a)):
        known = _sum(*(_times(q[i], b[n - i]) for i in range(n)))
        q.append(_times(_minus(a[n], known), reciprocal))
    return tuple(q)


def _chain(rule: Callable[..., tuple[Any, Any, Any]]) -> Callable[..., Series]:
    """From x -> (g, g′, g″/2g′), the rule for g of a series."""

    def compose(a: Series, **options: Any) -> Series:
        value, slope, bend = rule(jnp.asarray(a[0]), **options)
        first = [_times(slope, x) for x in a[1:2]]
        second = [_sum(_times(slope, x), _times(_times(bend, a[1]), *first)) for x in a[2:]]
        return value, *first, *second

    return compose


def _logarithm(value: Any, x: Any) -> tuple[Any, Any, Any]:
    reciprocal = divide(1.0, x)
    return value, reciprocal, -0.5 * reciprocal


def _square(a: Series) -> Series:
    twice = a[0] + a[0]
    curvature = [_sum(_times(twice, x), _times(a[1], a[1])) for x in a[2:]]
    return a[0] * a[0], *(_times(twice, x) for x in a[1:2]), *curvature


def _power(a: Series, y: int) -> Series:
    if y < 0:
        return _divide((ONE, *(None for _ in a[1:])), _power(a, -y))
    if y < 2:
        return a if y else (jnp.ones_like(a[0]), *(None for _ in a[1:]))
    square = _square(_power(a, y // 2))
    return _multiply(square, a) if y % 2 else square


# By JAX's name for the operation. They hold for real floats only.
RULES: dict[str, Callable[..., Series]] = {
    "add": _add,
    "add_any": _add,
    "sub": lambda a, b: tuple(map(_minus, a, b)),
    "neg": lambda a: tuple(_minus(None, x) for x in a),
    "mul": _multiply,
    "div": _divide,
    "square": _square,
    "integer_pow": _power,
    "log": _chain(lambda x: _logarithm(log(x), x)),
    "log1p": _chain(lambda x: _logarithm(log1p(x), 1 + x)),
    "exp": _chain(lambda x: (value := kept(jnp.exp(x)), value, 0.5)),
    "expm1": _chain(lambda x: (kept(jnp.expm1(x)), kept(jnp.exp(x)), 0.5)),
}

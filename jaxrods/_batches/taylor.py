"""Taylor-mode automatic differentiation in η, for the inner loops.

Nested `jax.jvp` repeats work, and redoes at every iteration what depends only on L/D and the
parameters. This interpreter evaluates that part of a traced function once, and carries a short
power series through the rest. Operations without a rule here go through `jax.jvp`.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.core import Tracer
from jax.extend.core import Literal

from jaxrods._batches.elementary import log
from jaxrods._batches.fusion import divide
from jaxrods._batches.points import Points
from jaxrods._phase import StateFunction

# (x, x′, x″/2), or just (x, x′). None is an exact zero and _ONE an exact one, and neither costs
# an operation.
Series = tuple[Any, ...]
_ONE = object()

Evaluator = Callable[[Array], tuple[Array, ...]]


def _number(x: Any, like: Array) -> Array:
    return jnp.full_like(like, x is _ONE) if x is None or x is _ONE else x


def _traced_quickly(primitive: Any, general: Any) -> Callable[[Any, Any], Any]:
    """A bare primitive traces several times faster than an operator, but cannot promote."""

    def operation(x: Any, y: Any) -> Any:
        alike = isinstance(x, Tracer) and isinstance(y, Tracer) and x.dtype == y.dtype
        return primitive(x, y) if alike and x.ndim == y.ndim else general(x, y)

    return operation


_plus = _traced_quickly(lax.add, operator.add)
_less = _traced_quickly(lax.sub, operator.sub)
_product = _traced_quickly(lax.mul, operator.mul)


def _sum(*terms: Any) -> Any:
    terms = tuple(1.0 if x is _ONE else x for x in terms if x is not None)
    return functools.reduce(_plus, terms) if terms else None


def _times(x: Any, y: Any) -> Any:
    if x is None or y is None:
        return None
    return y if x is _ONE else x if y is _ONE else _product(x, y)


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
    if b[1] is None:  # the reciprocal is then the same at every iteration
        return _multiply(a, (divide(1.0, jnp.asarray(b[0])), *b[1:]))
    reciprocal = divide(1.0, b[0])
    q: list[Any] = []
    for n in range(len(a)):
        known = _sum(*(_times(q[i], b[n - i]) for i in range(n)))
        q.append(_times(_minus(a[n], known), reciprocal))
    return tuple(q)


def _log(a: Series) -> Series:
    reciprocal = divide(1.0, a[0])
    slope = _times(a[1], reciprocal)
    curvature = [_minus(_times(x, reciprocal), 0.5 * slope * slope) for x in a[2:]]
    return log(a[0]), slope, *curvature


def _square(a: Series) -> Series:
    twice = a[0] + a[0]
    curvature = [_sum(_times(twice, x), _times(a[1], a[1])) for x in a[2:]]
    return a[0] * a[0], _times(twice, a[1]), *curvature


_RULES: dict[str, Callable[..., Series]] = {
    "add": _add,
    "sub": lambda a, b: tuple(map(_minus, a, b)),
    "neg": lambda a: tuple(_minus(None, x) for x in a),
    "mul": _multiply,
    "div": _divide,
    "log": _log,
    "square": _square,
}


def _bind(equation: Any, *values: Any) -> list[Array]:
    primitive = equation.primitive
    out = primitive.bind(*values, **primitive.get_bind_params(equation.params))
    return list(out) if primitive.multiple_results else [out]


def _by_jvp(equation: Any, inputs: Sequence[Series]) -> list[Series]:
    """Any other operation."""
    varying = [i for i, a in enumerate(inputs) if a[1] is not None]
    order = len(inputs[0]) - 1

    def operation(*xs: Array) -> list[Array]:
        values = [a[0] for a in inputs]
        for i, x in zip(varying, xs, strict=True):
            values[i] = x
        return _bind(equation, *values)

    def coefficients(n: int) -> tuple[Array, ...]:
        primals = (inputs[i][0] for i in varying)
        values = (inputs[i][n] for i in varying)
        return tuple(
            jnp.broadcast_to(jnp.asarray(_number(x, p), p.dtype), p.shape)
            for x, p in zip(values, primals, strict=True)
        )

    first = functools.partial(jax.jvp, operation)
    if order == 1:
        columns = list(first(coefficients(0), coefficients(1)))
    else:
        second = tuple(2 * x for x in coefficients(2))
        along = jax.jvp(first, (coefficients(0), coefficients(1)), (coefficients(1), second))
        columns = [*along[0], along[1][1]]
    return [
        (x, *(d / n for n, d in enumerate(derivatives, 1)))
        if jnp.issubdtype(x.dtype, jnp.floating)
        else (x,) + (None,) * order
        for x, *derivatives in zip(*columns, strict=True)
    ]


def _apply(equation: Any, inputs: list[Series], order: int) -> list[Series]:
    name = equation.primitive.name
    if all(a[1] is None for a in inputs):
        values = [a[0] for a in inputs]
        outputs = [log(jnp.asarray(*values))] if name == "log" else _bind(equation, *values)
        return [(x,) + (None,) * order for x in outputs]
    if name == "integer_pow" and equation.params["y"] == 2:
        name = "square"
    return [_RULES[name](*inputs)] if name in _RULES else _by_jvp(equation, inputs)


def _needed(jaxpr: Any) -> list[Any]:
    """The equations that the output depends on."""
    live = {v for v in jaxpr.outvars if not isinstance(v, Literal)}
    equations = []
    for equation in reversed(jaxpr.eqns):
        if live.intersection(equation.outvars):
            live.update(v for v in equation.invars if not isinstance(v, Literal))
            equations.append(equation)
    return equations[::-1]


@functools.partial(jax.jit, static_argnums=0)
def _over_points(function: StateFunction, eta: Array, points: Points) -> Array:
    value = points.vmap(function, eta)
    if value.shape != eta.shape:
        raise ValueError(f"a phase's functions must return a scalar, not shape {value.shape[1:]}")
    return value


def evaluator(function: StateFunction, points: Points, order: int = 2) -> Evaluator:
    """eta -> function(eta, l_over_d, params) and its first one or two derivatives in η."""
    traced = _over_points.trace(function, points.l_over_d, points).jaxpr
    jaxpr = traced.jaxpr
    eta_variable, *others = jaxpr.invars
    zeros = (None,) * order
    values = [*traced.consts, *jax.tree.leaves(points)]
    fixed = {v: (x, *zeros) for v, x in zip([*jaxpr.constvars, *others], values, strict=True)}

    def read(known: dict[Any, Series], v: Any) -> Series:
        return (v.val, *zeros) if isinstance(v, Literal) else known[v]

    def run(known: dict[Any, Series], equation: Any) -> None:
        outputs = _apply(equation, [read(known, v) for v in equation.invars], order)
        known.update(zip(equation.outvars, outputs, strict=True))

    varying = []
    for equation in _needed(jaxpr):
        if all(isinstance(v, Literal) or v in fixed for v in equation.invars):
            run(fixed, equation)
        else:
            varying.append(equation)

    def evaluate(eta: Array) -> tuple[Array, ...]:
        known = {**fixed, eta_variable: (eta, _ONE, *zeros[1:])}
        for equation in varying:
            run(known, equation)
        series = (_number(x, eta) for x in read(known, jaxpr.outvars[0]))
        return tuple(
            jnp.broadcast_to(x + x if n == 2 else x, eta.shape) for n, x in enumerate(series)
        )

    return evaluate

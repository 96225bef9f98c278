"""Taylor-mode automatic differentiation in η, for the inner loops.

Nested `jax.jvp` repeats work, and redoes at every iteration what depends only on L/D and the
parameters. This interpreter evaluates that part of a traced function once, and carries a short
power series through the rest. Whatever it does not positively know goes through `jax.jvp`.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxrods._batches import unpromised
from jaxrods._batches.devices import varying
from jaxrods._batches.points import Points
from jaxrods._batches.series import ONE, RULES, Series
from jaxrods._batches.smoothness import refuse_reverse_only

Evaluator = Callable[[Array], tuple[Array, ...]]


def _number(x: Any, like: Array) -> Array:
    filled = jnp.full_like(like, x is ONE) if x is None or x is ONE else jnp.asarray(x, like.dtype)
    return varying(jnp.broadcast_to(filled, like.shape), like)


def _by_jvp(function: Callable[..., list[Array]], inputs: Sequence[Series]) -> list[Series]:
    """The series of any function's results."""
    order = len(inputs[0]) - 1
    moving = [k for k, a in enumerate(inputs) if any(x is not None for x in a[1:])]

    def of_moving(*xs: Array) -> list[Array]:
        given = dict(zip(moving, xs, strict=True))
        return function(*(given.get(k, a[0]) for k, a in enumerate(inputs)))

    x, *rates = (
        tuple(n * _number(inputs[k][n], inputs[k][0]) if n else inputs[k][0] for k in moving)
        for n in range(order + 1)
    )
    first = functools.partial(jax.jvp, of_moving)
    if not moving:
        return [(value, *[None] * order) for value in of_moving()]
    if order == 1:
        columns = list(first(x, rates[0]))
    else:
        both, (_, second) = jax.jvp(first, (x, rates[0]), (rates[0], rates[1]))
        columns = [*both, second]
    return [
        (value, *(d / n if n > 1 else d for n, d in enumerate(derivatives, 1)))
        if jnp.issubdtype(value.dtype, jnp.inexact)
        else (value, *[None] * order)
        for value, *derivatives in zip(*columns, strict=True)
    ]


def _apply(equation: Any, inputs: list[Series], dtype: Any) -> list[Series]:
    primitive = equation.primitive
    options = {name: x for name, x in equation.params.items() if x is not None}
    real = all(v.aval.dtype == dtype for v in (*equation.invars, *equation.outvars))
    if primitive.name in RULES and real and options.keys() <= {"y"}:
        return [RULES[primitive.name](*inputs, **options)]

    def bind(*values: Any) -> list[Array]:
        out = primitive.bind(*values, **primitive.get_bind_params(equation.params))
        return list(out) if primitive.multiple_results else [out]

    return _by_jvp(bind, inputs)


@functools.lru_cache(64)
def _traceable(function: Callable[..., Any]) -> Any:
    """The function over a batch. JAX keeps its trace for all uses at one shape."""

    @jax.jit
    def over_points(eta: Array, points: Points) -> Array:
        value = jnp.asarray(points.vmap(function, eta))
        if value.shape != eta.shape:
            raise ValueError(
                f"a phase's functions must return a scalar, not shape {value.shape[1:]}"
            )
        if jnp.iscomplexobj(value):
            raise TypeError("a phase's functions must return a real number; take jnp.real of it")
        return value.astype(eta.dtype)

    return over_points


def _is_plain(jaxpr: Any) -> bool:
    """Whether it is a list of pure operations on arrays, in terms that this JAX still has."""
    return (
        unpromised.Literal is not None
        and not jaxpr.effects
        and all(
            not equation.effects
            and hasattr(equation.primitive, "get_bind_params")
            and all(type(v.aval).__name__ == "ShapedArray" for v in equation.outvars)
            for equation in jaxpr.eqns
        )
    )


def evaluator(
    function: Callable[..., Any], points: Points, order: int = 2, plus: Any = 0.0
) -> Evaluator:
    """eta -> function(eta, l_over_d, params) + plus, and its first 0, 1 or 2 derivatives."""
    over_points, zeros = _traceable(function), (None,) * order
    traced = over_points.trace(points.l_over_d, points).jaxpr
    jaxpr, dtype = traced.jaxpr, points.l_over_d.dtype
    refuse_reverse_only(jaxpr)
    eta_variable, *others = jaxpr.invars
    values = [*traced.consts, *jax.tree.leaves(points)]
    fixed = {v: (x, *zeros) for v, x in zip([*jaxpr.constvars, *others], values, strict=True)}

    def read(known: dict[Any, Series], v: Any) -> Series:
        return (v.val, *zeros) if isinstance(v, unpromised.Literal) else known[v]

    def run(known: dict[Any, Series], equation: Any) -> None:
        outputs = _apply(equation, [read(known, v) for v in equation.invars], dtype)
        known.update(zip(equation.outvars, outputs, strict=True))

    plain, inner = _is_plain(jaxpr), []
    for equation in _needed(jaxpr) if plain else ():
        if all(isinstance(v, unpromised.Literal) or v in fixed for v in equation.invars):
            run(fixed, equation)
        else:
            inner.append(equation)

    def evaluate(eta: Array) -> tuple[Array, ...]:
        series = (varying(eta, points), ONE, None)[: order + 1]
        if plain:
            known = {**fixed, eta_variable: series}
            for equation in inner:
                run(known, equation)
            series = read(known, jaxpr.outvars[0])
        else:
            (series,) = _by_jvp(lambda x: [over_points(x, points)], [series])
        value, *rates = (_number(x, eta) for x in series)
        return value + plus, *(x * 2 if n else x for n, x in enumerate(rates))

    return evaluate


def _needed(jaxpr: Any) -> list[Any]:
    """The equations that the output depends on."""
    live = {v for v in jaxpr.outvars if not isinstance(v, unpromised.Literal)}
    equations = []
    for equation in reversed(jaxpr.eqns):
        if live.intersection(equation.outvars):
            live.update(v for v in equation.invars if not isinstance(v, unpromised.Literal))
            equations.append(equation)
    return equations[::-1]

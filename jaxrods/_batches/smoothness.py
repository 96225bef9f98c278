"""What the operations of a function of η show: that it is smooth, or has no forward derivative."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp

from jaxrods._batches.leaves import as_given, one_point, working_dtype

_MARK = "jaxrods_smooth"

_LINEAR = "add add_any sub neg broadcast_in_dim reshape squeeze transpose slice concatenate rev"
_LINEAR += " reduce_sum cumsum copy pvary convert_element_type"
_ANALYTIC = "mul div square integer_pow dot_general exp exp2 expm1 log log1p logistic tanh sin cos"
_ANALYTIC += " sinh cosh atan asinh erf erfc lgamma digamma reduce_prod"
_ROOTS = "sqrt rsqrt cbrt pow"  # of a square, they make a kink
_SMOOTH_CALLS = ("softplus", "logaddexp")  # though they are made of max and abs
_CONSTANT, _AFFINE, _SMOOTH, _UNKNOWN = range(4)


def vouched_for(smooth: bool) -> Any:
    """A context whose operations are known to add up to something smooth."""
    return jax.named_scope(_MARK) if smooth else contextlib.nullcontext()


def _inside(equation: Any) -> Iterator[Any]:
    for value in jax.tree.leaves(equation.params):
        if hasattr(inner := getattr(value, "jaxpr", value), "eqns"):
            yield inner


def _walk(jaxpr: Any, given: list[int], rule: Callable[[Any, list[int]], int]) -> int:
    """How the outputs depend on η, from how the inputs do and a rule for one operation."""
    known = {id(v): kind for v, kind in zip(jaxpr.invars, given, strict=False)}
    for equation in jaxpr.eqns:
        if any(kinds := [known.get(id(v), _CONSTANT) for v in equation.invars]):
            known |= dict.fromkeys(map(id, equation.outvars), rule(equation, kinds))
    return max((known.get(id(v), _CONSTANT) for v in jaxpr.outvars), default=_CONSTANT)


def _kind(equation: Any, kinds: list[int]) -> int:
    name, worst = equation.primitive.name, max(kinds)
    scopes = str(getattr(equation.source_info, "name_stack", ""))
    if _MARK in scopes or equation.params.get("name") in _SMOOTH_CALLS:
        return max(worst, _SMOOTH)
    if name in ("jit", "custom_jvp_call"):
        return _walk(next(_inside(equation)), kinds, _kind)
    if not all(jnp.issubdtype(v.aval.dtype, jnp.floating) for v in equation.outvars):
        return _UNKNOWN
    if name in _LINEAR.split() or (name in ("mul", "div") and _CONSTANT in kinds[name == "div" :]):
        return worst
    if name in _ANALYTIC.split() or (name in _ROOTS.split() and kinds[0] <= _AFFINE):
        return max(worst, _SMOOTH)
    return _UNKNOWN


@functools.lru_cache(256)
def _is_smooth(function: Callable[..., Any], treedef: Any, *leaves: Any) -> bool:
    x = jax.ShapeDtypeStruct((), working_dtype())
    traced = jax.make_jaxpr(lambda eta, x, params: function(eta, x, as_given(params)))
    jaxpr = traced(x, x, treedef.unflatten(leaves)).jaxpr
    pure = all(hasattr(v.aval, "dtype") and not e.effects for e in jaxpr.eqns for v in e.outvars)
    return pure and _walk(jaxpr, [_AFFINE], _kind) < _UNKNOWN


def is_plainly_smooth(function: Callable[..., Any], params: Any) -> bool:
    """Whether function(eta, l_over_d, params) is made only of operations that are smooth in η."""
    leaves, treedef = jax.tree.flatten(one_point(params))
    return _is_smooth(function, treedef, *leaves)


def refuse_reverse_only(jaxpr: Any) -> None:
    """Raise if the first input reaches a `custom_vjp`."""

    def rule(equation: Any, kinds: list[int]) -> int:
        name = equation.primitive.name
        if name.startswith("custom_vjp"):
            raise TypeError(
                "this free energy passes eta through a jax.custom_vjp, which has no forward "
                "derivative, and the solvers need one. Write the rule with jax.custom_jvp; "
                "for diffrax, pass adjoint=diffrax.ForwardMode() or diffrax.DirectAdjoint()"
            )
        for inner in () if name == "custom_jvp_call" else _inside(equation):
            _walk(inner, kinds if name == "jit" else [_SMOOTH] * len(inner.invars), rule)
        return _CONSTANT if name == "stop_gradient" else _SMOOTH

    _walk(jaxpr, [_SMOOTH], rule)

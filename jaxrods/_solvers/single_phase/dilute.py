"""A free energy as f = c η ln η + R, where R is smooth at η = 0.

In Π = ημ - f the logarithms cancel. Left to rounding, they give NaN at η = 0, and spoil the higher
derivatives near it. So f's operations are followed one by one with ln η as a symbol, and then

    μ = c (ln η + 1) + R′        Π = c η + η R′ - R

This is an identity for any f. If no such term is recognised, c = 0 and R is f itself.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrods._numerics.entropy import x_log_x
from jaxrods._parameters.leaves import as_given, working_dtype
from jaxrods._runtime.taylor.evaluators import is_plain
from jaxrods._runtime.taylor.smoothness import inner_jaxprs
from jaxrods._unpromised import Literal

Function = Callable[..., Any]


class _Term(NamedTuple):
    """value + (log + eta_log η) ln η, where the two coefficients are plain numbers."""

    value: Any
    per_eta: Any = None  # value/η, if η is known to be a factor
    log: float = 0.0
    eta_log: float = 0.0

    @property
    def has_log(self) -> bool:
        return bool(self.log or self.eta_log)

    def whole(self, eta: Array) -> Any:
        if not self.has_log:
            return self.value
        return self.value + (self.log + self.eta_log * eta) * jnp.log(eta)


def _sum(a: _Term, b: _Term, sign: int) -> _Term:
    known = a.per_eta is not None and b.per_eta is not None
    return _Term(
        a.value + b.value if sign > 0 else a.value - b.value,
        a.per_eta + sign * b.per_eta if known else None,
        a.log + sign * b.log,
        a.eta_log + sign * b.eta_log,
    )


def _product(a: _Term, b: _Term, eta: Array) -> _Term | None:
    """Of which only the first may hold ln η. The second must then be η or a plain number."""
    value = a.value * b.value
    per_eta = a.per_eta * b.value if a.per_eta is not None else None
    per_eta = a.value * b.per_eta if b.per_eta is not None else per_eta
    if not a.has_log and not b.has_log:
        return _Term(value, per_eta)
    if b.has_log:
        return None
    if b.value is eta and not a.eta_log:
        return _Term(value, per_eta, 0.0, a.log)
    if isinstance(b.value, float):
        return _Term(value, per_eta, a.log * b.value, a.eta_log * b.value)
    return None


def _known(name: str, terms: Sequence[_Term], eta: Array) -> _Term | None:
    """The result of an operation, if anything is known of it."""
    a, b = terms[0], terms[-1]
    if name in ("add", "add_any", "sub"):
        return _sum(a, b, -1 if name == "sub" else 1)
    if name == "neg":
        return _product(a, _Term(-1.0), eta)
    if name == "mul":
        return _product(a, b, eta) or _product(b, a, eta)
    if a.has_log or b.has_log or a.per_eta is None:
        return None
    if name == "div" and b.per_eta is not None:
        return _Term(a.per_eta / b.per_eta)
    if name == "div":
        return _Term(a.value / b.value, a.per_eta / b.value)
    return _Term(jnp.log(a.per_eta), log=1.0) if name == "log" else None


def _follow(traced: Any, given: Sequence[_Term], eta: Array) -> list[_Term]:
    jaxpr = traced.jaxpr
    known = dict(zip(jaxpr.invars, given, strict=True))
    known |= dict(zip(jaxpr.constvars, map(_Term, traced.consts), strict=True))

    def term(v: Any) -> _Term:
        return _Term(v.val) if isinstance(v, Literal) else known[v]

    for equation in jaxpr.eqns:
        primitive, terms = equation.primitive, list(map(term, equation.invars))
        atoms = (*equation.invars, *equation.outvars)
        scalar = all(v.aval.shape == () and v.aval.dtype == eta.dtype for v in atoms)
        if primitive.name == "jit" and all(map(is_plain, inner_jaxprs(equation))):
            found = _follow(equation.params["jaxpr"], terms, eta)
        elif scalar and primitive.name == "convert_element_type":
            found = terms
        elif scalar and (result := _known(primitive.name, list(map(_plain, terms)), eta)):
            found = [result._replace(value=jnp.asarray(result.value, eta.dtype))]
        else:
            values = (x.whole(eta) for x in terms)
            out = primitive.bind(*values, **primitive.get_bind_params(equation.params))
            found = list(map(_Term, out if primitive.multiple_results else [out]))
        known.update(zip(equation.outvars, found, strict=True))
    return list(map(term, jaxpr.outvars))


def _plain(term: _Term) -> _Term:
    return term if isinstance(term.value, Array) else term._replace(value=float(term.value))


def _parts(free_energy: Function, eta: Array, *at: Any) -> tuple[float, Array]:
    traced = jax.make_jaxpr(lambda x: free_energy(x, *at))(eta)
    if is_plain(traced.jaxpr) and len(traced.out_avals) == 1:
        (f,) = _follow(traced, [_Term(eta, jnp.ones_like(eta))], eta)
        if f.eta_log > 0 and not f.log:
            return f.eta_log, f.value + jnp.where(eta < 0, np.nan, 0)
    return 0.0, eta


def _rest(free_energy: Function, *at: Any) -> Array:
    return _parts(free_energy, *at)[1]


@functools.lru_cache(256)
def _split(free_energy: Function, dtype: Any, treedef: Any, *leaves: Any) -> tuple[float, Function]:
    found = []

    def trace(x: Array, params: Any) -> None:
        found.append(_parts(free_energy, x, x + 0, as_given(params))[0])

    jax.eval_shape(trace, jax.ShapeDtypeStruct((), dtype), treedef.unflatten(leaves))
    return found[0], functools.partial(_rest, free_energy) if found[0] else free_energy


def split(free_energy: Function, param_types: Any) -> tuple[float, Function]:
    """c, and R as a function of (eta, l_over_d, params)."""
    leaves, treedef = jax.tree.flatten(param_types)
    return _split(free_energy, working_dtype(), treedef, *leaves)


def with_ideal_part(c: Any, eta: Array, rest: Array, slope: Array) -> tuple[Array, Array, Array]:
    """f, μ and Π from R and R′. Where η = 0, μ is -∞ and passes no derivative."""
    logged = jnp.where(c > 0, eta, 1)
    empty = logged == 0
    mu = jnp.where(empty, -np.inf, c * (jnp.log(jnp.where(empty, 1, logged)) + 1) + slope)
    return c * x_log_x(logged) + rest, mu, eta * (c + slope) - rest

"""The tricks that steer XLA on a CPU. None changes a result by more than rounding.

Beside each is its gain: how many times longer a million binodals take without it, on JAX 0.10.
`tests/runtime/test_speed.py` takes the main ones out in turn.
"""

import functools
import logging
import math
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrods._runtime.devices import platform, varying

T = TypeVar("T")

OPTIONS: dict[str, dict[str, Any]] = {
    "throughput": {
        "xla_cpu_prefer_vector_width": 512,  # gain: 1.4, on a processor that has such vectors
        # Gain: 1.2. Handing half of a cache-sized loop to another thread takes longer than the
        # loop, and what is worth storing before a loop is stored already.
        "xla_disable_hlo_passes": "cpu-parallel-task-assigner,while-loop-invariant-code-motion,"
        "reshape-mover",  # it has the whole program simplified many times. Gain: 1.1 on compiling
    },
    # For long formulas on short arrays, where compiling takes most of the time.
    "latency": {"xla_cpu_use_fusion_emitters": False},
}
_MANTISSA_BITS = np.int64(52)
_SQRT_HALF_BITS = np.float64(math.sqrt(0.5)).view(np.int64)
_LARGEST_S, _LOG_TERMS = 0.172, 7  # of `_log`; seven terms are exact to rounding


def compile_options(aim: str) -> dict[str, Any]:
    """This platform's options for "throughput" or "latency", less those that this XLA lacks."""
    wanted = OPTIONS[aim] if platform() == "cpu" else {}
    return {name: value for name, value in wanted.items() if _is_accepted(name, value)}


@functools.cache
def _is_accepted(name: str, value: Any) -> bool:
    try:
        jax.jit(lambda: ()).lower().compile({name: value})
    except jax.errors.JaxRuntimeError:
        logging.getLogger("jaxrods").info("this XLA has no option %s, so it is left out", name)
        return False
    return True


@jax.custom_jvp
def in_one_loop(arrays: tuple[Array, ...]) -> tuple[Array, ...]:
    """The same arrays, as the outputs of one loop.

    XLA gives a loop one output, and repeats shared work for each, unless it is a reduction. So each
    array is summed with a row of zeros, which the code generator then removes.
    """
    zeros = tuple(np.array(-0.0).astype(x.dtype) for x in arrays)
    widths = [(0, 1, 0)] + [(0, 0, 0)] * arrays[0].ndim
    padded = tuple(lax.pad(x[None], zero, widths) for x, zero in zip(arrays, zeros, strict=True))
    return lax.reduce(padded, zeros, lambda a, b: tuple(map(jnp.add, a, b)), (0,))


in_one_loop.defjvp(lambda primals, tangents: (in_one_loop(*primals), tangents[0]))


def together(tree: T) -> T:
    """The same pytree, with its arrays of one shape computed in one pass. Gain: 4."""
    if platform() != "cpu":
        return tree
    leaves, treedef = jax.tree.flatten(tree)
    for shape in dict.fromkeys(np.shape(x) for x in leaves if np.ndim(x) and np.size(x)):
        group = {id(x): x for x in leaves if np.shape(x) == shape and x.dtype.kind in "bif"}
        if len(arrays := tuple(group.values())) > 1:
            made = dict(zip(group, in_one_loop(varying(arrays, arrays)), strict=True))
            leaves = [made.get(id(x), x) for x in leaves]
    return jax.tree.unflatten(treedef, leaves)


def inlined(x: Array) -> Array:
    """x, a costly result such as a quotient, kept inside the loop that reads it. Gain: 1.15.

    XLA writes such a result to memory if several operations read it. Here only one does: a sum
    that adds nothing, and that XLA is happy to share.
    """
    return x + jnp.finfo(x.dtype).smallest_subnormal


def divide(x: Any, y: Array) -> Array:
    """x/y, for a quotient that is used more than once."""
    return inlined(x / y)


@jax.custom_jvp
def reciprocal(x: Array) -> Array:
    """1/x. JAX's own derivative of it would divide again."""
    return divide(1.0, x)


@reciprocal.defjvp
def _reciprocal_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value = reciprocal(*primals)
    return value, -tangents[0] * value * value


def log(x: Array) -> Array:
    """ln x in vectors. XLA's own is a scalar library call in float64. Gain: 1.2."""
    return _log(x) if x.dtype == np.float64 and platform() == "cpu" else inlined(lax.log(x))


def log1p(x: Array) -> Array:
    """The second term gives back what rounding took from 1 + x."""
    y = 1 + x
    lost = divide(x - (jnp.abs(y) - 1), y)  # abs keeps XLA from cancelling the ones
    return log(y) + jnp.where((y > 0) & (y < np.inf), lost, 0)


@functools.cache
def _artanh_series() -> list[Any]:
    """Coefficients in s² of (2 artanh s - 2s)/s³, economised by Chebyshev's method."""
    taylor = np.polynomial.Polynomial([2 / (2 * n + 3) for n in range(2 * _LOG_TERMS)])
    chebyshev = taylor.convert(domain=[0, _LARGEST_S**2], kind=np.polynomial.Chebyshev)
    return chebyshev.truncate(_LOG_TERMS).convert(kind=np.polynomial.Polynomial).coef.tolist()


@jax.custom_jvp
@jax.jit
def _log(x: Array) -> Array:
    """ln x = k ln 2 + 2 artanh(s), where x = 2^k m with m near 1, and s = (m - 1)/(m + 1)."""
    bits = lax.bitcast_convert_type(x, np.int64)
    k = lax.shift_right_arithmetic(bits - _SQRT_HALF_BITS, _MANTISSA_BITS)
    m = lax.bitcast_convert_type(bits - lax.shift_left(k, _MANTISSA_BITS), np.float64)
    s = divide(m - 1, m + 1)
    square, tail = s * s, 0.0
    for coefficient in reversed(_artanh_series()):
        tail = square * (tail + coefficient)
    value = k.astype(np.int32).astype(np.float64) * math.log(2) + s * (2 + tail)
    value = lax.select(x < np.inf, value, x)
    return jnp.where(x > 0, value, jnp.where(x == 0, -np.inf, np.nan))


_log.defjvps(lambda dx, _, x: dx * reciprocal(x))

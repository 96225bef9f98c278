"""Logarithms that vectorise: on CPUs, XLA's float64 ones are scalar library calls."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrods._batches.devices import platform
from jaxrods._batches.fusion import divide, kept

_SQRT_HALF_BITS = np.float64(math.sqrt(0.5)).view(np.int64)
_MANTISSA_BITS = np.int64(52)


def _series() -> list[float]:
    """Coefficients in s² of (2 artanh s - 2s)/s³ for |s| < 0.172, economised to seven terms."""
    taylor = np.polynomial.Polynomial([2 / (2 * n + 3) for n in range(14)])
    chebyshev = taylor.convert(domain=[0, 0.172**2], kind=np.polynomial.Chebyshev)
    return [float(c) for c in chebyshev.truncate(7).convert(kind=np.polynomial.Polynomial).coef]


_SERIES = _series()


def log(x: Array) -> Array:
    return _log(x) if x.dtype == np.float64 and platform() == "cpu" else kept(lax.log(x))


def log1p(x: Array) -> Array:
    """The second term gives back what rounding took from 1 + x."""
    y = 1 + x
    lost = divide(x - (jnp.abs(y) - 1), y)  # abs keeps XLA from cancelling the ones
    return log(y) + jnp.where((y > 0) & (y < np.inf), lost, 0)


@jax.custom_jvp
@jax.jit
def _log(x: Array) -> Array:
    """ln x = k ln 2 + 2 artanh(s), where x = 2^k m with m near 1, and s = (m - 1)/(m + 1)."""
    bits = lax.bitcast_convert_type(x, np.int64)
    k = lax.shift_right_arithmetic(bits - _SQRT_HALF_BITS, _MANTISSA_BITS)
    m = lax.bitcast_convert_type(bits - lax.shift_left(k, _MANTISSA_BITS), np.float64)
    s = divide(m - 1, m + 1)
    s2 = s * s
    tail = s2 * _SERIES[-1]
    for c in reversed(_SERIES[:-1]):
        tail = s2 * (tail + c)
    value = k.astype(np.int32).astype(np.float64) * math.log(2) + s * (2 + tail)
    value = lax.select(x < np.inf, value, x)
    return jnp.where(x > 0, value, jnp.where(x == 0, -np.inf, np.nan))


_log.defjvps(lambda dx, _, x: dx * divide(1.0, x))

"""The smectic and the aligned crystals: cell theory, plus a polynomial in the spare volume.

With g = η_cp/η - 1, each has f/η = 2 ln(L/D) - 5 ln g + polynomial. That is the limit at close
packing for a rod with three positions and two angles, whose tilt is held to g D/L.
"""

import functools
import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxrods._models.calibrated.continuation import stiffening
from jaxrods._models.calibrated.params import Calibrated, horner, polynomial

NESTED, END_TO_END = math.sqrt(2 / 3), 1.0  # what the caps add to the height of a packed layer
SHORTEST_SMECTIC, SHORTEST_AAA, SHORTEST_ABC = 2.5, 4.0, 1e-5
MAX_SMECTIC_ETA = 0.72
_SMECTIC_MIDDLE, _CRYSTAL_MIDDLE = 0.6, 0.3  # the g about which the polynomials are written
_STIFFENING = 60.0  # of the smectic beyond its join
_LEAST_JOIN = 0.8  # in g, however soft it is


def close_packing(l_over_d: Any, cap_height: float = NESTED) -> Any:
    """η of touching hexagonal layers of height L + cap_height."""
    return math.pi / (6 * math.sqrt(3)) * (3 * l_over_d + 2) / (l_over_d + cap_height)


def spare_volume(eta: Array, l_over_d: Any, cap_height: float = NESTED) -> Array:
    """g, written so that it keeps its digits near close packing."""
    return (close_packing(l_over_d, cap_height) - eta) / eta


def _cell(eta: Array, l_over_d: Array, cap_height: float, middle: float, terms: list[Any]) -> Array:
    g = spare_volume(eta, l_over_d, cap_height)
    constant = 2 * jnp.log(jnp.maximum(l_over_d, SHORTEST_ABC)) + terms[0]
    return eta * (horner([constant, *terms[1:]], g - middle) - 5 * jnp.log(g))


def _join(l_over_d: Array, params: Calibrated) -> Array:
    """The g beyond which the smectic is a continuation.

    No simulation fixes how the polynomial of long rods bends near g = 1.25. If it bends much less
    than the preset's, it gives a false smectic among the nematics, and so is joined sooner.
    """
    x = 1.25 - _SMECTIC_MIDDLE
    bend = 2 * params.sma_20 + 6 * x * params.sma_30 + 12 * x * x * params.sma_40
    u = 1 / (1 + jnp.maximum(l_over_d, SHORTEST_SMECTIC))
    return jnp.minimum(1.3 - u * (2.75 - 2.1 * u), jnp.maximum(1 + 0.1 * bend, _LEAST_JOIN))


def smectic(
    eta: Array, l_over_d: Array, params: Calibrated, strength: float = _STIFFENING
) -> Array:
    first, *terms = polynomial(params, l_over_d, "sma")
    first += stiffening(spare_volume(eta, l_over_d) - _join(l_over_d, params), strength)
    return _cell(eta, l_over_d, NESTED, _SMECTIC_MIDDLE, [first, *terms])


def aaa(eta: Array, l_over_d: Array, params: Calibrated) -> Array:
    """Its polynomial is the ABC crystal's plus its own."""
    terms = polynomial(params, l_over_d, "abc", "aaa")
    return _cell(eta, l_over_d, END_TO_END, _CRYSTAL_MIDDLE, terms)


def abc(eta: Array, l_over_d: Array, params: Calibrated) -> Array:
    return _cell(eta, l_over_d, NESTED, _CRYSTAL_MIDDLE, polynomial(params, l_over_d, "abc"))


def _smectic_from(eta: Array, l_over_d: Array) -> tuple[Array, Array]:
    low = jnp.where(l_over_d < SHORTEST_SMECTIC, MAX_SMECTIC_ETA, eta)
    return low, jnp.full_like(low, MAX_SMECTIC_ETA)


def smectic_window(l_over_d: Array, params: Calibrated) -> tuple[Array, Array]:
    u = 1 / (1 + l_over_d)
    return _smectic_from(0.375 + u * (0.17 + 0.5 * u), l_over_d)


def smectic_fitted(l_over_d: Array, params: Calibrated) -> tuple[Array, Array]:
    return _smectic_from(0.4 + 0.4 / (1 + l_over_d), l_over_d)


def _most_spare(l_over_d: Array) -> Array:
    """A crystal is aligned only while g is less than about L/D."""
    return l_over_d / (1 + 1.4 * l_over_d)


def _crystal_window(l_over_d: Array, cap_height: float, shortest: float) -> tuple[Array, Array]:
    high = close_packing(l_over_d, cap_height)
    return jnp.where(l_over_d < shortest, high, high / (1 + _most_spare(l_over_d))), high


def aaa_window(l_over_d: Array, params: Calibrated) -> tuple[Array, Array]:
    return _crystal_window(l_over_d, END_TO_END, SHORTEST_AAA)


def abc_window(l_over_d: Array, params: Calibrated) -> tuple[Array, Array]:
    return _crystal_window(l_over_d, NESTED, SHORTEST_ABC)


def smectic_is_convex(l_over_d: Array, params: Calibrated) -> Array:
    """Enough for it: the least bends in g of the polynomial and of the rest have a positive sum."""
    _, _, c_2, c_3, c_4 = polynomial(params, l_over_d, "sma")
    ends = [spare_volume(x, l_over_d) - _SMECTIC_MIDDLE for x in smectic_window(l_over_d, params)]
    vertex = jnp.clip(-c_3 / (4 * c_4), ends[1], ends[0])
    join = _join(l_over_d, params)
    rest = 5 / join**2 - (10 / join**3) ** 2 / (48 * _STIFFENING)  # 5/g² lies above its tangent
    bends = (horner([2 * c_2, 6 * c_3, 12 * c_4], x) for x in (*ends, vertex))
    return rest + functools.reduce(jnp.minimum, bends) > 0


def _cell_is_convex(l_over_d: Array, params: Calibrated, *prefixes: str) -> Array:
    """f/η is a parabola less 5 ln g, so it is softest at the largest g."""
    return 5 + 2 * polynomial(params, l_over_d, *prefixes)[2] * _most_spare(l_over_d) ** 2 > 0


def aaa_is_convex(l_over_d: Array, params: Calibrated) -> Array:
    return _cell_is_convex(l_over_d, params, "abc", "aaa")


def abc_is_convex(l_over_d: Array, params: Calibrated) -> Array:
    return _cell_is_convex(l_over_d, params, "abc")

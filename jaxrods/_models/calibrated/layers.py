"""The smectic and the aligned crystals: cell theory, plus a polynomial in the spare volume.

With g = η_cp/η - 1, each has f/η = 2 ln(L/D) - 5 ln g + polynomial. That is the limit at close
packing for a rod with three positions and two angles, whose tilt is held to g D/L.
"""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxrods._models.calibrated.params import Calibrated, horner, polynomial

NESTED, END_TO_END = math.sqrt(2 / 3), 1.0  # what the caps add to the height of a packed layer
SHORTEST_SMECTIC, SHORTEST_AAA, SHORTEST_ABC = 2.5, 4.0, 1e-5
MAX_SMECTIC_ETA = 0.72
_SMECTIC_MIDDLE, _CRYSTAL_MIDDLE = 0.6, 0.3  # the g about which the polynomials are written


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


def smectic(eta: Array, l_over_d: Array, params: Calibrated) -> Array:
    return _cell(eta, l_over_d, NESTED, _SMECTIC_MIDDLE, polynomial(params, l_over_d, "sma"))


def aaa(eta: Array, l_over_d: Array, params: Calibrated) -> Array:
    """Its polynomial is the ABC crystal's plus its own."""
    terms = polynomial(params, l_over_d, "abc", "aaa")
    return _cell(eta, l_over_d, END_TO_END, _CRYSTAL_MIDDLE, terms)


def abc(eta: Array, l_over_d: Array, params: Calibrated) -> Array:
    return _cell(eta, l_over_d, NESTED, _CRYSTAL_MIDDLE, polynomial(params, l_over_d, "abc"))


def smectic_window(l_over_d: Array, params: Calibrated) -> tuple[Array, Array]:
    low = jnp.where(l_over_d < SHORTEST_SMECTIC, MAX_SMECTIC_ETA, 0.4 + 0.4 / (1 + l_over_d))
    return low, jnp.full_like(low, MAX_SMECTIC_ETA)


def _crystal_window(l_over_d: Array, cap_height: float, shortest: float) -> tuple[Array, Array]:
    """A crystal is aligned only while g is less than about L/D."""
    high = close_packing(l_over_d, cap_height)
    return jnp.where(l_over_d < shortest, high, high / (1 + l_over_d / (1 + 1.4 * l_over_d))), high


def aaa_window(l_over_d: Array, params: Calibrated) -> tuple[Array, Array]:
    return _crystal_window(l_over_d, END_TO_END, SHORTEST_AAA)


def abc_window(l_over_d: Array, params: Calibrated) -> tuple[Array, Array]:
    return _crystal_window(l_over_d, NESTED, SHORTEST_ABC)

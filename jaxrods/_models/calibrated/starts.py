"""Rough equations of state and transition pressures. They only save the solvers iterations."""

import jax.numpy as jnp
from jax import Array

from jaxrods._models.calibrated import layers, plastic
from jaxrods._models.calibrated.params import Calibrated


def isotropic_eta(pressure: Array, l_over_d: Array, params: Calibrated) -> Array:
    """Π = y + a y² + b y³ with y = η/(1 - η), solved as a quadratic and improved once."""
    a, b = l_over_d + 2.5, 2 + 0.5 * l_over_d
    y = 2 * pressure / (1 + jnp.sqrt(1 + 4 * a * pressure))
    y -= b * y**3 / (1 + y * (2 * a + 2.6 * b * y))
    return y / (1 + y)


def plastic_eta(pressure: Array, l_over_d: Array, params: Calibrated) -> Array:
    return 1 / (1 / plastic.CLOSE_PACKING + (3 + 4.5 * l_over_d) / pressure)


def nematic_eta(pressure: Array, l_over_d: Array, params: Calibrated) -> Array:
    """Π → 3η when dilute, and a little more near the isotropic fluid."""
    loose = 90 / (60 + (pressure * l_over_d) ** 2)
    return 1 / ((3 + loose) / pressure + 1.3 + 4.3 / (4.5 + pressure))


def smectic_eta(pressure: Array, l_over_d: Array, params: Calibrated) -> Array:
    return 1 / (1 / layers.close_packing(l_over_d) + (5.5 + 2 / (1 + l_over_d)) / pressure)


def aaa_eta(pressure: Array, l_over_d: Array, params: Calibrated) -> Array:
    return 1 / (1 / layers.close_packing(l_over_d, layers.END_TO_END) + 5 / (pressure + 0.5))


def abc_eta(pressure: Array, l_over_d: Array, params: Calibrated) -> Array:
    return 1 / (1 / layers.close_packing(l_over_d) + 5 / pressure)


def _freezing(l_over_d: Array) -> Array:
    """The pressure at which a fluid or a smectic gives way to an aligned crystal."""
    return 9.8 + 11 / (1 + l_over_d**2)


def plastic_onset(rival: str, l_over_d: Array, params: Calibrated) -> Array:
    return jnp.minimum(6.06 + 160 * l_over_d**3, _freezing(l_over_d))


def nematic_onset(rival: str, l_over_d: Array, params: Calibrated) -> Array:
    """Π → 14.1 D/L in Onsager's limit."""
    inverse = 1 / (l_over_d + 1e-3)
    return jnp.minimum((14.1 + 55 * inverse) * inverse, _freezing(l_over_d))


def smectic_onset(rival: str, l_over_d: Array, params: Calibrated) -> Array:
    return jnp.minimum(4.8 + 45 / (1 + l_over_d**2), _freezing(l_over_d))


def aaa_onset(rival: str, l_over_d: Array, params: Calibrated) -> Array:
    return _freezing(l_over_d)


def abc_onset(rival: str, l_over_d: Array, params: Calibrated) -> Array:
    if rival == "P":
        return jnp.maximum(6.8 / jnp.maximum(l_over_d, layers.SHORTEST_ABC), _freezing(l_over_d))
    if rival == "AAA":
        return jnp.maximum(2.25 * l_over_d - 1.5, _freezing(l_over_d))
    return _freezing(l_over_d)

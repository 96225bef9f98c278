"""Rough equations of state and transition pressures, from which the solvers start.

They are limiting laws of the free energies with round corrections, and only save iterations.
"""

import jax.numpy as jnp
from jax import Array

from jaxrods._models.paper import crystal, smectic
from jaxrods._models.paper.params import Params


def isotropic_eta(pressure: Array, l_over_d: Array, params: Params) -> Array:
    """Π = y + a y² + b y³ with y = η/(1 - η), solved as a quadratic and improved once."""
    a, b = l_over_d + 2.5, 4 / 3 * l_over_d + 2
    y = 2 * pressure / (1 + jnp.sqrt(1 + 4 * a * pressure))
    y -= b * y**3 / (1 + y * (2 * a + 2.6 * b * y))
    return y / (1 + y)


def nematic_eta(pressure: Array, l_over_d: Array, params: Params) -> Array:
    """Π → 3η when dilute."""
    return 1 / (3 / pressure + 1.35 + 4.3 / (4.5 + pressure))


def smectic_eta(pressure: Array, l_over_d: Array, params: Params) -> Array:
    """The volume per rod falls about as 1/Π."""
    return 1 / (1.08 * smectic.zeta_per_eta(l_over_d) + 6.3 / (pressure + 0.75))


def _crystal_eta(pressure: Array, eta_cp: Array) -> Array:
    """Cell theory with five degrees of freedom: 1/η → 1/η_cp + 5/Π."""
    return 1 / (1 / eta_cp + 5 / pressure)


def aaa_eta(pressure: Array, l_over_d: Array, params: Params) -> Array:
    return _crystal_eta(pressure, crystal.aaa_window(l_over_d, params)[1])


def abc_eta(pressure: Array, l_over_d: Array, params: Params) -> Array:
    return _crystal_eta(pressure, crystal.abc_window(l_over_d, params)[1])


def _freezing(l_over_d: Array) -> Array:
    return 10 + 16 / l_over_d**2


def nematic_onset(rival: str, l_over_d: Array, params: Params) -> Array:
    """Π → 14 D/L in Onsager's limit."""
    return jnp.minimum((14 + 50 / l_over_d) / l_over_d, _freezing(l_over_d))


def _relative(params: Params, name: str) -> Array:
    """A near η = 0.55 over the paper's. It costs 2 ln of this per rod, and delays the phase."""
    power = jnp.exp(0.3 * (1 - params.a_exponent))
    return getattr(params, name) * power * (1 / getattr(Params(), name))


def smectic_onset(rival: str, l_over_d: Array, params: Params) -> Array:
    a = _relative(params, "a_smectic")
    pressure = (3.7 * jnp.minimum(a**3, 0.3 + 0.7 * a) + 18 / l_over_d) * a**2
    return jnp.clip(pressure, 1.2, _freezing(l_over_d))


def _crystal_onset(rival: str, l_over_d: Array, params: Params, name: str) -> Array:
    a = _relative(params, name)
    if rival == "SmA":
        pressure = 11.8 - 30 / (jnp.maximum(l_over_d, 3) + 1) ** 2
        return jnp.maximum(pressure * (a / _relative(params, "a_smectic")) ** 2, 6.0)
    return _freezing(l_over_d) * a


def aaa_onset(rival: str, l_over_d: Array, params: Params) -> Array:
    return _crystal_onset(rival, l_over_d, params, "a_aaa")


def abc_onset(rival: str, l_over_d: Array, params: Params) -> Array:
    """The crystals' μ differ by 2 ln(a_abc/a_aaa) - Π Δ(1/η_cp) at high pressure."""
    if rival != "AAA":
        return _crystal_onset(rival, l_over_d, params, "a_abc")
    gain = 1 / crystal.aaa_window(l_over_d, params)[1] - 1 / crystal.abc_window(l_over_d, params)[1]
    cost = 4 * (params.a_abc - params.a_aaa) / (params.a_abc + params.a_aaa)  # Padé form of 2 ln
    return jnp.maximum(cost / gain, _crystal_onset("SmA", l_over_d, params, "a_abc"))

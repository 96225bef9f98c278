"""The AAA and ABC crystals: cell theory for effective discs on a hexagonal lattice."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jaxrods._batches.fusion import divide
from jaxrods._models.paper.params import Params
from jaxrods._models.paper.tilt import Geometry, exponential_orientation, log_tilt_length

MIN_ETA = 0.3


def close_packing(l_over_d: Array, cap_height: Array | float) -> Array:
    """η of touching hexagonal cells of height L + cap_height (eq:cpAAA, eq:crABC)."""
    return math.pi / (6 * math.sqrt(3)) * (3 * l_over_d + 2) / (l_over_d + cap_height)


def abc_cap_height(params: Params) -> Array:
    """The height that the caps of an ABC cell add. It is 1 in the AAA crystal."""
    return math.sqrt(2 / 3) * params.b


@jax.custom_jvp
def _lateral_gap(excess: Array) -> Array:
    """δ = Δ∥ - 1 from excess = x - 1, the root of 2Δ³ = x(Δ + 1).

    The closed form eq:deltasimAAA fails for x > 13.5 and cancels near close packing.
    """
    gap = divide(excess, 1.06 + jnp.sqrt(1.44**2 + 2 * excess))  # within 0.4% for every x > 1
    for _ in range(2):  # Halley's method triples the digits each time
        residual = gap * (5 - excess + gap * (6 + 2 * gap)) - 2 * excess
        slope = 5 - excess + gap * (12 + 6 * gap)
        gap -= divide(residual * slope, slope**2 - residual * (6 + 6 * gap))
    return gap


@_lateral_gap.defjvp
def _lateral_gap_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    gap = _lateral_gap(*primals)
    return gap, tangents[0] * ((2 + gap) * divide(1.0, 5 + gap * (12 + 6 * gap) - primals[0]))


def _cell(
    eta: Array, l_over_d: Array, params: Params, a: Array, cap_height: Array | float
) -> tuple[Array, Geometry]:
    """f of eq:fAAA and eq:fABC, and the cell. Δ⊥ is the full height, caps included."""
    eta_cp = close_packing(l_over_d, cap_height)
    gap = _lateral_gap((eta_cp - eta) / eta)
    log_gap = jnp.log(gap)
    log_kappa = log_tilt_length(4 * a, eta, l_over_d, params) - log_gap  # eq:kappasimAAA
    # At the minimum Δ∥ - D_eff = δ/2 and x/Δ∥² - 1 = δ/(2 + δ).
    per_rod = exponential_orientation(log_kappa) + jnp.log(4 * eta_cp * (2 + gap)) - 3 * log_gap
    height = (l_over_d + cap_height) * (2 + 2 * gap) / (2 + gap)
    return eta * per_rod, Geometry(log_kappa, 1 + gap / 2, height, 1 + gap)


def aaa(eta: Array, l_over_d: Array, params: Params) -> Array:
    """f of eq:fAAA."""
    return _cell(eta, l_over_d, params, params.a_aaa, 1.0)[0]


def aaa_geometry(eta: Array, l_over_d: Array, params: Params) -> Geometry:
    """The AAA cell, with Δ⊥ of eq:dbotAAA."""
    return _cell(eta, l_over_d, params, params.a_aaa, 1.0)[1]


def aaa_window(l_over_d: Array, params: Params) -> tuple[Array, Array]:
    """The range of η in which the AAA crystal competes."""
    return jnp.full_like(l_over_d, MIN_ETA), close_packing(l_over_d, 1.0)


def abc(eta: Array, l_over_d: Array, params: Params) -> Array:
    """f of eq:fABC."""
    return _cell(eta, l_over_d, params, params.a_abc, abc_cap_height(params))[0]


def abc_geometry(eta: Array, l_over_d: Array, params: Params) -> Geometry:
    """The ABC cell, with Δ⊥ of eq:dbotABC: the height of the tube without its caps."""
    cap_height = abc_cap_height(params)
    cell = _cell(eta, l_over_d, params, params.a_abc, cap_height)[1]
    return cell._replace(layer_spacing=cell.layer_spacing - cap_height * cell.lateral_spacing)


def abc_window(l_over_d: Array, params: Params) -> tuple[Array, Array]:
    """The range of η in which the ABC crystal competes."""
    return jnp.full_like(l_over_d, MIN_ETA), close_packing(l_over_d, abc_cap_height(params))

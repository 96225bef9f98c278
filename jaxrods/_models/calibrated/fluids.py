"""The isotropic and nematic fluids: hard spheres, plus Onsager's theory at an effective coupling.

Both have f/η = ln η - 1 + 4y + y² + Φ(c) + corrections, with y = η/(1 - η). The coupling c tends
to η L/D for thin rods, and every correction vanishes with η, which leaves Onsager's theory.
"""

import jax.numpy as jnp
from jax import Array

from jaxrods._models.calibrated.continuation import stiffening
from jaxrods._models.calibrated.params import Calibrated, horner, is_preset, polynomial

MAX_ETA, MAX_NEMATIC_ETA = 0.7, 0.62
SHORTEST_NEMATIC = 3.0
_STIFFENING = 25.0  # of the nematic below its join
# The most that v² d²/dv² of y × `aligned` can be, over y, where v = 1/y and 0 ≤ rise ≤ damping.
_ALIGNING_BEND = 5.7
_EARLY_BEND = 91  # the same over (c/i_reach)⁴, for any rise and damping that are not negative

# The nematic's Φ - ln c² in powers of 1/c², from a numerical solution of Onsager's equation.
ONSAGER = (1.229871, -1.633851, -1.758075, -144.132)


def hard_spheres(y: Array | float) -> Array | float:
    """Carnahan and Starling's excess free energy per particle."""
    return y * (4 + y)


def elongation(l_over_d: Array) -> Array:
    """B₂/v₀ - 4."""
    return 3 * l_over_d**2 / (3 * l_over_d + 2)


def _rise_and_damping(l_over_d: Array, params: Calibrated) -> tuple[Array, Array]:
    rise = params.i_h0 + params.i_h1 * jnp.log1p(l_over_d / 10)  # B₃ grows as (L/D) ln(L/D)
    return rise, params.i_damp0 + params.i_damp1 * elongation(l_over_d)


def isotropic_excess(eta: Array, l_over_d: Array, params: Calibrated) -> Array:
    """Φ = c, less what the rods gain by aligning locally as the nematic draws near."""
    y, b = eta / (1 - eta), elongation(l_over_d)
    rise, damping = _rise_and_damping(l_over_d, params)
    c = b * y * (1 + rise * y / (1 + damping * y))
    aligned = 1 - 1 / (1 + (c * (1 / params.i_reach)) ** 4)
    return c - params.i_soft * y * aligned


def isotropic(eta: Array, l_over_d: Array, params: Calibrated) -> Array:
    spheres = hard_spheres(eta / (1 - eta))
    return eta * (jnp.log(eta) - 1 + spheres + isotropic_excess(eta, l_over_d, params))


def isotropic_is_convex(l_over_d: Array, params: Calibrated) -> Array:
    """Enough for it, beside the preset's values: B₂ alone outweighs the gain from aligning."""
    (rise, damping), y = _rise_and_damping(l_over_d, params), MAX_ETA / (1 - MAX_ETA)
    most = elongation(l_over_d) * y * (1 + rise * y / (1 + damping * y)) / params.i_reach
    bend = jnp.minimum(jnp.where(rise <= damping, _ALIGNING_BEND, jnp.inf), _EARLY_BEND * most**4)
    stiff = bend * jnp.abs(params.i_soft) < 2 * (4 + elongation(l_over_d))
    return stiff & (rise >= 0) & (damping >= 0) & (params.i_reach > 0) | is_preset(params, "i_")


def nematic_coupling(eta: Array, l_over_d: Array, params: Calibrated) -> Array:
    """The c of Onsager's Φ in the nematic, as Parsons and Lee scale it.

    Below L/D = 1, far from any nematic, it is held so that Φ stays finite.
    """
    return elongation(jnp.maximum(l_over_d, 1)) / 4 * hard_spheres(eta / (1 - eta))


def _join(l_over_d: Array) -> Array:
    """The c below which the nematic is a continuation. Onsager's ends at c = 3.49."""
    return 3.5 - 1 / (1 + l_over_d)


def onsager(c: Array) -> Array:
    """Φ of thin rods."""
    return 2 * jnp.log(c) + horner(ONSAGER, 1 / c**2)  # type: ignore[no-any-return]


def crowding(eta: Array, l_over_d: Array, inverse: Array, params: Calibrated) -> Array:
    """The nematic's corrections. `inverse` is 1/c²."""
    aligned, loose = (horner(polynomial(params, l_over_d, name), eta) for name in ("n", "nc"))
    return aligned + loose * inverse  # type: ignore[no-any-return]


def nematic(eta: Array, l_over_d: Array, params: Calibrated) -> Array:
    square = nematic_coupling(eta, l_over_d, params) ** 2
    inverse = 1 / square
    rest = hard_spheres(eta / (1 - eta)) + horner(ONSAGER, inverse)
    rest += crowding(eta, l_over_d, inverse, params)
    strength = jnp.where(l_over_d < SHORTEST_NEMATIC, 0, _STIFFENING)  # with no window, no need
    rest += stiffening(_join(l_over_d) ** 2 * inverse - 1, strength)
    return eta * (jnp.log(eta * square) - 1 + rest)


def nematic_is_convex(l_over_d: Array, params: Calibrated) -> Array:
    """With the preset's own values it is, as the tests check over all L/D."""
    return jnp.asarray(is_preset(params, ("n_", "nc_")))


def isotropic_window(l_over_d: Array, params: Calibrated) -> tuple[Array, Array]:
    """It is undefined if a negative damping puts a pole in it."""
    _, damping = _rise_and_damping(l_over_d, params)
    low = jnp.where(damping > 1 - 1 / MAX_ETA, jnp.zeros_like(l_over_d), jnp.nan)
    return low, jnp.full_like(low, MAX_ETA)


def nematic_from(coupling: Array, l_over_d: Array) -> tuple[Array, Array]:
    scaled = coupling / elongation(jnp.maximum(l_over_d, 1))
    y = 2 * scaled / (1 + jnp.sqrt(1 + scaled))
    low = jnp.where(l_over_d < SHORTEST_NEMATIC, MAX_NEMATIC_ETA, y / (1 + y))
    return low, jnp.full_like(low, MAX_NEMATIC_ETA)


def nematic_window(l_over_d: Array, params: Calibrated) -> tuple[Array, Array]:
    return nematic_from((0.92 - 0.08 / (1 + l_over_d)) * _join(l_over_d), l_over_d)


def nematic_fitted(l_over_d: Array, params: Calibrated) -> tuple[Array, Array]:
    return nematic_from(_join(l_over_d), l_over_d)

"""The double layer around a charged rod, from the nonlinear Poisson–Boltzmann equation."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrods._batches.leaves import as_float
from jaxrods._batches.points import Points
from jaxrods._batches.programs import Batched, Method
from jaxrods._models import charge as theory
from jaxrods._results import Result, record
from jaxrods._solvers import implicit
from jaxrods._solvers.roots import increasing_root
from jaxrods._status import Status, first_cause
from jaxrods.lab import _units

BOLTZMANN, AVOGADRO = 1.380649e-23, 6.02214076e23
_COULOMB = 1.602176634e-19**2 / (4 * math.pi * 8.8541878e-12 * BOLTZMANN) * 1e9  # nm K

# Water at 25 °C.
TEMPERATURE, PERMITTIVITY, SOLVENT_DENSITY = 298.15, 78.5, 0.997


@record
class DoubleLayer(Result):
    """A charged rod as others see it. The values are NaN where `status` is not OK.

    Attributes:
        debye_length: 1/κ, in nm.
        effective_charge: that of the line with the same far field, in e/nm.
        contact_energy: of two crossed rods that touch, in kT, extrapolated from the far field.
        effective_diameter: that of hard rods with the same isotropic second virial, in nm.
        twist: h, how strongly the rods prefer to cross at right angles.
    """

    debye_length: Array
    effective_charge: Array
    contact_energy: Array
    effective_diameter: Array
    twist: Array
    status: Array


def _reduced(given: dict[str, Array]) -> tuple[Array, Array, Array, Array, Array]:
    """Where the input is sound, the Bjerrum length, κ, x₀ and ξ."""
    sizes = jnp.stack([jnp.where(name == "charge", 1, x) for name, x in given.items()])
    sound = ((sizes > 0) & (sizes < jnp.inf)).all(0) & jnp.isfinite(given["charge"])
    given = {name: jnp.where(sound, x, 1) for name, x in given.items()}
    bjerrum = _COULOMB / (given["temperature"] * given["permittivity"])
    kappa = jnp.sqrt(8 * math.pi * AVOGADRO * 1e-27 * bjerrum * given["salt"])
    return sound, bjerrum, kappa, kappa * given["diameter"] / 2, given["charge"] * bjerrum


def _gauss_law(ratio: Array, radius: Array, xi: Array) -> Array:
    """For ratio = amplitude/2ξ. In this form it stays smooth at no charge, and at saturation."""
    return ratio - 1 / theory.enclosed_charge(2 * xi * ratio[0], radius, xi)[None]


def _search(_: Points, **given: Array) -> tuple[Array, Array]:
    sound, _, _, radius, xi = _reduced(given)  # type: ignore[assignment]

    def newton(ratio: Array) -> tuple[Array, Array, tuple[()]]:
        law = functools.partial(_gauss_law, radius=radius, xi=xi)
        (value,), (slope,) = jax.jvp(law, (ratio[None],), (jnp.ones_like(ratio)[None],))
        # Past saturation the potential blows up before it reaches the surface.
        blown = ~(value < ratio * (1 - 1e-3))
        return jnp.where(blown, 1, value), jnp.where(blown, 0, ratio - value / slope), ()

    upper = jnp.minimum(2, theory.highest_amplitude(radius) / (2 * jnp.abs(xi)))
    root = increasing_root(newton, jnp.zeros_like(upper), upper, upper / 4, sound)
    return root.x, first_cause((~sound, Status.INVALID_INPUT), (~root.found, Status.NOT_CONVERGED))


@functools.partial(Batched, search=Method(_search, 256, (16, 256)))
def _double_layer(_: Points, found: tuple[Array, Array], **given: Array) -> DoubleLayer:
    ratio, status = found
    ok = status == Status.OK
    _, bjerrum, kappa, radius, xi = _reduced({k: jnp.where(ok, x, 1) for k, x in given.items()})  # type: ignore[assignment]
    (ratio,) = implicit.root(_gauss_law, jnp.where(ok, ratio, 0)[None], ok, radius, xi)
    at_surface = xi * ratio / bjerrum
    energy = 2 * math.pi * at_surface**2 * bjerrum / kappa
    diameter = jnp.where(ok, given["diameter"], 1) + theory.excluded_range(energy) / kappa
    # On the axis of a rod hundreds of Debye lengths thick, the equivalent charge overflows.
    finite = radius < 0.9 * np.log(np.finfo(radius.dtype).max).item()
    on_axis = at_surface * jnp.exp(jnp.where(finite, radius, 0))
    on_axis = jnp.where(finite | (xi == 0), on_axis, jnp.where(xi > 0, jnp.inf, -jnp.inf))
    values = 1 / kappa, on_axis, energy, diameter, -jnp.expm1(-energy) / (kappa * diameter)
    return DoubleLayer(*(jnp.where(ok, x, jnp.nan) for x in values), status=status)  # type: ignore[misc]


def double_layer(
    diameter: Any,
    charge: Any,
    salt: Any,
    *,
    temperature: Any = TEMPERATURE,
    permittivity: Any = PERMITTIVITY,
) -> DoubleLayer:
    """The effective diameter and the twist of a long charged cylinder in a 1:1 salt.

    Plain numbers are in nm, e/nm, mM and K. Quantities are read as `suspension` reads them.

    >>> layer = double_layer(18, 15, [10, 100])
    >>> print(f"{layer.debye_length[0]:.2f} {layer.effective_diameter[0]:.1f} {layer.twist[0]:.3f}")
    3.04 35.1 0.087
    """
    given = {"permittivity": as_float("permittivity", permittivity)}
    for name, value, kind in (
        ("diameter", diameter, _units.LENGTH),
        ("charge", charge, _units.CHARGE),
        ("salt", salt, _units.SALT),
        ("temperature", temperature, _units.TEMPERATURE),
    ):
        given[name] = (
            _units.read(name, value, kind) if _units.has_unit(value) else as_float(name, value)
        )
    return _double_layer((), as_float("l_over_d", 0), None, given)

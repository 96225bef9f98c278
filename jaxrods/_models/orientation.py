"""The trial orientational distributions, normalised exactly on the sphere."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


class Shape(NamedTuple):
    """ψ ∝ exp(-κ energy(θ)), which is negligible beyond θ = (reach/κ)^power."""

    energy: Callable[[Array], Array]
    reach: float
    power: float = 1


def _sine(theta: Array) -> Array:
    return jnp.sin(theta)


def _half_square(theta: Array) -> Array:
    return theta**2 / 2


GAUSSIAN, EXPONENTIAL, SINE = Shape(_half_square, 80, 0.5), Shape(abs, 45), Shape(_sine, 60)


def quadrature(shape: Shape, kappa: Array) -> tuple[Array, Array]:
    """Angles on a new last axis, and weights that sum to ∫ exp(-energy) dΩ."""
    kappa = kappa[..., None]
    half = jnp.minimum((shape.reach / kappa) ** shape.power, np.pi / 2) / 2
    nodes, weights = (x.astype(kappa.dtype).reshape((1,) * (kappa.ndim - 1) + (-1,))
                      for x in (_NODES, _WEIGHTS))  # fmt: skip
    theta = half * (nodes + 1)
    return theta, 4 * np.pi * half * weights * jnp.sin(theta) * jnp.exp(
        -kappa * shape.energy(theta)
    )


def order_parameter(shape: Shape, kappa: Array) -> Array:
    """S = 1 - (3/2)⟨sin²θ⟩, which tends to 1 - 3/κ (Gaussian) or 1 - 9/κ² (exponential)."""
    theta, weights = quadrature(shape, kappa)
    return 1 - 1.5 * jnp.sum(weights * jnp.sin(theta) ** 2, -1) / jnp.sum(weights, -1)


def distribution(shape: Shape, theta: Array, kappa: Array) -> Array:
    """ψ(θ), the same for both ends of the rod."""
    tilt = jnp.minimum(theta, np.pi - theta)
    return jnp.exp(-kappa * shape.energy(tilt)) / jnp.sum(quadrature(shape, kappa)[1], -1)

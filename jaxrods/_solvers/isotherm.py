"""A phase's η against pressure: extrapolated from one point, and solved for."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrods._batches.fusion import divide
from jaxrods._batches.taylor import Evaluator
from jaxrods._solvers.roots import Root, increasing_root


def short_of(upper: Array) -> Array:
    """The highest η to try in a window, whose end may be a pole."""
    return upper * (1 - 16 * jnp.finfo(upper.dtype).eps)


class Probe(NamedTuple):
    """A phase at some η, compared with a target pressure Π*. Each field is per rod."""

    gibbs: Array  # (f + Π*)/η, which is least, and equal to μ, where Π = Π*
    excess: Array  # (Π - Π*)/η
    stiffness: Array  # dΠ/dη

    def growth(self, eta: Array, target: Array, pressure: Array, upper: Array) -> Array:
        """Δv/v on going to a pressure, if the volume v = 1/η is v₀ + c/(Π - Π₀).

        With Π₀ = 0 this is exact for an ideal gas and for a crystal near close packing, so it lands
        far closer than a step along the tangent. It is below -1 or infinite if it fails.
        """
        excess, modulus = eta * self.excess, eta * jnp.abs(self.stiffness)
        here = target + excess
        # This is Π - Π₀. A liquid held together by attraction is stiff even at Π = 0, and its
        # window's end is then no pole, so it must be able to reach it.
        room = 0.2 * (1 - divide(eta, upper))
        scale = jnp.where(here > room * modulus, here, jnp.maximum(room, 0.02) * modulus)
        shifted = jnp.maximum(scale - here + pressure, 0)
        return divide(excess + (target - pressure), modulus) * divide(scale, shifted)

    def extrapolate(self, eta: Array, target: Array, pressure: Array, upper: Array) -> Array:
        """η at a pressure."""
        return divide(eta, jnp.maximum(1 + self.growth(eta, target, pressure, upper), 0))


def probe(evaluate: Evaluator, eta: Array, target: Array) -> Probe:
    f, mu, curvature = evaluate(eta)
    gibbs = divide(f + target, eta)
    return Probe(gibbs, mu - gibbs, eta * curvature)


def invert(
    evaluate: Evaluator, lower: Array, upper: Array, pressure: Array, start: Array, active: Array
) -> Root:
    """η at a pressure on convex branches, shaped (branch, point). `extra` is the last `Probe`."""

    top = jnp.broadcast_to(upper.max(axis=0), upper.shape)

    def mismatch(eta: Array) -> tuple[Array, Array, Probe]:
        state = probe(jax.vmap(evaluate), eta, pressure)
        return state.excess, state.extrapolate(eta, pressure, pressure, top), state

    unknown = Probe(*(jnp.ones_like(start),) * 3)
    return increasing_root(mismatch, lower, short_of(upper), start, active, unknown)


def extrapolate(eta: Array, state: tuple[Array, ...], pressure: Array, upper: Array) -> Array:
    """η at a pressure, from (f, μ, f″) at another η."""
    return probe(lambda _: state, eta, pressure).extrapolate(eta, pressure, pressure, upper)

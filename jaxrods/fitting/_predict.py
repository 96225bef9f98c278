"""The model's value for every measurement, and how many errors away it is."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrods._phase import Phase
from jaxrods.fitting._layout import States
from jaxrods.fitting._roots import common_pressure, solve_states

# Measured densities can be equal or the wrong way round, or inside the model's spinodal.
_LEAST_GAP, _LEAST_STIFFNESS = 0.01, 0.25


class Prediction(NamedTuple):
    """Arrays over the slots: η of every state, then its pressure."""

    residual: Array
    value: Array
    error: Array
    solved: Array  # if not, the value is an estimate from the mismatch
    outside: Array


def predict(phases: tuple[Phase, ...], states: States, params: Any, exact: Any) -> Prediction:
    """One Newton step from `solve_states`.

    At a root the step is nil. Elsewhere it turns the mismatch in μ and Π into shifts of η and Π,
    which compare with the same errors and agree to first order with a nearby binodal.
    """
    (eta, f, mu, curvature), roles = solve_states(phases, states, params, exact)
    partner, side, paired = states.partner, states.side, states.side != 0
    own, stiffness, volume = eta * mu - f, eta * curvature, 1 / eta
    stiffness = jnp.where(roles.free, stiffness, jnp.maximum(stiffness, _LEAST_STIFFNESS))

    pressure = common_pressure(states, own, stiffness)
    mu += (pressure - own) * volume
    gap = side * (volume - volume[partner])
    gap = jnp.where(
        roles.settled, gap, jnp.maximum(gap, _LEAST_GAP * (volume + volume[partner]) / 2)
    )
    pressure += side * (mu[partner] - mu) / gap

    value = jnp.concatenate([eta + (pressure - own) / stiffness, pressure])
    # A pressure row's error in Π is carried along the equation of state to η.
    carried = jnp.where(paired, 0, states.pressure_variance / stiffness**2)
    variance = [states.eta_variance + carried, jnp.where(paired, states.pressure_variance, 1)]
    error = jnp.sqrt(jnp.concatenate(variance))
    solved = jnp.where(paired, roles.settled, roles.free)
    outside = roles.outside | roles.outside[partner]
    residual = (value - jnp.concatenate([states.eta, states.pressure])) / error
    return Prediction(residual, value, error, jnp.tile(solved, 2), jnp.tile(outside, 2))

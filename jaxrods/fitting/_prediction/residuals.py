"""The model's value for every measurement, and how many errors away it is."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrods._phase import Phase
from jaxrods.fitting._prediction.layout import States
from jaxrods.fitting._prediction.states import common_pressure, solve_states

# Measured densities can be equal or the wrong way round, or inside the model's spinodal.
_LEAST_GAP, _LEAST_STIFFNESS = 0.01, 0.25


class Prediction(NamedTuple):
    """Arrays over the slots: η of every state, then its Π if it coexists and otherwise its μ."""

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
    rise = side * (mu[partner] - mu) / gap
    pressure, mu = pressure + rise, mu + rise * volume

    # A rival is carried from the measured pressure to the binodal's, with 1/η linear in 1/Π.
    competes = states.rival & roles.competes
    growth = jnp.where(competes, pressure[partner], 1) / jnp.where(competes, pressure, 1)
    give = pressure * volume / stiffness
    mu += pressure * volume * (growth - 1 - give * (growth - 1 - jnp.log(growth)))
    mu -= jnp.where(states.compared | states.rival, mu[partner], 0)
    value = jnp.concatenate([eta + (pressure - own) / stiffness, jnp.where(paired, pressure, mu)])
    # An error in an imposed pressure is carried along the equation of state to η and μ.
    carried = jnp.concatenate([states.carried / stiffness**2, states.carried * volume**2])
    error = jnp.sqrt(states.variance + carried)
    # A stability row needs both its states, and a coexistence row its binodal.
    solved = jnp.where(paired, roles.settled, roles.free & roles.free[partner])
    outside = roles.outside | roles.outside[partner]
    residual = (value - states.target) / error
    counts = jnp.tile(~states.rival, 2) | jnp.tile(competes, 2) & (residual < 0)
    residual = jnp.where(jnp.tile(states.real, 2) & counts, residual, 0)
    return Prediction(residual, value, error, jnp.tile(solved, 2), jnp.tile(outside, 2))

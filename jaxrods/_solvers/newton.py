"""Newton's method for the common tangent of two convex phases, from their own rough starts."""

import jax.numpy as jnp
from jax import Array

from jaxrods._batches.fusion import divide, in_one_loop, settle
from jaxrods._batches.points import Points
from jaxrods._batches.taylor import evaluator
from jaxrods._phase import Phase
from jaxrods._solvers.branches import bounds, rough_eta
from jaxrods._solvers.tangent import Tangent, Tolerances

MAX_STEPS = 10


def onset(one: Phase, two: Phase, points: Points) -> Array:
    """Roughly the pressure at which the second phase takes over from the first."""
    hint = two.onset
    if hint is None:
        return jnp.full_like(points.l_over_d, 10.0)
    return points.vmap(lambda *args: hint(one.name, *args))


def start(one: Phase, two: Phase, points: Points) -> tuple[Array, Array]:
    pressure = onset(one, two, points)
    eta_1, eta_2 = (rough_eta(p, points, pressure, *bounds(p.window, points)) for p in (one, two))
    return eta_1, eta_2


def tangent_step(
    eta: Array, mu: Array, curvature: Array, chord: Array, upper: Array
) -> tuple[Array, Array]:
    """Newton's step for one end of a common tangent, and whether it was the last that is needed.

    It moves μ to the slope of the chord, (f₂ - f₁)/(η₂ - η₁). The step is shortened so that it
    never crosses 0 or the window's upper end, which may be a pole.
    """
    change = divide(chord - mu, curvature)
    room, size = jnp.where(change > 0, upper - eta, eta), jnp.abs(change)
    small = (size <= Tolerances.of(eta).step * jnp.minimum(upper - eta, eta)) & (curvature > 0)
    return eta + change * divide(room, room + size), small


def newton(one: Phase, two: Phase, points: Points, active: Array) -> Tangent:
    """The tangent, with a NaN pressure wherever it is not found or not sound."""
    tol = Tolerances.of(points.l_over_d)
    evaluate_1, evaluate_2 = (evaluator(p.free_energy, points) for p in (one, two))
    (lower_1, upper_1), (lower_2, upper_2) = (bounds(p.window, points) for p in (one, two))
    margins = [p.margin and evaluator(p.margin, points, order=1) for p in (one, two)]

    def step(eta_1: Array, eta_2: Array) -> tuple[Array, Array, Array]:
        f_1, mu_1, curvature_1 = evaluate_1(eta_1)
        f_2, mu_2, curvature_2 = evaluate_2(eta_2)
        gap = eta_2 - eta_1
        chord = divide(f_2 - f_1, gap)
        new_1, done_1 = tangent_step(eta_1, mu_1, curvature_1, chord, upper_1)
        new_2, done_2 = tangent_step(eta_2, mu_2, curvature_2, chord, upper_2)
        give = divide(1.0, jnp.minimum(curvature_1 * eta_1 * eta_1, curvature_2 * eta_2 * eta_2))
        blurred = tol.imprecise(chord * eta_1 * eta_2, eta_1 * chord - f_1, gap, give)
        return new_1, new_2, done_1 & done_2 & ~blurred

    eta_1, eta_2, converged = settle(step, *start(one, two, points), active, MAX_STEPS)

    def finish(eta_1: Array) -> tuple[Array, Array]:
        sound = (eta_1 > lower_1) & (eta_1 < upper_1) & (eta_2 > lower_2) & (eta_2 < upper_2)
        for margin, eta in zip(margins, (eta_1, eta_2), strict=True):
            sound &= True if margin is None else margin(eta)[0] >= 0
        # The chord is stationary at the root, so it is exact to second order in the error of η.
        f_1, f_2 = evaluate_1(eta_1)[0], evaluate_2(eta_2)[0]
        mu = divide(f_2 - f_1, eta_2 - eta_1)
        pressure = eta_1 * mu - f_1
        sound &= converged & (eta_1 < eta_2) & (pressure > 0)
        return jnp.where(sound, pressure, jnp.nan), mu

    return Tangent(eta_1, eta_2, *in_one_loop(finish, eta_1))

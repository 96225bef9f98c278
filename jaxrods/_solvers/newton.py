"""Newton's method for the common tangent of two convex phases, from their own rough starts."""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from jaxrods._batches.blocks import iterate
from jaxrods._batches.fusion import divide, together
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
    """The tangent. Its pressure is 0 if rounding hides it, and NaN if it is not found or sound."""
    tol = Tolerances.of(points.l_over_d)
    evaluate_1, evaluate_2 = (evaluator(p.free_energy, points) for p in (one, two))
    (lower_1, upper_1), (lower_2, upper_2) = (bounds(p.window, points) for p in (one, two))
    margins = [p.margin and evaluator(p.margin, points, order=0) for p in (one, two)]

    def step(state: tuple[Tangent, Array]) -> tuple[Tangent, Array]:
        (eta_1, eta_2, *_), going = state
        f_1, mu_1, curvature_1 = evaluate_1(eta_1)
        f_2, mu_2, curvature_2 = evaluate_2(eta_2)
        gap = eta_2 - eta_1
        # The chord is stationary at the root, so it is exact to second order in the error of η.
        chord = divide(f_2 - f_1, gap)
        pressure = eta_1 * chord - f_1
        new_1, done_1 = tangent_step(eta_1, mu_1, curvature_1, chord, upper_1)
        new_2, done_2 = tangent_step(eta_2, mu_2, curvature_2, chord, upper_2)

        stiffness = jnp.minimum(curvature_1 * eta_1 * eta_1, curvature_2 * eta_2 * eta_2)
        blurred = tol.imprecise(chord, pressure, divide(gap, eta_1 * eta_2), stiffness)
        sound = (gap > 0) & (pressure > 0) & ~blurred
        sound &= (eta_1 > lower_1 * (1 + 2 * tol.step)) & (eta_2 > lower_2 * (1 + 2 * tol.step))
        sound &= (eta_1 < upper_1 * (1 - tol.edge)) & (eta_2 < upper_2 * (1 - tol.edge))
        for margin, eta in zip(margins, (eta_1, eta_2), strict=True):
            sound &= True if margin is None else margin(eta)[0] > 10 * tol.step
        done, moved = done_1 & done_2, jnp.abs(new_1 - eta_1) + jnp.abs(new_2 - eta_2)
        lost = blurred & (gap > 0) & (pressure > 0) & (moved < 10 * tol.blur * eta_1)
        done |= lost
        new = Tangent(
            new_1, new_2, jnp.where(done & sound, pressure, jnp.where(lost, 0, jnp.nan)), chord
        )
        return together(
            (jax.tree.map(functools.partial(jnp.where, going), new, state[0]), going & ~done)
        )

    etas = together([jnp.where(active, eta, jnp.nan) for eta in start(one, two, points)])
    unknown = jnp.full_like(lower_1, jnp.nan)
    active &= (lower_1 < upper_1) & (lower_2 < upper_2)
    return iterate(
        step, (Tangent(etas[0], etas[1], unknown, unknown), active), MAX_STEPS, lambda s: s[1]
    )[0]

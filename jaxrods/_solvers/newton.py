"""Newton's method for the common tangent of two convex phases, from their own rough starts.

Both η travel as one complex number, so that a whole step compiles to one loop (see `fusion`).
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxrods._batches.fusion import divide, in_one_loop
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


def newton(one: Phase, two: Phase, points: Points, active: Array) -> Tangent:
    """The tangent, with a NaN pressure wherever it is not found or not sound."""
    tol = Tolerances.of(points.l_over_d)
    evaluate_1, evaluate_2 = (evaluator(p.free_energy, points) for p in (one, two))
    (lower_1, upper_1), (lower_2, upper_2) = (bounds(p.window, points) for p in (one, two))

    def step(state: tuple[int, Array]) -> tuple[int, Array]:
        count, etas = state
        eta_1, eta_2 = etas.real, etas.imag
        f_1, mu_1, curvature_1 = evaluate_1(eta_1)
        f_2, mu_2, curvature_2 = evaluate_2(eta_2)
        gap = eta_2 - eta_1
        slope = divide(f_2 - f_1, gap)  # Newton's step moves both μ to the slope of the chord

        def move(eta: Array, mu: Array, curvature: Array, upper: Array) -> tuple[Array, Array]:
            change = divide(slope - mu, curvature)
            # Shortened so that it never crosses the dense end, which may be a pole.
            room = jnp.where(change > 0, upper - eta, eta)
            size = jnp.abs(change)
            scale = jnp.minimum(upper - eta, eta)
            small = (size <= tol.step * scale) & (curvature > 0)
            return eta + change * divide(room, room + size), small

        new_1, small_1 = move(eta_1, mu_1, curvature_1, upper_1)
        new_2, small_2 = move(eta_2, mu_2, curvature_2, upper_2)
        give = jnp.maximum(
            divide(1.0, curvature_1 * eta_1 * eta_1), divide(1.0, curvature_2 * eta_2 * eta_2)
        )
        area = eta_1 * eta_2
        sharp = ~tol.imprecise(slope * area, eta_1 * slope - f_1, gap, give)
        # The sign of η₁ marks a point that has converged, and stays put from then on.
        new_1 = jnp.where(small_1 & small_2 & sharp, -new_1, new_1)
        moving = eta_1 > 0
        return count + 1, lax.complex(
            jnp.where(moving, new_1, eta_1), jnp.where(moving, new_2, eta_2)
        )

    eta_1, eta_2 = start(one, two, points)
    first = lax.complex(jnp.where(active, eta_1, jnp.nan), eta_2)
    _, etas = lax.while_loop(lambda s: (s[0] < MAX_STEPS) & (s[1].real > 0).any(), step, (0, first))

    eta_1, eta_2 = -etas.real, etas.imag

    def finish(eta_1: Array) -> tuple[Array, Array]:
        sound = (eta_1 > lower_1) & (eta_1 < upper_1) & (eta_2 > lower_2) & (eta_2 < upper_2)
        for margin, eta in zip(margins, (eta_1, eta_2), strict=True):
            sound &= True if margin is None else margin(eta)[0] >= 0
        # The chord is stationary at the root, so it is exact to second order in the error of η.
        f_1, f_2 = evaluate_1(eta_1)[0], evaluate_2(eta_2)[0]
        mu = divide(f_2 - f_1, eta_2 - eta_1)
        pressure = eta_1 * mu - f_1
        return jnp.where(sound & (eta_1 < eta_2) & (pressure > 0), pressure, jnp.nan), mu

    margins = [p.margin and evaluator(p.margin, points, order=1) for p in (one, two)]
    return Tangent(eta_1, eta_2, *in_one_loop(finish, eta_1))

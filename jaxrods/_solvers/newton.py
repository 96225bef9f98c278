"""Newton's method for the common tangent of two convex phases, from their own rough starts."""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from jaxrods._batches.blocks import iterate
from jaxrods._batches.fusion import divide, together
from jaxrods._batches.points import Points
from jaxrods._batches.taylor import evaluators
from jaxrods._phase import Phase
from jaxrods._solvers.branches import bounds, rough_eta
from jaxrods._solvers.tangent import Tangent, Tolerances

MAX_STEPS = 10
_WARM_TOLERANCE = 1e-5  # single precision gets no nearer, and one more step squares it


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
    eta: Array,
    mu: Array,
    curvature: Array,
    chord: Array,
    upper: Array,
    pole: Array | None = None,
    tolerance: float = 0.0,
) -> tuple[Array, Array]:
    """Newton's step for one end of a common tangent, and whether it was the last that is needed.

    It moves μ to the slope of the chord, (f₂ - f₁)/(η₂ - η₁). The step is bent as for hard cores
    that jam at the pole, by default the window's upper end, and never crosses that end or 0.
    """
    change, room = (chord - mu) * divide(1.0, curvature), (upper if pole is None else pole) - eta
    limit = (tolerance or Tolerances.of(eta).step) * jnp.minimum(room, eta)
    area = room * eta
    bent = change * divide(area, jnp.maximum(area + change * (eta - 0.5 * room), 0.5 * area))
    last = (jnp.abs(change) <= limit) & (curvature > 0)
    return eta + jnp.clip(bent, -0.8 * eta, 0.9 * (upper - eta)), last


def _slope(gap: Array, one: tuple[Array, ...], two: tuple[Array, ...]) -> Array:
    """The chord's slope between (f, μ, f″) on two sides, less its error to second order."""
    chord = divide(two[0] - one[0], gap)
    rise_1, rise_2 = chord - one[1], chord - two[1]
    move_1, move_2 = rise_1 * divide(1.0, one[2]), rise_2 * divide(1.0, two[2])
    error = (rise_2 * move_2 - rise_1 * move_1) / (2 * (gap + move_2 - move_1))
    return chord - jnp.where(jnp.abs(move_2 - move_1) < 0.5 * gap, error, 0)


def _warm_start(one: Phase, two: Phase, points: Points) -> list[Array]:
    """The first two steps in single precision, where they cost less than one in double."""
    single = points.astype("f")
    evaluate = evaluators(single, *((p.free_energy, 2) for p in (one, two)))
    uppers = [bounds(p.window, single)[1] for p in (one, two)]

    def step(etas: list[Array]) -> list[Array]:
        sides, gap = [evaluate[k](etas[k]) for k in (0, 1)], etas[1] - etas[0]
        chord = _slope(gap, *sides)
        new = [
            tangent_step(eta, mu, curvature, chord, upper)[0]
            for eta, (_, mu, curvature), upper in zip(etas, sides, uppers, strict=True)
        ]
        # Where rounding hides the gap between the phases, the step is noise and is not taken.
        clear = 1e3 * Tolerances.of(chord).noise(chord) < gap * sides[0][2]
        return together([jnp.where(clear, new[k], etas[k]) for k in (0, 1)])

    etas = step(step(together(list(start(one, two, single)))))
    return [eta.astype(points.l_over_d.dtype) for eta in etas]


def newton(one: Phase, two: Phase, points: Points, active: Array) -> Tangent:
    """The tangent. Its pressure is 0 if rounding hides it, and NaN if it is not found or sound."""
    tol, pair = Tolerances.of(points.l_over_d), (one, two)
    warm = one.trusted and two.trusted and tol.step < _WARM_TOLERANCE and len(points) > 1
    tol = tol._replace(step=_WARM_TOLERANCE) if warm else tol
    wanted = [(p.free_energy, 2) for p in pair] + [(p.margin, 0) for p in pair if p.margin]
    evaluate_1, evaluate_2, *margins = evaluators(points, *wanted)
    windows = [bounds(p.window, points) for p in pair]
    # Where a window ends short of any pole, steps need not shrink beside that end.
    poles = [bounds(p.domain if p.trusted and p.domain else p.window, points)[1] for p in pair]
    ((lower_1, upper_1), (lower_2, upper_2)), (pole_1, pole_2) = together((windows, poles))

    def step(state: tuple[Tangent, Array]) -> tuple[Tangent, Array]:
        (eta_1, eta_2, *_), going = state
        f_1, mu_1, curvature_1 = side_1 = evaluate_1(eta_1)
        _, mu_2, curvature_2 = side_2 = evaluate_2(eta_2)
        gap = eta_2 - eta_1
        chord = _slope(gap, side_1, side_2)
        pressure = eta_1 * chord - f_1
        new_1, done_1 = tangent_step(eta_1, mu_1, curvature_1, chord, upper_1, pole_1, tol.step)
        new_2, done_2 = tangent_step(eta_2, mu_2, curvature_2, chord, upper_2, pole_2, tol.step)

        stiffness = jnp.minimum(curvature_1 * eta_1 * eta_1, curvature_2 * eta_2 * eta_2)
        blurred = tol.imprecise(chord, pressure, divide(gap, eta_1 * eta_2), stiffness)
        sound = (gap > 0) & (pressure > 0) & ~blurred
        sound &= (eta_1 > lower_1 * (1 + 2 * tol.step)) & (eta_2 > lower_2 * (1 + 2 * tol.step))
        for eta, upper, pole in ((eta_1, upper_1, pole_1), (eta_2, upper_2, pole_2)):
            sound &= eta + 2 * tol.step * (pole - eta) < upper * (1 - tol.edge)
        limited = (eta for eta, p in zip((eta_1, eta_2), pair, strict=True) if p.margin)
        for margin, eta in zip(margins, limited, strict=True):
            sound &= margin(eta)[0] > 10 * tol.step
        done, moved = done_1 & done_2, jnp.abs(new_1 - eta_1) + jnp.abs(new_2 - eta_2)
        # In double precision a gap this narrow is the trivial root, and the march finds the cause.
        lost = blurred & (gap > 0) & (pressure > 0) & (moved < 10 * tol.blur * eta_1)
        lost &= tol.edge > 0
        done |= lost
        new = Tangent(
            new_1, new_2, jnp.where(done & sound, pressure, jnp.where(lost, 0, jnp.nan)), chord
        )
        return together(
            (jax.tree.map(functools.partial(jnp.where, going), new, state[0]), going & ~done)
        )

    first = (_warm_start if warm else start)(one, two, points)
    etas = [jnp.where(active, eta, jnp.nan) for eta in first]
    unknown = jnp.full_like(lower_1, jnp.nan)
    active &= (lower_1 < upper_1) & (lower_2 < upper_2)
    return iterate(
        step, (Tangent(etas[0], etas[1], unknown, unknown), active), MAX_STEPS, lambda s: s[1]
    )[0]

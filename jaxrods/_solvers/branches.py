"""The stretches of a phase's window on which its free energy is convex."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrods._batches.blocks import iterate
from jaxrods._batches.fusion import divide, together
from jaxrods._batches.points import Points
from jaxrods._batches.taylor import Evaluator, evaluator
from jaxrods._phase import Phase, Window
from jaxrods._solvers.isotherm import short_of
from jaxrods._solvers.roots import increasing_root
from jaxrods._solvers.tangent import Tolerances
from jaxrods._status import Status, first_cause

MAX_BRANCHES = 3  # two van der Waals loops
_LONGEST_STEP, _MAX_STEPS = 0.011, 20_000
_MISFIT_MU, _MISFIT_F = 0.04, 4e-4  # the most that is taken for smooth, as shares of f″


class Branches(NamedTuple):
    """Limits in η, shaped (branch, point), and a status for each point."""

    lower: Array
    upper: Array
    present: Array
    status: Array
    kinked: Any = False  # where μ drops at a kink, which then parts two branches


def bounds(window: Window, points: Points) -> tuple[Array, Array]:
    """The two ends of a window at each point."""

    def at_point(l_over_d: Array, params: Any) -> tuple[Array, Array]:
        lower, upper = window(l_over_d, params)
        return jnp.asarray(lower, l_over_d.dtype), jnp.asarray(upper, l_over_d.dtype)

    lower, upper = points.vmap(at_point)
    return lower, upper


def whole_window(lower: Array, upper: Array, active: Array) -> Branches:
    status = first_cause((jnp.isnan(lower + upper) & active, Status.INVALID_INPUT))
    return Branches(lower[None], upper[None], (active & (lower < upper))[None], status)


def past_margin(margin: Evaluator, window: Branches, l_over_d: Array, applies: Any) -> Branches:
    """A window from where the margin turns positive, if that applies."""
    lower, upper, present = (x[0] for x in window[:3])

    def newton(eta: Array) -> tuple[Array, Array, Array]:
        value, slope = margin(eta)
        # A step in ln[η/(1 - η/upper)], in which ln κ is nearly straight.
        room = 1 - 0.9 * divide(eta, upper)
        growth = jnp.exp(jnp.clip(-value / (eta * room * jnp.abs(slope)), -30, 30))
        return value, divide(eta, room / growth + 1 - room), value

    top, start = short_of(upper), jnp.where(lower > 0, lower, 2 / (l_over_d + 2))
    root = increasing_root(newton, lower, top, start, present & applies, jnp.zeros_like(top))
    lower = jnp.where(applies, root.x, lower)
    status = jnp.where(jnp.isnan(root.extra), jnp.int32(Status.INVALID_INPUT), window.status)
    return Branches(lower[None], window.upper, (present & (lower < top))[None], status)


def window_branch(phase: Phase, points: Points, active: Array) -> Branches:
    """The whole window as one branch, starting where the phase's margin turns positive."""
    window = whole_window(*bounds(phase.window, points), active)
    if phase.margin is None:
        return window
    return past_margin(evaluator(phase.margin, points, order=1), window, points.l_over_d, True)


def nodes(lower: Array, upper: Array, l_over_d: Array, count: int) -> Array:
    """A grid across a window, geometric in a dilute gas and towards close packing."""
    knee, width, near_top = 0.1, upper - lower, count // 5
    first = jnp.maximum(lower, 1e-3 * upper / (l_over_d + 1))
    ends = [jnp.log(jnp.expm1(x / knee)) for x in (first, upper - 0.1 * width)]
    body = knee * jax.nn.softplus(jnp.linspace(*ends, count - near_top, endpoint=False))  # type: ignore[call-overload]
    top = upper[None] - jnp.geomspace(0.1, 1e-4, near_top)[:, None] * width[None]
    return jnp.concatenate([body, top])


class _Walk(NamedTuple):
    eta: Array
    state: tuple[Array, ...]  # f, μ and f″ there
    step: Array  # 0 until η has been evaluated
    lower: list[Array]
    upper: list[Array]
    begun: Array  # branches
    kinked: Array
    status: Array


def convex_branches(evaluate: Evaluator, window: Branches, l_over_d: Array) -> Branches:
    """Cut a window at its spinodals, and at the kinks where μ drops.

    It is walked from end to end. A step stands if the changes in μ and f are what f″ at its two
    ends implies. If not it is halved, which closes in on a narrow loop, a kink or a jump.
    """
    lowest, highest, tol = window.lower[0], window.upper[0], Tolerances.of(l_over_d)
    dilute, end = 1e-3 * highest / (l_over_d + 1), highest - 1e-4 * (highest - lowest)

    def going(walk: _Walk) -> Array:
        return (walk.eta < end) & (walk.status == Status.OK) & window.present[0]

    def step(walk: _Walk) -> _Walk:
        a, (f_a, mu_a, c_a) = walk.eta, walk.state
        b = a + walk.step
        h, (f, mu, c) = b - a, evaluate(b)
        mean, mean_size = (c_a + c) * 0.5, (jnp.abs(c_a) + jnp.abs(c)) * 0.5
        noise_mu = 32 * tol.eps * (jnp.abs(mu) + b * jnp.abs(c) + 1)
        noise_f = max(32 * tol.eps, 1e-11) * (jnp.abs(f) + b * (jnp.abs(mu) + 1))
        misfit_mu = mu - mu_a - h * mean
        misfit_f = f - f_a - h * ((mu_a + mu) * 0.5 - h * (c - c_a) * (1 / 12))

        def within(share: float) -> Array:
            allowed = share * h * mean_size
            return (jnp.abs(misfit_mu) <= _MISFIT_MU * allowed + noise_mu) & (
                jnp.abs(misfit_f) <= _MISFIT_F * h * allowed + noise_f
            )

        first = walk.step == 0
        smooth = first | within(1) | (b <= dilute) & (c_a > 0) & (c > 0)
        sharp = ~smooth & (h <= 1e-6 * jnp.minimum(a, highest - a) + 64 * tol.eps * a)
        stands = going(walk) & (smooth | sharp)
        kink = stands & sharp & (mu - mu_a < -4 * h * mean_size - noise_mu)
        jump = stands & sharp & (jnp.abs(misfit_f) > h * jnp.abs(mu - mu_a) + noise_f)

        # The zero of the parabola that has f″'s two ends and its mean.
        t = divide(c_a, c_a - c)
        bulge = jnp.where(smooth, 6 * misfit_mu, 0)
        t -= bulge * t * (1 - t) / (h * (c - c_a) + bulge * (1 - 2 * t))
        spinodal = jnp.where(first, lowest, a + h * jnp.where(t > 0, jnp.minimum(t, 1), 0))
        ends, begins = (
            stands & (c_a > 0) & (kink | (c <= 0)),
            stands & (c > 0) & (kink | (c_a <= 0)),
        )
        count, kinked = walk.begun + begins.astype("i"), walk.kinked | kink
        eta = jnp.where(stands, b, a)
        longest = jnp.minimum(jnp.maximum(0.3 * eta, dilute - eta), 0.2 * (highest - eta))
        wanted = jnp.where(
            first | sharp, 1, h * jnp.where(smooth, 1 + within(0.12).astype(h.dtype), 0.5)
        )
        new = _Walk(
            eta,
            tuple(jnp.where(stands, x, old) for x, old in zip((f, mu, c), walk.state, strict=True)),
            jnp.minimum(jnp.minimum(wanted, longest), _LONGEST_STEP),
            [
                jnp.where(begins & (walk.begun == k), jnp.where(kink, b, spinodal), x)
                for k, x in enumerate(walk.lower)
            ],
            [
                jnp.where(ends & (walk.begun == k + 1), jnp.where(kink, a, spinodal), x)
                for k, x in enumerate(walk.upper)
            ],
            count,
            kinked,
            first_cause(
                (~going(walk), walk.status),
                (jnp.isnan(f + mu + c), Status.INVALID_INPUT),
                (jump | kinked & (count > MAX_BRANCHES), Status.NOT_SMOOTH),
                (count > MAX_BRANCHES, Status.TOO_MANY_TRANSITIONS),
            ),
        )
        return together(new)

    zero, none = jnp.zeros_like(lowest), jnp.zeros_like(window.status)
    limits = [lowest] * MAX_BRANCHES, [highest] * MAX_BRANCHES
    eta = jnp.maximum(lowest, 1e-12 if tol.eps < 1e-10 else 1e-9)
    start = _Walk(eta, (zero, zero, zero), zero, *limits, none, none > 0, window.status)
    walk = iterate(step, start, _MAX_STEPS, going)
    return Branches(
        jnp.stack(walk.lower),
        jnp.stack(walk.upper),
        jnp.stack([walk.begun > k for k in range(MAX_BRANCHES)]),
        jnp.where(going(walk), jnp.int32(Status.NOT_SMOOTH), walk.status),
        walk.kinked,
    )


def rough_eta(phase: Phase, points: Points, pressure: Array, lower: Array, upper: Array) -> Array:
    """Where to start looking for η at a pressure."""
    if phase.guess is None:
        eta = 1 / (1 / upper + 3 / jnp.broadcast_to(pressure, upper.shape))
    else:
        eta = jnp.broadcast_to(points.vmap(phase.guess, pressure), upper.shape)
    return jnp.clip(eta, lower, short_of(upper))

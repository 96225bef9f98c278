"""A quick test that no phase dips below a proposed hull. When in doubt, it says no.

It walks up in η, and measures each phase's height, by which its f/η exceeds the hull's. Between
its own two rungs, convexity vouches for a phase. Unless the phases are trusted, that convexity is
checked on the way too.

A height that falls at the slope s cannot dip below zero and come back within 2 height/|s|, if it
is a polynomial with real roots. So a step is shorter than that. The step is halved if a height,
followed back along its tangent for part of the way, is not positive.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrods._runtime import Evaluator, Points, divide, evaluator, iterate, together
from jaxrods._runtime.arrays import every, select
from jaxrods._solvers import Phase, Phases, Status
from jaxrods._solvers.coexistence.tangent import Tangent
from jaxrods._solvers.single_phase.branches import FIRST_ETA, NEAR_TOP
from jaxrods._solvers.single_phase.windows import Stretch, window_of

_STEPS, _STEPS_IF_CHECKED = 14, 40  # if none is cut short. A quarter are geometric, in the gas
_MAX_STEPS = 80  # with those that are
_GAS = 0.05, 0.18  # the η at which the geometric steps begin at the latest, and end
_AHEAD = 1.8  # times height/|s|
_BACK = 0.45  # of a step. From 1/4 on no parabola dips unseen; below 1/2 one can leave the hull
_CLEARANCE = 1e-4  # kT per rod
_FAR_ABOVE = 3.0  # kT per rod. Beside a pole the tangent is too steep to go by
_ROUNDING = 1e-6  # of a long formula in single precision


class _Route(NamedTuple):
    """The longest steps, and where they must stop."""

    ratio: Array
    stride: Array
    stops: list[Array]
    start: Array
    end: Array

    def after(self, eta: Array, longest: Array) -> Array:
        trial = jnp.minimum(eta * self.ratio, jnp.maximum(eta + self.stride, _GAS[1]))
        for stop in (eta + longest, *self.stops):
            trial = jnp.where((eta < stop) & (stop < trial), stop, trial)
        return trial


class _Progress(NamedTuple):
    passed: Array  # the η up to which all is well; NaN once something is not
    trial: Array


def _route(checked: bool, rungs: Sequence[Tangent], windows: list[Stretch]) -> _Route:
    """It stops at windows' edges and in gaps. With no convexity to check, it begins at a rival."""
    steps = _STEPS_IF_CHECKED if checked else _STEPS
    gas, thin = jnp.minimum(0.5 * rungs[0].eta_1, _GAS[0]), steps // 4
    stride = (windows[-1].upper - _GAS[1]) * (1 / (steps - thin - 0.5))
    bottoms = [jnp.where(w.present, jnp.maximum(w.lower, FIRST_ETA[True]), 1) for w in windows[1:]]
    tops = [jnp.where(w.present, w.upper - NEAR_TOP * (w.upper - w.lower), 0) for w in windows[:-1]]
    # Between two stiff phases the hull is straight, and a softer one can dip within that gap alone.
    middles = [(rung.eta_1 + rung.eta_2) * 0.5 for rung in rungs]
    end = functools.reduce(jnp.maximum, tops, windows[-1].upper - 0.5 * stride)
    ratio = jnp.exp(jnp.log(_GAS[1] / gas) * (1 / thin))
    start = functools.reduce(jnp.minimum, [*bottoms, gas] if checked else bottoms)
    return _Route(ratio, stride, [*bottoms, *tops, *middles, end], start, end)


def _hull_at(eta: Array, rungs: Sequence[Tangent], states: list[Any]) -> Any:
    """f and μ of the stable phase, or of the common tangent."""
    hull = states[0][:2]
    for (eta_1, eta_2, pressure, mu), denser in zip(rungs, states[1:], strict=True):
        hull = select(eta > eta_2, denser[:2], select(eta > eta_1, (mu * eta - pressure, mu), hull))
    return hull


def _step(
    route: _Route, rungs: Sequence[Tangent], windows: Any, each: list[Evaluator], old: _Progress
) -> _Progress:
    eta, volume = old.trial, divide(1.0, old.trial)
    states = [together(evaluate(eta)) for evaluate in each]
    hull_f, hull_mu = _hull_at(eta, rungs, states)
    lows: list[Any] = [0, *(rung.eta_1 for rung in rungs)]
    highs: list[Any] = [*(rung.eta_2 for rung in rungs), jnp.inf]
    above, behind, falling = [], [], jnp.zeros_like(eta)
    for (f, mu, *curvature), window, low, high in zip(states, windows, lows, highs, strict=True):
        inside = window.present & (eta >= window.lower) & (eta < window.upper)
        rival = inside & ((eta <= low) | (eta > high))
        height = (f - hull_f) * volume
        slope = (mu - hull_mu - height) * volume
        since = jnp.maximum(old.passed, jnp.where(eta > high, high, window.lower))
        above += [~rival | (height > _CLEARANCE), *(~inside | (x > 0) for x in curvature)]
        behind.append(~rival | (height > slope * _BACK * (eta - since)) | (height > _FAR_ABOVE))
        rate = divide(-slope, height)
        falling = jnp.where(rival & (rate > falling), rate, falling)
    onward = _Progress(eta, route.after(eta, _AHEAD / falling))
    new = select(every(behind), onward, old._replace(trial=(old.passed + eta) * 0.5))
    new = new._replace(passed=jnp.where(every(above), new.passed, jnp.nan))
    return together(select(old.passed < route.end, new, old))


def _bears_rounding(phase: Phase, points: Points, window: Stretch, in_single: Evaluator) -> Array:
    """Whether f is the same in single precision. A term in SI units, say, may underflow."""
    eta = (window.lower + window.upper) / 2
    (f,) = evaluator(phase.free_energy, points, order=0)(eta.astype(points.l_over_d.dtype))
    same = jnp.abs(in_single(eta)[0] - f) < _ROUNDING * jnp.abs(f) + _CLEARANCE / 2 * eta
    return same | ~window.present


def is_lowest(phases: Phases, points: Points, rungs: Sequence[Tangent], active: Any) -> Array:
    """Whether every phase stays above the hull, given the transition at each rung of a ladder."""
    checked = not all(phase.trusted for phase in phases)
    single = points.in_float32()  # twice as fast
    windows = [window_of(phase, single, rungs[0].pressure > 0) for phase in phases]
    rungs = [Tangent._make(x.astype("f") for x in rung) for rung in rungs]
    each = [evaluator(phase.free_energy, single, 1 + checked) for phase in phases]
    good = active & every(window.status == Status.OK for window in windows)
    for phase, window, evaluate in zip(phases, windows, each, strict=True):
        if not phase.trusted and points.l_over_d.dtype != single.l_over_d.dtype:
            good &= _bears_rounding(phase, points, window, evaluate)
    route = _route(checked, rungs, windows)
    step = functools.partial(_step, route, rungs, windows, each)
    first = _Progress(jnp.where(good, 0.5 * route.start, jnp.nan), route.start)
    last = iterate(step, first, _MAX_STEPS, lambda walk: walk.passed < route.end)
    return last.passed >= route.end

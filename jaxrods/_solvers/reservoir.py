"""A sample that holds a given amount of a second component, such as a polymer.

Each phase's potential is ω = f + A φ (1 - α), and it holds the component at αφ, where φ is the
concentration in a reservoir. The sample's potential is therefore concave in φ, and what it holds
rises with φ, with a jump wherever three phases coexist. The search brackets φ, and mixes the states
at the bracket's two ends. It calls the diagram's own program at each step.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrods._batches.blocks import iterate
from jaxrods._batches.devices import varying
from jaxrods._batches.fusion import once
from jaxrods._batches.leaves import batch_shape
from jaxrods._batches.points import Points
from jaxrods._batches.programs import Batched
from jaxrods._batches.unpromised import transforming
from jaxrods._phase import Phase
from jaxrods._solvers import implicit
from jaxrods._solvers.diagram import Hull, solve_hull
from jaxrods._solvers.entry import solve
from jaxrods._solvers.equilibrium import place
from jaxrods._solvers.tangent import Tolerances, each_state
from jaxrods._status import Status, first_cause

_MAX_STEPS = 120
_FREE_STEPS = 16  # after these, every other step bisects
_MOST_GROWTH = 4


class Component(NamedTuple):
    """How the second component enters a model."""

    shares: tuple[Phase, ...]  # the phases, with α in the place of their free energy
    leaf: int  # of the parameters, that holds φ
    scale: Callable[[Array, Any], Array]  # A, from L/D and the parameters


class Parts(NamedTuple):
    """Up to three phases in order of η. The last one repeats, with no volume, to fill the rest."""

    phase: tuple[Array, ...]
    eta: tuple[Array, ...]
    fraction: tuple[Array, ...]
    held: tuple[Array, ...]  # αφ
    phi: Array
    pressure: Array
    chemical_potential: Array
    status: Array


class _End(NamedTuple):
    """The sample at one φ, as two phases. The numbers are NaN where its diagram failed."""

    phi: Array
    phase: tuple[Array, ...]
    eta: tuple[Array, ...]
    fraction: tuple[Array, ...]
    alpha: tuple[Array, ...]
    potential: Array  # in units of A
    slope: Array  # of the amount held, against φ
    status: Array

    @property
    def mean_alpha(self) -> Array:
        return self.fraction[0] * self.alpha[0] + self.fraction[1] * self.alpha[1]


class _Bracket(NamedTuple):
    low: _End
    high: _End
    trial: Array
    steps: Array
    done: Array


def _tolerance(x: Array) -> float:
    return Tolerances.of(x).eps ** (2 / 3)


def _start(amount: Any) -> _Bracket:
    """As α ≤ 1, φ is no less than the amount."""
    nan, inf, zero = *np.array([np.nan, np.inf], amount.dtype), np.int32(0)
    low = _End(amount, (zero,) * 2, *[(nan,) * 2] * 3, nan, nan, zero)  # type: ignore[arg-type, call-arg]
    return _Bracket(low, low._replace(phi=inf), amount, zero, np.False_)  # type: ignore[arg-type]


def _sample(
    phases: tuple[Phase, ...], other: Component, points: Points, eta: Array, at: Hull
) -> _End:
    """A flagged transition still guides the search, and counts only if the search ends on it."""
    phi, (tangent, one, two, split, status) = points.leaves[other.leaf], place(eta, at)
    scale = points.vmap(other.scale)
    known = split | (status == Status.OK) | (status == Status.REVERSED)
    index = jnp.stack([one, jnp.where(split, two, one)])
    etas = jnp.where(split[None], jnp.stack(tangent[:2]), eta[None])
    gap = jnp.where(split, etas[1] - etas[0], 1)
    fraction = jnp.stack([jnp.where(split, etas[1] - eta, 1), eta - etas[0]]) / gap[None]
    omega, _, curvature = each_state(phases, index, known[None], etas, points, 2)
    alpha, alpha_slope = each_state(other.shares, index, known[None], etas, points, 1)
    alpha = jnp.where(known[None], alpha, jnp.nan)
    # Each end of a tie line moves with φ at A (α′ - the chord's slope)/ω″.
    pull = jnp.where(split[None], alpha_slope - ((alpha[1] - alpha[0]) / gap)[None], 0)
    slope = (fraction * (alpha + (phi * scale)[None] * pull**2 / curvature)).sum(0)
    pairs: Any = map(tuple, (index, etas, fraction, alpha))
    return _End(phi, *pairs, (fraction * omega).sum(0) / scale, slope, status)  # type: ignore[call-arg]


def _aim(low: _End, high: _End, amount: Array, steps: Array) -> Array:
    """Newton's step from either end, unless it passes the point at which their potentials cross."""
    from_low, from_high = (e.phi + (amount - e.phi * e.mean_alpha) / e.slope for e in (low, high))
    width, jump = high.phi - low.phi, high.mean_alpha - low.mean_alpha
    middle, eps = jnp.sqrt(low.phi) * jnp.sqrt(high.phi), Tolerances.of(amount).eps
    cross = low.phi + (high.potential - low.potential - width * (1 - high.mean_alpha)) / jump
    clear = 16 * eps * (jnp.abs(low.potential) + high.phi) < width * jump
    # Right at a triple point rounding can flag the diagram, so aim a little to one side.
    margin = 0.4 * _tolerance(amount) * low.phi
    cross = jnp.where(clear, cross + jnp.where(cross < middle, margin, -margin), middle)
    aim = jnp.where(from_low < cross, from_low, jnp.where(from_high > cross, from_high, cross))
    aim = jnp.where((steps > _FREE_STEPS) & (steps % 2 == 0) & (high.phi < jnp.inf), middle, aim)
    return jnp.clip(aim, low.phi + margin, jnp.minimum(high.phi - margin, _MOST_GROWTH * low.phi))


@functools.partial(Batched, lengths=(1024,))
def _narrow(
    phases: tuple[Phase, ...],
    other: Component,
    points: Points,
    eta: Array,
    amount: Array,
    hull: Hull,
    old: _Bracket,
) -> _Bracket:
    """One step. A diagram fails where φ is high, so a failure counts as an upper bound."""
    points = points.with_leaves({other.leaf: old.trial})
    new, tolerance = _sample(phases, other, points, eta, hull), _tolerance(amount)
    excess = new.phi * new.mean_alpha - amount
    hit = jnp.abs(excess) <= tolerance * amount
    low, high = (
        jax.tree.map(functools.partial(jnp.where, side | hit), new, end)
        for side, end in ((excess < 0, old.low), (~(excess < 0), old.high))
    )
    least = jnp.where(jnp.isnan(high.mean_alpha), tolerance**0.5, tolerance)
    done = ~(high.phi - low.phi > least * low.phi)
    trial = jnp.where(done, old.trial, _aim(low, high, amount, old.steps))
    bracket = _Bracket(low, high, trial, old.steps + 1, done)
    return jax.tree.map(functools.partial(jnp.where, old.done), old, bracket)


def _search(
    phases: tuple[Phase, ...], other: Component, slots: int, l_over_d: Any, params: Any, given: Any
) -> _Bracket:
    def step(old: _Bracket) -> _Bracket:
        leaves, treedef = jax.tree.flatten(params)
        leaves[other.leaf] = old.trial
        hull = solve_hull(phases, slots, l_over_d, jax.tree.unflatten(treedef, leaves))
        arrays = given | {"hull": hull, "old": old}
        return solve(_narrow, phases, other, l_over_d=l_over_d, params=params, arrays=arrays)

    bracket, shape = _start(given["amount"]), batch_shape(params, **given, l_over_d=l_over_d)
    if transforming():
        bracket = jax.tree.map(lambda x: jnp.broadcast_to(x, shape), bracket)
        bracket = varying(bracket, (l_over_d, params, given))
        return iterate(step, bracket, _MAX_STEPS, lambda bracket: ~bracket.done)
    for _ in range(_MAX_STEPS):
        if jax.device_get(bracket.done).all():
            break
        bracket = step(bracket)
    return bracket


_traced_search = jax.jit(_search, static_argnums=(0, 1, 2))


def _at_most_three(fraction: Array, eta: Array, alpha: Array) -> Array:
    """Where four phases coexist their shares are not unique, so one is traded for the others."""
    (x_1, x_2, x_3), (y_1, y_2, y_3) = (
        [jnp.roll(v, k, 0) for k in (1, 2, 3)] for v in (eta, alpha)
    )
    areas = (x_2 - x_1) * (y_3 - y_1) - (x_3 - x_1) * (y_2 - y_1)
    trade = areas * jnp.array([1, -1, 1, -1], areas.dtype)[:, None]
    reach = jnp.where(trade > 0, fraction / trade, jnp.inf)
    most = reach.min(0, keepdims=True)
    traded = jnp.where(
        jnp.arange(4)[:, None] == reach.argmin(0, keepdims=True), 0, fraction - most * trade
    )
    return jnp.where((fraction > 0).all(0, keepdims=True), traded, fraction)


def _mixed(low: _End, high: _End, amount: Array) -> tuple[Array, Array, Array, Array]:
    """The blend of both ends that holds the amount: φ, and the phase, η and share of each part."""
    below, above = (end.phi * end.mean_alpha for end in (low, high))
    apart = (high.phi > low.phi) & (above > below)
    # Between ends that all but agree the weight is noise, so all its uses must see the same.
    weight = once(jnp.clip(jnp.where(apart, (amount - below) / (above - below), 0), 0, 1))
    phase, eta, alpha = (jnp.stack(low[k] + high[k]) for k in (1, 2, 4))  # type: ignore[operator]
    shares = [x * (1 - weight) for x in low.fraction] + [x * weight for x in high.fraction]
    # A phase that both ends have is one part.
    near = jnp.abs(eta[:, None] - eta[None]) < _tolerance(amount) ** 0.5 * eta[None]
    first = jnp.argmax(near & (phase[:, None] == phase[None]), axis=0)
    merged = jnp.where(first[None] == jnp.arange(4)[:, None, None], jnp.stack(shares)[None], 0)
    fraction = merged.sum(1)
    eta, alpha = ((merged * x[None]).sum(1) / fraction for x in (eta, alpha))
    fraction = _at_most_three(fraction, eta, alpha)
    order = jnp.argsort(jnp.where(fraction > 0, eta, jnp.inf), axis=0)
    parts, count = jnp.arange(3)[:, None], (fraction > 0).sum(0, keepdims=True)
    order = jnp.take_along_axis(order, jnp.minimum(parts, count - 1), 0, mode="clip")
    phase, eta, fraction = (jnp.take_along_axis(x, order, 0) for x in (phase, eta, fraction))
    return (
        low.phi + weight * (high.phi - low.phi),
        phase,
        eta,
        jnp.where(parts < count, fraction, 0),
    )


def _unpacked(
    phases: tuple[Phase, ...], other: Component, x: Array, phase: Array, near: Array, points: Points
) -> tuple[Array, ...]:
    """η, the share, αφ, Π and μ of each part, from x = (ln(η/near), the shares, φ)."""
    eta, points = near * jnp.exp(x[:3]), points.with_leaves({other.leaf: x[6]})
    omega, mu = each_state(phases, phase, phase >= 0, eta, points, 1)
    alpha, _ = each_state(other.shares, phase, phase >= 0, eta, points, 1)
    return eta, x[3:6], alpha * x[6:], eta * mu - omega, mu


def _equations(
    phases: tuple[Phase, ...], other: Component, x: Array, totals: Array, present: Array, *at: Any
) -> Array:
    """Equal Π and μ, and the totals of volume, rods and component. An absent part is a copy."""
    eta, fraction, held, pressure, mu = _unpacked(phases, other, x, *at)
    sums = jnp.stack([fraction.sum(0), (fraction * eta).sum(0), (fraction * held).sum(0)])
    mechanical = jnp.where(present[1:], pressure[1:] - pressure[:-1], fraction[1:])
    chemical = jnp.where(present[1:], mu[1:] - mu[:-1], x[1:3] - x[:2])
    return jnp.concatenate([mechanical, chemical, sums - totals])


def _vouched_for(end: _End, other: _End) -> Array:
    """Beside a very dilute gas the pressure is too near 0 for its digits, but the η are sound."""
    return (end.status == Status.IMPRECISE) & (end.mean_alpha >= 0) & (other.status == Status.OK)


@functools.partial(Batched, lengths=(1024,))
def _parts(
    phases: tuple[Phase, ...],
    other: Component,
    points: Points,
    eta: Array,
    amount: Array,
    bracket: _Bracket,
) -> Parts:
    low, high = bracket[:2]
    phi, phase, near, fraction = _mixed(low, high, amount)
    status = first_cause(
        (~(amount >= 0) | jnp.isinf(amount), Status.INVALID_INPUT),
        (~bracket.done, Status.NOT_CONVERGED),
        *(
            ((end.status != Status.OK) & ~_vouched_for(end, by), end.status)
            for end, by in ((high, low), (low, high))
        ),
        (jnp.isnan(near + fraction).any(0), Status.INVALID_INPUT),
        (jnp.abs(fraction.sum(0) - 1) > 100 * _tolerance(amount), Status.IMPRECISE),
    )
    ok = status == Status.OK
    x = jnp.where(ok[None], jnp.concatenate([jnp.zeros_like(near), fraction, phi[None]]), 0)
    at = jnp.where(ok[None], phase, -1), jnp.where(ok[None], near, 0.5), points
    totals = jnp.stack([jnp.ones_like(eta), eta, amount])
    x = implicit.root(
        functools.partial(_equations, phases, other), x, ok, totals, fraction > 0, *at
    )
    *each, pressure, mu = (
        jnp.where(ok[None], v, jnp.nan) for v in _unpacked(phases, other, x, *at)
    )
    columns: Any = map(tuple, (at[0], *each))
    # The most dilute part keeps the digits of a low pressure.
    return Parts(*columns, jnp.where(ok, x[6], jnp.nan), pressure[0], mu[0], status)  # type: ignore[call-arg]


def solve_parts(
    phases: tuple[Phase, ...],
    other: Component,
    slots: int,
    l_over_d: Any,
    params: Any,
    eta: Any,
    amount: Any,
) -> Parts:
    """What a sample separates into. The φ among the parameters is ignored."""
    arrays = {"eta": eta, "amount": amount}

    def parts(bracket: _Bracket, ahead: bool = False) -> Any:
        at = {"l_over_d": l_over_d, "params": params, "arrays": arrays | {"bracket": bracket}}
        return solve(_parts, phases, other, **at, ahead=ahead)

    if transforming():
        given = lax.stop_gradient((l_over_d, params, arrays))
        return parts(_traced_search(phases, other, slots, *given))
    parts(_start(amount), ahead=True)
    return parts(_search(phases, other, slots, l_over_d, params, arrays))

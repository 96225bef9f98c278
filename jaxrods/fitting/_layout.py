"""A dataset as the arrays that the compiled model takes.

A pressure row is one state, and a coexistence row is two that are each other's partner. States are
grouped by phase, so each free energy sees only its own, and padded, so that datasets of about the
same size share one compilation.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxrods._phase import Phase, in_words, l_over_d_range
from jaxrods.data._dataset import Coexistence, Dataset, Floats, Strings
from jaxrods.fitting._errors import Errors
from jaxrods.fitting._survey import diagram_at

Indices = NDArray[np.intp]

_PADDING = 64
_QUANTITIES = np.array(["eta_1", "eta_2", "pressure"])


class States(NamedTuple):
    """Flat arrays, in which each phase has a stretch of the same length."""

    l_over_d: Any
    eta: Any  # as measured, or else a guess
    pressure: Any  # 0 if not measured
    measured: Any  # whether η was
    side: Any  # 1 for the less dense of a pair, -1 for the denser, 0 for a pressure row
    partner: Any
    eta_variance: Any
    pressure_variance: Any


class Measurements(NamedTuple):
    """One entry for each number to be matched: pressure rows first, then coexistence rows."""

    row: Indices
    origin: Strings
    l_over_d: Floats
    phase: Strings  # or a pair such as "I-N"
    quantity: Strings
    value: Floats
    pressure: Floats  # of the row
    floor: Floats  # the model's own error
    left_out: Strings  # why, or ""


@dataclasses.dataclass(frozen=True)
class Layout:
    """`slots` places the measurements that are `used` among the residuals of η and then Π."""

    phases: tuple[Phase, ...]  # only those with data
    states: States
    measurements: Measurements
    used: NDArray[np.bool_]
    slots: Indices

    def gather(self, values: Any, fill: Any = np.nan) -> Any:
        """A value for each measurement, from one for each slot."""
        values = np.asarray(values)
        table = np.full((len(self.used), *values.shape[1:]), fill, values.dtype)
        table[self.used] = values[self.slots]
        return table

    def scatter(self, weights: Floats) -> Floats:
        """A weight for each slot, from one for each measurement on the last axis."""
        table = np.zeros((*weights.shape[:-1], 2 * len(self.states.eta)))
        table[..., self.slots] = weights[..., self.used]
        return table


def _index(labels: Strings, phases: tuple[Phase, ...]) -> Indices:
    names = {phase.name.lower(): k for k, phase in enumerate(phases)}
    kinds, which = np.unique(labels, return_inverse=True)
    return np.array([names.get(kind.lower(), -1) for kind in kinds], np.intp)[which]


def _in_order(pairs: Coexistence, phases: tuple[Phase, ...]) -> Coexistence:
    """The less ordered phase first, or if that is not known, the less dense."""
    ranks = np.array([np.nan if p.rank is None else p.rank for p in phases])
    rise = ranks[_index(pairs.phase_2, phases)] - ranks[_index(pairs.phase_1, phases)]
    swap = np.where(np.abs(rise) > 0, rise < 0, pairs.eta_1 > pairs.eta_2)
    columns = dict(vars(pairs))
    for one, two in (("phase_1", "phase_2"), ("eta_1", "eta_2"), ("eta_1_err", "eta_2_err")):
        a, b = columns[one], columns[two]
        columns[one], columns[two] = np.where(swap, b, a), np.where(swap, a, b)
    return Coexistence(**columns)


def _guesses(pairs: Coexistence, params: Any, phases: tuple[Phase, ...]) -> tuple[Floats, Floats]:
    """Where to look for densities that were not measured."""
    one, two = _index(pairs.phase_1, phases), _index(pairs.phase_2, phases)
    convex = np.array([phase.convex for phase in phases])
    eta_1 = np.where(one == two, 1e-3, np.nan_to_num(pairs.eta_2, nan=0.5))
    eta_2 = np.where(one == two, 0.7, np.nan_to_num(pairs.eta_1, nan=0.5))
    # A van der Waals loop has two branches at one pressure. The stable diagram says which.
    blind = ~convex[one] & np.isnan(pairs.eta_1) | ~convex[two] & np.isnan(pairs.eta_2)
    if blind.any():
        diagram = diagram_at(pairs.l_over_d[blind], params, phases)
        match = (diagram.phase_1 == one[blind, None]) & (diagram.phase_2 == two[blind, None])
        match &= diagram.transition_ok
        for guess, found in ((eta_1, diagram.eta_1), (eta_2, diagram.eta_2)):
            first = found[np.arange(len(found)), np.argmax(match, axis=1)]
            guess[blind] = np.where(match.any(axis=1), first, guess[blind])
    return eta_1, eta_2


def _why_left_out(
    phases: tuple[Phase, ...], l_over_d: Floats, one: Indices, two: Indices, twice: Any
) -> Strings:
    low, high = l_over_d_range(phases)
    return np.select(
        [(l_over_d < low) | (l_over_d > high), (one < 0) | (two < 0), twice],
        [
            f"L/D is outside {in_words(low, high)}",
            "the model has no such phase",
            "a convex phase cannot coexist with itself",
        ],
        "",
    )


def _pack(phase: Indices, keep: Any, states: States) -> tuple[list[int], States, Indices]:
    """The phases that have states, the states in their order, and where each one went."""
    members = {k: np.flatnonzero(keep & (phase == k)) for k in np.unique(phase[keep]).tolist()}
    length = -(-max(map(len, members.values())) // _PADDING) * _PADDING
    place = np.zeros(len(phase), np.intp)
    for n, indices in enumerate(members.values()):
        place[indices] = n * length + np.arange(len(indices))
    # Padding repeats real states, so it adds no iterations and no NaN.
    source = np.concatenate([np.resize(indices, length) for indices in members.values()])
    packed = States(*(x[source] for x in states._replace(partner=place[states.partner])))
    return list(members), packed, place


def lay_out(data: Dataset, params: Any, phases: tuple[Phase, ...], errors: Errors) -> Layout:
    """Arrange data whose phases have been assigned."""
    single, pairs = data.pressures, _in_order(data.coexistence, phases)
    n, m = len(single), len(pairs)
    if not n + m:
        raise ValueError("the data has no rows")

    def by_state(of_single: Any, of_one: Any, of_two: Any = None) -> Any:
        return np.concatenate([of_single, of_one, of_one if of_two is None else of_two])

    alone, one, two = (_index(x, phases) for x in (single.phase, pairs.phase_1, pairs.phase_2))
    twice = (one == two) & np.array([phase.convex for phase in phases])[one]
    why_single = _why_left_out(phases, single.l_over_d, alone, alone, np.zeros(n, bool))
    why_pair = _why_left_out(phases, pairs.l_over_d, one, two, twice)
    why = by_state(why_single, why_pair)
    if (why != "").all():
        first = by_state(single.origin, pairs.origin)[0]
        raise ValueError(f"no row can be fitted; at {first}, {why[0]}")

    side = by_state(np.zeros(n), np.ones(m), -np.ones(m))
    eta = by_state(single.eta, pairs.eta_1, pairs.eta_2)
    pressure = by_state(single.pressure, pairs.pressure)
    eta_err = np.nan_to_num(by_state(single.eta_err, pairs.eta_1_err, pairs.eta_2_err))
    pressure_err = np.nan_to_num(by_state(single.pressure_err, pairs.pressure_err))
    imposed = (side == 0) & (pressure_err > 0)
    eta_err = np.where((eta_err > 0) | imposed, eta_err, errors.eta * eta)
    pressure_err = np.where(
        (pressure_err > 0) | (side == 0), pressure_err, errors.pressure * pressure
    )
    eta_floor = errors.model_eta * eta
    pressure_floor = errors.model_pressure * pressure * (side != 0)

    state = np.arange(n + 2 * m)
    present, states, place = _pack(
        by_state(alone, one, two),
        why == "",
        States(
            l_over_d=by_state(single.l_over_d, pairs.l_over_d),
            eta=np.where(np.isnan(eta), by_state(eta[:n], *_guesses(pairs, params, phases)), eta),
            pressure=np.nan_to_num(pressure),
            measured=~np.isnan(eta),
            side=side,
            partner=state + m * side.astype(np.intp),
            eta_variance=np.nan_to_num(eta_err**2 + eta_floor**2, nan=1),
            pressure_variance=np.nan_to_num(pressure_err**2 + pressure_floor**2, nan=1),
        ),
    )

    pair, column = np.nonzero(~np.isnan(np.stack([pairs.eta_1, pairs.eta_2, pairs.pressure], 1)))
    row = np.concatenate([state[:n], n + pair])
    owner = np.concatenate([state[:n], n + pair + m * (column == 1)])
    is_pressure = np.concatenate([np.zeros(n, bool), column == 2])
    transitions = np.strings.add(np.strings.add(pairs.phase_1, "-"), pairs.phase_2)
    measurements = Measurements(
        row=row,
        origin=by_state(single.origin, pairs.origin)[row],
        l_over_d=by_state(single.l_over_d, pairs.l_over_d)[row],
        phase=by_state(single.phase, transitions)[row],
        quantity=np.concatenate([np.full(n, "eta"), _QUANTITIES[column]]),
        value=np.where(is_pressure, pressure[owner], eta[owner]),
        pressure=pressure[owner],
        floor=np.where(is_pressure, pressure_floor[owner], eta_floor[owner]),
        left_out=why[row],
    )
    used = measurements.left_out == ""
    slots = (place[owner] + len(states.eta) * is_pressure)[used]
    return Layout(tuple(phases[k] for k in present), states, measurements, used, slots)

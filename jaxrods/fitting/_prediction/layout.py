"""Rows as the arrays that the compiled model takes.

A pressure row is one state, and any other row is two that are each other's partner. States are
grouped by phase, so each free energy sees only its own, and padded, so that datasets of about the
same size share one compilation.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from jaxrods._phase import Phase, in_words
from jaxrods.data._dataset import Floats, Strings
from jaxrods.fitting._inputs.errors import Errors
from jaxrods.fitting._inputs.parameters import diagram_at
from jaxrods.fitting._inputs.rows import (
    COEXISTENCE,
    PRESSURE,
    RIVAL,
    STABILITY,
    Indices,
    Mask,
    Rows,
    phase_indices,
)
from jaxrods.fitting._prediction.rivals import rivals

_PADDING = 64
_NOISE = 2.5  # stated errors by which two coexisting densities may be the wrong way round

SWAPPED = "the more ordered phase is given as the less dense, so the phases seem to be swapped"
TWICE = "a phase is paired with itself, which only a phase with a van der Waals loop can be"
_NO_ROOM = "a trial had no room for it"


class States(NamedTuple):
    """Flat arrays, in which each phase has a stretch of the same length."""

    l_over_d: Any
    eta: Any  # as measured, or else a guess
    pressure: Any  # 0 if not measured
    measured: Any  # whether η was
    side: Any  # 1 for the less dense of a coexistence, -1 for the denser, and otherwise 0
    compared: Any  # whether its μ is measured from its partner's
    rival: Any  # whether its μ must only lie above that of its partner's binodal
    partner: Any
    real: Any  # false in the stretch of a phase that has no rows
    carried: Any  # the variance of a pressure that is imposed
    # Two slots for each state: η, and then Π if it coexists and otherwise μ.
    target: Any
    variance: Any
    floor: Any  # the model's own part of the variance


class Measurements(NamedTuple):
    """One entry for each number to be matched, in the order of `Loss.residuals`."""

    row: Indices
    quantity: Strings
    value: Floats


@dataclasses.dataclass(frozen=True)
class Layout:
    """`slots` places the measurements that are `used` among the model's residuals."""

    phases: tuple[Phase, ...]
    states: States
    rows: Rows  # with the less dense phase of a coexistence first
    left_out: Strings  # for each row: why, or ""
    measurements: Measurements
    used: Mask
    slots: Indices
    rival_slots: Indices
    hosts: Indices  # the row that each rival belongs to
    weights: Floats  # of each measurement in the loss

    @property
    def length(self) -> int:
        """Of one phase's stretch."""
        return len(self.states.eta) // len(self.phases)

    def gather(self, values: Any, fill: Any = np.nan) -> Any:
        """A value for each measurement, from one for each slot."""
        values = np.asarray(values)
        table = np.full((len(self.used), *values.shape[1:]), fill, values.dtype)
        table[self.used] = values[self.slots]
        return table

    def beside(self, values: Any) -> Any:
        """The same, but always from the second slot of the measurement's state."""
        return self.gather(np.tile(values[len(self.states.eta) :], 2))

    def scatter(self, weights: Floats) -> Floats:
        """A weight for each slot, from one for each measurement on the last axis."""
        table = np.zeros((*weights.shape[:-1], 2 * len(self.states.eta)))
        table[..., self.slots] = (weights * self.weights)[..., self.used]
        of_row = np.unique(self.measurements.row, return_index=True)[1]
        table[..., self.rival_slots] = weights[..., of_row[self.hosts]]
        return table

    def per_row(self, values: Any) -> Any:
        """The sum over each row's measurements."""
        return np.bincount(self.measurements.row, values, len(self.left_out))


def _in_order(rows: Rows, phases: tuple[Phase, ...]) -> tuple[Rows, Indices, Mask]:
    """The less ordered phase first, or if that is not known, the less dense.

    Also returns the phases' indices, and the rows in which the two orders disagree beyond doubt.
    """
    index, paired = phase_indices(rows.phase, phases), rows.kind == COEXISTENCE
    ranks = np.array([*(np.nan if p.rank is None else p.rank for p in phases), np.nan])
    rise, gap = ranks[index[1]] - ranks[index[0]], rows.eta[1] - rows.eta[0]
    # Noise can reverse a narrow gap, but not most gaps, nor name the denser phase first.
    noise = _NOISE * np.hypot(*np.nan_to_num(rows.eta_err))
    swapped = rise * gap < 0
    if swapped.sum() <= max(2, paired.sum() / 2):
        swapped &= np.isin(rows.l_over_d, rows.l_over_d[swapped & ((rise < 0) | (-gap > noise))])
    turn = paired & np.where(np.abs(rise) > 0, rise < 0, gap < 0)
    phase, eta, eta_err, index = (
        np.where(turn, x[::-1], x) for x in (rows.phase, rows.eta, rows.eta_err, index)
    )
    return rows._replace(phase=phase, eta=eta, eta_err=eta_err), index, swapped


def _why_left_out(rows: Rows, index: Indices, swapped: Mask, phases: tuple[Phase, ...]) -> Strings:
    ranges = np.array([phase.l_over_d_range for phase in phases])[index]
    outside = (rows.l_over_d < ranges[..., 0]) | (rows.l_over_d > ranges[..., 1])
    words = np.array([f"L/D is outside {in_words(*p.l_over_d_range)}" for p in phases])[index]
    convex = np.array([phase.convex for phase in phases])[index[0]]
    twice = (index[0] == index[1]) & np.where(convex, rows.kind != PRESSURE, rows.kind == STABILITY)
    return np.select(
        [(index < 0).any(axis=0), *outside, twice, swapped],
        ["the model has no such phase", *words, TWICE, SWAPPED],
        "",
    )


def _guesses(rows: Rows, index: Indices, params: Any, phases: tuple[Phase, ...]) -> Floats:
    """Where to look for densities that were not measured."""
    eta = np.where(index[0] == index[1], [[1e-3], [0.7]], np.nan_to_num(rows.eta[::-1], nan=0.5))
    # A van der Waals loop has two branches at one pressure. The stable diagram says which.
    convex = np.array([*(phase.convex for phase in phases), True])
    blind = (~convex[index] & np.isnan(rows.eta)).any(axis=0) & (rows.kind == COEXISTENCE)
    if blind.any():
        diagram, (one, two) = diagram_at(rows.l_over_d[blind], params, phases), index[:, blind]
        match = (diagram.phase_1 == one[:, None]) & (diagram.phase_2 == two[:, None])
        match &= diagram.transition_ok
        found = np.stack([diagram.eta_1, diagram.eta_2])[:, range(len(one)), match.argmax(axis=1)]
        eta[:, blind] = np.where(match.any(axis=1), found, eta[:, blind])
    return np.where(np.isnan(rows.eta), eta, rows.eta)


def _states(rows: Rows, guesses: Floats, errors: Errors) -> States:
    """Shaped (side, row), and (slot, side, row) where there are slots. Partners are not set."""
    kinds = PRESSURE, COEXISTENCE, STABILITY, RIVAL
    single, paired, compared, rival = (rows.kind == kind for kind in kinds)
    eta, pressure = guesses, np.nan_to_num(rows.pressure)
    eta_err, pressure_err, mu_err = map(
        np.nan_to_num, (rows.eta_err, rows.pressure_err, rows.mu_err)
    )
    carried = np.where(paired, 0, pressure_err**2)
    eta_err = np.where((eta_err > 0) | (carried > 0), eta_err, errors.eta * eta)
    pressure_err = np.where(pressure_err > 0, pressure_err, errors.pressure * pressure)
    mu_err = np.where(mu_err > 0, mu_err, errors.chemical_potential)
    mu_floor = np.where(
        single, errors.model_eta * pressure / eta[0], errors.model_delta_mu * compared
    )

    def slots(of_eta: Floats, of_pressure: Floats, of_mu: Floats) -> Floats:
        return np.stack(np.broadcast_arrays(of_eta, np.where(paired, of_pressure, of_mu)))

    floor = slots(errors.model_eta * eta, errors.model_pressure * pressure, mu_floor) ** 2
    stated = slots(eta_err, np.where(pressure > 0, pressure_err, 1), mu_err) ** 2
    side = np.array([[1.0], [-1.0]]) * paired
    measured = ~np.isnan(rows.eta)
    each = rows.l_over_d, eta, pressure, measured, side, compared, rival, 0, True, carried
    target = slots(eta, pressure, np.nan_to_num(rows.mu))
    return States._make([*np.broadcast_arrays(*each), target, stated + floor, floor])


def _measurements(rows: Rows) -> tuple[Measurements, Indices, Indices]:
    """Also the side and the slot of each."""
    values = np.stack([*rows.eta, np.where(rows.kind == COEXISTENCE, rows.pressure, np.nan)], 1)
    row, column = np.nonzero(~np.isnan(values))
    (more,) = np.nonzero(~np.isnan(rows.mu))
    names = np.array(["eta_1", "eta_2", "pressure"])[column]
    names = np.where(rows.kind[row] == PRESSURE, "eta", names)
    compared = rows.kind[more] == STABILITY
    measurements = Measurements(
        np.append(row, more),
        np.append(names, np.where(compared, "delta_mu", "chemical_potential")),
        np.append(values[row, column], rows.mu[more]),
    )
    side, slot = np.append(column == 1, compared), np.append(column == 2, more >= 0)
    return measurements, side.astype(np.intp), slot.astype(np.intp)


def _balanced(rows: Rows, kept: Mask) -> Floats:
    """Weights with which the pressure rows together count for no more than the transitions.

    A model's error is smooth, so many pressures along one branch say little more than a few.
    """
    single, paired = (np.sum(kept & (rows.kind == kind)) for kind in (PRESSURE, COEXISTENCE))
    return np.where(rows.kind == PRESSURE, paired / single if 0 < paired < single else 1, 1.0)


def _overflow(index: Indices, present: Mask, length: int, first: Mask) -> Mask:
    """The rows to leave out so that no phase has more states than `length`."""
    order = np.argsort(~first, kind="stable")
    states = np.where(present, index, -1)[:, order].T.ravel()
    over = np.zeros(len(states), bool)
    for k in range(index.max() + 1):
        over[np.flatnonzero(states == k)[length:]] = True
    return (over[::2] | over[1::2])[np.argsort(order)]


def lay_out(
    rows: Rows,
    params: Any,
    phases: tuple[Phase, ...],
    errors: Errors,
    *,
    stable: bool = False,
    every_phase: bool = False,
    room: tuple[int, Mask] | None = None,
) -> Layout:
    """Arrange rows whose phases have been assigned.

    Args:
        stable: give each coexistence its rivals.
        every_phase: give a stretch also to the phases that have no rows.
        room: the length of a stretch, and the rows that have the first claim to it.
    """
    rows, index, swapped = _in_order(rows, phases)
    why = _why_left_out(rows, index, swapped, phases)
    sides = np.stack([rows.kind >= 0, rows.kind != PRESSURE])
    if room:
        why = np.where(_overflow(index, sides & (why == ""), *room), _NO_ROOM, why)
    elif (why != "").all():
        raise ValueError(f"no row can be fitted; at {rows.origin[0]}, {why[0]}")
    others, their_index, hosts = rivals(rows, index, stable & (why == ""), phases)
    every = Rows(*(np.concatenate(pair, axis=-1) for pair in zip(rows, others, strict=True)))
    index = np.hstack([np.where(sides & (why == ""), index, -1), their_index])
    members = [np.flatnonzero(index == k) for k in range(len(phases))]
    length = room[0] if room else -(-max(map(len, members)) // _PADDING) * _PADDING
    kept = [k for k, states in enumerate(members) if every_phase or len(states)]

    place = np.zeros(index.shape, np.intp)
    for n, k in enumerate(kept):
        place.flat[members[k]] = n * length + np.arange(len(members[k]))
    partner = np.where(index[1] < 0, place, place[::-1])
    partner[0, len(why) :] = place[0, hosts]
    states = _states(every, _guesses(every, index, params, phases), errors)._replace(
        partner=partner
    )
    # Padding repeats real states, so it adds no iterations and no NaN.
    source = np.concatenate([np.resize(members[k], length) for k in kept])
    states = States(*(x.reshape(-1, index.size)[:, source].ravel() for x in states))
    states = states._replace(real=np.repeat([len(members[k]) > 0 for k in kept], length))

    measurements, side, slot = _measurements(rows)
    used = why[measurements.row] == ""
    slots = (place[side, measurements.row] + len(source) * slot)[used]
    model, rival_slots = tuple(phases[k] for k in kept), len(source) + place[0, len(why) :]
    weights = (_balanced(rows, why == "") if stable else np.ones(len(why)))[measurements.row]
    return Layout(model, states, rows, why, measurements, used, slots, rival_slots, hosts, weights)

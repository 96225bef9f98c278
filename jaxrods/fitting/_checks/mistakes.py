"""The usual mistakes in a table: how to undo each, and which rows would share it."""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxrods._phase import Phase
from jaxrods.data import _units
from jaxrods.data._dataset import Strings
from jaxrods.fitting._inputs.rows import PRESSURE, STABILITY, Indices, Mask, Rows, phase_indices

_PRESSURES = {"PD3/kT": "PD³/kT", _units.Z: "the compressibility factor Z"}
_DENSITIES = {
    "rhoD3": "the number density ρD³",
    "rho/rho_cp": "relative to close packing",
    "rhoL2Dpi/4": "Onsager's concentration c",
}


class Evidence(NamedTuple):
    """What it takes to name a mistake."""

    rms: float  # of its rows' residuals, as they are given
    gain: float  # in χ² when it is undone, at one L/D
    share: float  # of its rows' χ², that this gain must be


_UNIT = Evidence(2.0, 25.0, 0.5)
# The caps move η by a few per cent, which is not much more than a model's own error.
_CAPS = Evidence(1.5, 15.0, 0.25)
_PHASE = Evidence(2.5, 45.0, 0.6)
# Among rows that are picked for fitting another phase, chance improves most.
PICKED = Evidence(4.2, 45.0, 0.8)
LEAST = _CAPS


class Mistake(NamedTuple):
    """One way in which rows may be wrong."""

    claim: str  # what is true of the rows if they are
    corrected: Rows
    applies: Mask
    needs: Evidence = _UNIT
    side: int | None = None  # that has the wrong phase. Unlike a unit, this can befall single rows.

    def in_words(self, chosen: Mask, given: Rows) -> str:
        old, new = (rows.phase[self.side or 0, chosen][0] for rows in (given, self.corrected))
        return self.claim.format(old=old, new=new)


def _of_units(rows: Rows) -> Iterator[Mistake]:
    for unit, words in _PRESSURES.items():
        factor = _units.factor(unit, rows.l_over_d, rows.eta[0])
        applies = (rows.kind == PRESSURE) if unit == _units.Z else ~np.isnan(rows.pressure)
        for power, claim in (
            (1, f"their pressures were {words} (--pressure-unit {unit})"),
            (-1, f"their pressures were Πv₀/kT already, and not {words}"),
        ):
            pressure, error = (x * factor**power for x in (rows.pressure, rows.pressure_err))
            yield Mistake(claim, rows._replace(pressure=pressure, pressure_err=error), applies)

    def scaled(claim: str, factor: Any) -> Mistake:
        corrected = rows._replace(eta=rows.eta * factor, eta_err=rows.eta_err * factor)
        return Mistake(claim, corrected, (rows.eta[0] > 0) | (rows.eta[1] > 0))

    for unit, words in _DENSITIES.items():
        factor = _units.factor(unit, rows.l_over_d, rows.eta[0])
        yield scaled(f"their densities were {words} (--density-unit {unit})", factor)
    volume = _units.factor("rhoD3", rows.l_over_d, rows.eta[0])
    yield scaled("their densities were volume fractions already, and not ρD³", 1 / volume)
    yield scaled("their densities were volume fractions already, and not per cent", 100)


def _of_phases(rows: Rows, phases: tuple[Phase, ...]) -> Iterator[Mistake]:
    """Moving every row on by the same number of phases tries them all, in stretches that fit."""
    names, index = np.array([phase.name for phase in phases]), phase_indices(rows.phase, phases)
    single, known = rows.kind == PRESSURE, (index >= 0).all(axis=0)
    claim = "the phase given as {old} were {new}"
    for shift in range(1, len(phases)):
        other = names[(index + shift) % len(phases)]
        yield Mistake(claim, rows._replace(phase=other), known & single, _PHASE, 0)
        for side in range(2):
            phase = np.where(np.arange(2)[:, None] == side, other, rows.phase)
            yield Mistake(claim, rows._replace(phase=phase), known & ~single, _PHASE, side)
    yield Mistake("their two phases were swapped", rows._replace(phase=rows.phase[::-1]), ~single)


def mistakes(rows: Rows, phases: tuple[Phase, ...]) -> list[Mistake]:
    caps = "their lengths included the caps, so that L/D is 1 less"
    with np.errstate(divide="ignore", invalid="ignore"):  # spheres have no Onsager concentration
        found = [
            *_of_units(rows),
            # A difference in μ is too slight a witness: the model's own error in it is as large.
            Mistake(caps, rows._replace(l_over_d=rows.l_over_d - 1), rows.kind != STABILITY, _CAPS),
            *_of_phases(rows, phases),
        ]
    return [mistake for mistake in found if mistake.applies.any()]


def impossible(rows: Rows) -> Mask:
    return (rows.l_over_d < 0) | (rows.eta >= 1).any(axis=0)


def _numbered(*columns: Any) -> Indices:
    """The same number for rows that agree in all these columns."""
    codes = (np.unique(column, return_inverse=True)[1] for column in columns)
    pair = lambda x, y: np.unique(x * (y.max() + 1) + y, return_inverse=True)[1]  # noqa: E731
    return functools.reduce(pair, codes)


def _series(rows: Rows, table: Indices) -> Indices:
    """0 for a table's first series at some L/D, and 1 more each time it starts again."""
    found, last = [], {}  # type: ignore[var-annotated]
    columns = table, rows.l_over_d, rows.kind, rows.pressure, *rows.phase
    for number, l_over_d, kind, pressure, *phases in zip(
        *(x.tolist() for x in columns), strict=True
    ):
        count, seen, before = last.get((number, l_over_d), (0, [], 0))
        if phases in seen and (kind != PRESSURE or pressure < before / 3):
            count, seen = count + 1, []
        last[number, l_over_d] = count, seen if phases in seen else [*seen, phases], pressure
        found.append(count)
    return np.array(found)


class Sources(NamedTuple):
    """Ways to divide the rows into groups that may have come from one source."""

    wide: tuple[Indices, ...]  # all rows, each file and each table
    lengths: Indices
    series: Indices  # within a table and an L/D

    @classmethod
    def of(cls, rows: Rows) -> "Sources":
        file = _numbered(np.strings.rpartition(rows.origin, ":")[0])
        table, lengths = _numbered(file, rows.kind), _numbered(rows.l_over_d)
        return cls(
            (0 * file, file, table), lengths, _numbered(lengths, table, _series(rows, table))
        )

    def split_by(self, labels: Strings) -> "Sources":
        *wide, lengths, series = (_numbered(x, labels) for x in (*self.wide, *self[1:]))
        return Sources(tuple(wide), lengths, series)

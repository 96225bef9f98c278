"""Tell apart the series that stand side by side in one table."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from jaxrods.data import _numbers, _units
from jaxrods.data._errors import DataError, quote
from jaxrods.data._names import MEASURED, STATED_LENGTH, Meanings, key
from jaxrods.data._numbers import sample
from jaxrods.data._options import Options
from jaxrods.data._table import Statement, Table


@dataclass(frozen=True)
class Series:
    own: Meanings
    shared: Meanings
    phase: str = ""


def side_by_side(
    table: Table, names: list[str], meanings: Meanings, options: Options
) -> list[Series]:
    groups = _by_repeats(table, names, meanings, options) or [Series(meanings, {})]
    return [series for group in groups for series in _by_suffix(table, names, group)]


def _by_repeats(
    table: Table, names: list[str], meanings: Meanings, options: Options
) -> list[Series]:
    """Begin a series wherever a name comes again."""
    groups: list[Meanings] = [{}]
    marks = {i: key(STATED_LENGTH.sub("", names[i])) for i, m in meanings.items() if not m.error}
    for i, found in meanings.items():
        if i in marks and marks[i] in map(marks.get, groups[-1]):
            groups.append({})
        groups[-1][i] = found
    measured = [i for i in marks if meanings[i].quantity in MEASURED]
    if len(groups) == 1 or not measured:
        return []
    # One density serves several pressures only if something tells the pressures apart.
    captioned = {s.columns.start for s in table.statements if s.columns and s.role != "unit"}
    distinct = options.columns or all(captioned & set(group) for group in groups)
    counts = Counter(meanings[i].quantity for i in marks)
    shared = {
        i: m
        for i, m in meanings.items()
        if counts[m.quantity] == 1
        and (distinct if m.quantity in ("eta", "pressure") else not measured[0] < i < measured[-1])
        and m.quantity not in MEASURED[2:]
    }
    for group in groups:
        values = [m for m in (group | shared).values() if not m.error]
        if not any(m.side for m in values) and {"eta", "pressure"} - {m.quantity for m in values}:
            return []
    return [Series({i: m for i, m in g.items() if i not in shared}, shared) for g in groups]


def _by_suffix(table: Table, names: list[str], group: Series) -> Iterator[Series]:
    """Part eta_I and P_I from eta_N and P_N, unless equal pressures show that they coexist."""
    every = group.own | group.shared
    if any(m.side.isalpha() for m in every.values()):
        for i, found in every.items():
            if found.quantity == "pressure" and re.search(
                r"(?:[Pp][\W_]+[Ii]|PI)(?![A-Za-z])", names[i]
            ):
                every[i] = replace(found, side=found.side or "I")  # by its letters, it is Π
    eta, pressure = (
        {m.side: i for i, m in every.items() if m.quantity == quantity and not m.error}
        for quantity in ("eta", "pressure")
    )
    if set(eta) == {""}:
        apart = len(pressure) > 1 and all(map(str.isalpha, pressure))
    else:
        # Other numbers than 1, 2, 3 may be values of L/D.
        counted = len(eta) > 1 and set(eta) == set("123456789"[: len(eta)])
        apart = bool(eta) and set(eta) == set(pressure) and (counted or all(map(str.isalpha, eta)))
        lone = [i for side, i in pressure.items() if side.isalpha() and side in eta]
        if len(lone) == len(pressure) == 1 and min(eta.values()) < lone[0] < max(eta.values()):
            raise DataError(
                f"{table.header}: only one phase has a pressure, {quote(names[lone[0]])}. Give "
                "each series its own or, if the phases coexist, call it pressure"
            )
        if apart and len(eta) == 2:
            one, two = (
                sample(table.columns[i])
                * (sample(table.columns[eta[side]]) if every[i].unit == _units.Z else 1)
                for side, i in pressure.items()
            )
            apart = not np.allclose(one, two, rtol=0.02, atol=0, equal_nan=True)
    if not apart or any(m.quantity == "transition" for m in every.values()):
        own = {i: m for i, m in group.own.items() if m.quantity != "pressure" or not m.side}
        yield replace(group, own=own)
        return
    shared = {i: m for i, m in every.items() if not m.side}
    for side in pressure:
        own = {i: replace(m, side="") for i, m in every.items() if m.side == side}
        yield Series(own, shared, side if side.isalpha() else "")


def own_statements(table: Table, series: Series) -> list[Statement]:
    """Return the values that hold for a series, in order. Captions outrank titles."""
    found = [s for s in table.statements if s.role != "unit"]
    first, last = min(series.own, default=0), max(series.own, default=0)
    inside = [s for s in found if s.columns and first <= s.columns.start <= last]
    # One L/D may head several series, as a merged cell does.
    over = [s for s in found if s.role == "l_over_d" and first in s.columns]
    named = [Statement(table.header, "phase", series.phase)] if series.phase else []
    chosen = {(s.row, s.role): s for s in [*(s for s in found if not s.columns), *over]}
    for s in inside:
        agree = all(t.value == s.value for t in inside if (t.row, t.role) == (s.row, s.role))
        chosen[s.row, s.role] = s if agree else replace(s, value=None)
    kept = (s for s in chosen.values() if not (named and s.role == "phase"))
    return named + sorted(kept, key=lambda s: s.row)


def own_rows(
    table: Table, series: list[Series], unused: list[int], notes: list[str]
) -> list[list[int] | None]:
    """List the rows of each series, which may differ in length. None stands for all."""
    filled = np.zeros((len(series), len(table.lines)), bool)
    if len(series) == 1 and len(unused) < 2:
        return [None]
    for rows, one in zip(filled, series, strict=True):
        for i in (i for i, m in one.own.items() if m.quantity in MEASURED):
            rows |= [not _numbers.is_missing(str(cell)) for cell in table.columns[i]]
    others = [table.columns[i] for i in unused if len(table.columns[i])]
    for row in np.flatnonzero(~filled.any(axis=0)).tolist():
        # Unless it belongs to a series that was left out, a row without values is refused.
        filled[0, row] = sum(_numbers.is_number(str(cells[row])) for cells in others) < 2
    if not filled.any():
        return [None] * len(series)
    if count := (~filled.any(axis=0)).sum():
        notes.append(f"{table.source}: {count} of the rows have values only in unused columns")
    return [None if rows.all() else np.flatnonzero(rows).tolist() for rows in filled]

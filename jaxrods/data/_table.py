"""A table as it was found, before its cells are understood."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from jaxrods.data._dataset import Floats
from jaxrods.data._errors import DataError, quote


@dataclass(frozen=True)
class Statement:
    """What a title, comment or caption says. A value holds from ``row`` until the next one."""

    place: str = field(compare=False)
    role: str  # l_over_d, phase, transition or unit
    value: Any  # None if the text gives no single value
    columns: range = range(0)  # empty if it is about the whole table
    name: str = ""  # what a unit is said of, if it stands in no column
    row: int = field(default=0, compare=False)


@dataclass(frozen=True)
class Table:
    source: str  # the file, sheet or object, for messages
    header: str  # the place of the names, for messages
    names: Sequence[str]
    columns: Sequence[Sequence[str] | Floats]
    lines: Sequence[int]
    line_word: str = "line"
    statements: Sequence[Statement] = ()

    def error(self, row: int, column: int | None, cause: str) -> DataError:
        place = f"{self.source}, {self.line_word} {self.lines[row]}"
        if column is None:
            return DataError(f"{place}: {cause}")
        return DataError(f"{place}, column {column + 1} ({quote(self.names[column])}): {cause}")

    def cell(self, row: int, column: int) -> str:
        value = self.columns[column][row]
        return quote(value) if str(value) else "an empty cell"

    def select(self, rows: list[int], wanted: Sequence[int]) -> Self:
        """Keep some rows of the wanted columns."""
        columns: list[Any] = [()] * len(self.columns)
        for i in wanted:
            cells = self.columns[i]
            columns[i] = cells[rows] if isinstance(cells, np.ndarray) else [cells[r] for r in rows]
        starts = np.searchsorted(rows, [s.row for s in self.statements]).tolist()
        moved = [replace(s, row=row) for s, row in zip(self.statements, starts, strict=True)]
        return replace(self, columns=columns, lines=[self.lines[r] for r in rows], statements=moved)

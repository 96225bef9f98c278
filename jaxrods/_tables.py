"""Results as flat columns, and columns as text."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxrods._status import Status

Columns = dict[str, NDArray[Any]]

_SHOWN = 6  # rows at each end of a long result


def _cell(value: Any, digits: int) -> str:
    if isinstance(value, float):
        return "-" if math.isnan(value) else f"{value:.{digits}g}"
    return str(value) or "-"


def lines(columns: Mapping[str, Any], digits: int = 7) -> list[str]:
    """A header and a line for each row, with text to the left and numbers to the right."""
    padded = []
    for name, column in columns.items():
        values = np.asarray(column)
        cells = [name, *(_cell(value, digits) for value in values.tolist())]
        width, pad = max(map(len, cells)), str.rjust if values.dtype.kind in "fiu" else str.ljust
        padded.append([pad(cell, width) for cell in cells])
    return ["  ".join(line).rstrip() for line in zip(*padded, strict=True)]


def abridged(table: list[str], always: bool = False) -> list[str]:
    """The header and both ends of a long table's lines."""
    header, *rows = table
    if always or len(rows) > 4 * _SHOWN:
        rows[_SHOWN : max(len(rows) - _SHOWN, _SHOWN)] = ["..."]
    return [header, *rows]


def failures(status: Any) -> list[str]:
    """For each cause among the points' statuses, how many it failed and what it means."""
    codes = np.asarray(status)
    counts = zip(*np.unique(codes[codes != Status.OK], return_counts=True), strict=True)
    return [
        f"{count:,} of {codes.size:,} points failed, {Status(code).name}: {Status(code).message}"
        for code, count in counts
    ]


def _by_name(codes: NDArray[Any], names: Sequence[str]) -> NDArray[np.str_]:
    return np.array([*names, ""])[codes]  # -1 is no phase


class Table:
    """A pytree whose arrays begin with the batch's shape, and which reads as a table."""

    __slots__ = ()

    def _fields_by_name(self) -> dict[str, Any]:
        """What the table holds, in its order."""
        if dataclasses.is_dataclass(self):
            return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return self._asdict()  # type: ignore[attr-defined]

    def _shape(self) -> tuple[int, ...]:
        """Of the batch, which is that of the arrays with the fewest axes."""
        return min(map(np.shape, jax.tree.leaves(self)), key=len)

    def _rows(self, fields: Columns) -> NDArray[np.bool_] | None:
        """If a point has a row for each place on a last axis, which of them are in use."""
        return None

    def _remarks(self) -> list[str]:
        """What is printed below the table."""
        return []

    def _table(self, chosen: Any, extra: Mapping[str, Any]) -> Columns:
        """The rows of some points of the flattened batch."""
        shape = self._shape()
        given: dict[str, Any] = {name: np.broadcast_to(x, shape) for name, x in extra.items()}
        for name, x in self._fields_by_name().items():
            if isinstance(x, dict | jax.Array | np.ndarray | np.generic | float):
                given = {**given, **(x if isinstance(x, dict) else {name: x}), **given}
        fields = {
            name: np.asarray(x).reshape(math.prod(shape), *np.shape(x)[len(shape) :])[chosen]
            for name, x in given.items()
        }
        used = self._rows(fields)
        columns: Columns = {}
        for name, x in fields.items():
            if used is not None:
                x = np.broadcast_to(x if x.ndim > 1 else x[:, None], used.shape)[used]
            if x.ndim > 1:
                columns |= {f"{name}_{k}": part for k, part in enumerate(x.T.copy(), 1)}
            elif name == "status":
                columns[name] = _by_name(x, [status.name for status in Status])
            elif name.rstrip("_123") == "phase" and x.dtype.kind == "i":
                columns[name] = _by_name(x, self.phases)  # type: ignore[attr-defined]
            else:
                columns[name] = x.copy()
        return columns

    def to_dict(self, **columns: Any) -> Columns:
        """Flat NumPy columns, with phases and statuses by name, as `pandas.DataFrame` takes them.

        Keywords become the first columns, and broadcast against the batch: `to_dict(b=values)`.
        This reads values, so it cannot be traced.
        """
        return self._table(slice(None), columns)

    def _text(self) -> list[str]:
        count = math.prod(self._shape())
        long = count > 2 * _SHOWN
        chosen = np.r_[:_SHOWN, -_SHOWN:0] if long else slice(None)
        return abridged(lines(self._table(chosen, {})), long)

    def __repr__(self) -> str:
        title = type(self).__name__
        try:
            shape = self._shape()
            if all(np.asarray(x).dtype.kind in "fiu" for x in jax.tree.leaves(self)):
                title += f" of shape {shape}" if shape else ""
                return "\n".join([title, *self._text(), *self._remarks()])
        except (TypeError, ValueError, IndexError, KeyError):
            pass  # JAX has put tracers, shapes or derivatives in the arrays' places
        return f"{title}({', '.join(f'{k}={x!r}' for k, x in self._fields_by_name().items())})"

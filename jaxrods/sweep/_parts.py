"""One chunk's results as a Parquet file."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxrods._files import atomic
from jaxrods._results import PhaseDiagram
from jaxrods._status import Status

_VALUES = ("eta_1", "eta_2", "pressure", "chemical_potential")
_PHASES, _STATUSES = ("phase_1", "phase_2"), ("status", "point_status")
_RESERVED = ("point", "l_over_d", "transition", *_PHASES, *_VALUES, *_STATUSES)
_KEY = b"jaxrods"


def arrow() -> Any:
    """pyarrow, with its Parquet module."""
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError as error:
        raise ImportError(
            f"sweeps are written with pyarrow; run: pip install 'jaxrods[sweep]' ({error})"
        ) from error
    return pyarrow


def check_columns(varied: Iterable[str]) -> None:
    """Raise a ValueError if a varied parameter would hide a column, in SQL's any letter case."""
    for name in varied:
        if str(name).lower() in _RESERVED:
            raise ValueError(f"cannot vary {name!r}: the output already has a column of that name")


def _column(values: NDArray[Any], missing: NDArray[np.bool_] | None = None) -> Any:
    """An Arrow view of the values. `pyarrow.array` would import pandas, at a cost in memory."""
    pa = arrow()
    valid = None if missing is None else pa.py_buffer(np.packbits(~missing, bitorder="little"))
    buffers = [valid, pa.py_buffer(np.ascontiguousarray(values))]
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), buffers)


def _text(codes: NDArray[Any], names: Iterable[str], missing: Any = None) -> Any:
    """names[codes], without making a string for each row."""
    pa = arrow()
    encoded = [name.encode() for name in names]
    ends = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = (pa.py_buffer(ends), pa.py_buffer(b"".join(encoded)))
    dictionary = pa.StringArray.from_buffers(len(encoded), *buffers)
    return pa.DictionaryArray.from_arrays(_column(codes, missing), dictionary, safe=False)


def _table(
    span: range, coordinates: Mapping[str, NDArray[np.float64]], found: Any, nulls: bool
) -> Any:
    """A row for each transition, and one for a point that has none.

    With `nulls`, a failed value is null and not NaN, which SQL takes for the largest number.
    """
    pa = arrow()
    used = found.phase_1 >= 0
    used[:, 0] = True
    cell = np.flatnonzero(used)
    row = cell // used.shape[1]
    full = len(cell) == used.size

    def pick(x: Any) -> Any:
        return x.reshape(-1) if full else x.reshape(-1)[cell]

    one, status = pick(found.phase_1), pick(found.transition_status)
    point_status = found.status[row]
    missing = None
    if one.min() < 0:
        missing = one < 0
        status = np.where(missing & (point_status != Status.OK), point_status, status)
    failed = status != Status.OK
    failed = failed if nulls and failed.any() else None
    statuses = [Status(code).name for code in range(len(Status))]
    columns = {
        "point": _column(row + np.int64(span.start)),
        **{name: _column(x[row]) for name, x in coordinates.items()},
        "transition": _column((cell - row * used.shape[1]).astype(np.int32)),
        "phase_1": _text(one, found.phases, missing),
        "phase_2": _text(pick(found.phase_2), found.phases, missing),
        **{name: _column(pick(getattr(found, name)), failed) for name in _VALUES},
        "status": _text(status, statuses),
        "point_status": _text(point_status, statuses),
    }
    optional = _PHASES + _VALUES * nulls
    schema = pa.schema(pa.field(k, x.type, nullable=k in optional) for k, x in columns.items())
    return pa.Table.from_arrays(list(columns.values()), schema=schema)


def write(
    path: Path,
    sweep_id: str,
    span: range,
    coordinates: Mapping[str, NDArray[np.float64]],
    found: PhaseDiagram,
    nulls: bool = True,
) -> Counter[Status]:
    """Write the points of `span`, less any padding, and count them by status."""
    pa = arrow()
    found = jax.tree.map(lambda x: np.asarray(x)[: len(span)], found)
    counts = Counter({Status(k): int(n) for k, n in enumerate(np.bincount(found.status)) if n})
    # The counts travel in the footer, so a resume need not read any rows.
    note = {"id": sweep_id, "first": span.start, "counts": {k.name: n for k, n in counts.items()}}
    table = _table(span, coordinates, found, nulls)
    table = table.replace_schema_metadata({_KEY: json.dumps(note)})
    with atomic(path) as file:
        # Solved digits hardly compress, and trying would slow the sweep.
        pa.parquet.write_table(
            table,
            file,
            compression={k: "none" if k in _VALUES else "snappy" for k in table.column_names},
            use_dictionary=[*_PHASES, *_STATUSES],
            write_statistics=["point", "l_over_d"],
            write_batch_size=1 << 14,
        )
    return counts


def read_counts(path: Path, sweep_id: str, span: range) -> Counter[Status] | None:
    """The points of a part by status, or None if it is cut short, as by an interrupted copy."""
    pa = arrow()
    with path.open("rb") as file:
        try:
            footer = pa.parquet.read_metadata(file).metadata or {}
        except (pa.ArrowInvalid, OSError) as error:
            if getattr(error, "errno", None):  # the disk's fault, not the file's
                raise
            return None
    try:
        note = json.loads(footer[_KEY])
        counts = Counter({Status[name]: n for name, n in note["counts"].items()})
        if (note["id"], note["first"], counts.total()) == (sweep_id, span.start, len(span)):
            return counts
    except (KeyError, TypeError, ValueError):
        pass
    raise ValueError(f"{path} is not a part of this sweep; move it out of the folder")

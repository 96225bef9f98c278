"""A dataset's three tables as one, in which every row has two sides."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxrods._phase import Phase
from jaxrods.data import Dataset, read
from jaxrods.data._dataset import Floats, Strings

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

PRESSURE, COEXISTENCE, STABILITY, RIVAL = range(4)  # the last is made by the fit
_LISTED = 8


class Rows(NamedTuple):
    """Columns, with the rows on the last axis and NaN for what is not given."""

    kind: Indices
    origin: Strings
    l_over_d: Floats
    phase: Strings  # (side, row); both sides of a pressure row have its phase
    eta: Floats  # (side, row)
    eta_err: Floats
    pressure: Floats
    pressure_err: Floats
    mu: Floats  # of a pressure row, or μ₂ - μ₁ of a stability row
    mu_err: Floats

    def where(self, chosen: Mask, others: "Rows") -> "Rows":
        """These rows where chosen, and the others elsewhere."""
        return Rows(*(np.where(chosen, x, y) for x, y in zip(self, others, strict=True)))

    def listing(self, chosen: Mask) -> str:
        """How many rows are chosen, and the first few."""
        count, first = chosen.sum(), ", ".join(self.origin[chosen][:_LISTED])
        more = f" and {count - _LISTED} more" if count > _LISTED else ""
        return f"{count} row{'s' * int(count != 1)} ({first}{more})"


def as_dataset(data: Any, own_phases: Sequence[Phase]) -> Dataset:
    """Anything that `read` takes, or a list of such sources."""
    if isinstance(data, Dataset):
        return data
    listed = isinstance(data, list | tuple)
    return read(*(data if listed else [data]), phases=[phase.name for phase in own_phases])


def is_stable(stable: bool | None, data: Dataset) -> bool:
    """Whether its coexistences are to be stable. By default, if the data speaks of stability."""
    if not isinstance(stable, bool | np.bool_ | None):
        raise TypeError(f"stable must be True, False or None, not {stable!r}")
    return bool(len(data.stability) if stable is None else stable)


def rows_of(data: Dataset) -> Rows:
    tables = data.pressures, data.coexistence, data.stability
    if not any(map(len, tables)):
        raise ValueError("the data has no rows")

    def column(*names: str) -> Any:
        """From each table, the first of these that it has."""
        found = ([vars(t)[n] for n in names if n in vars(t)] for t in tables)
        parts = (x[0] if x else np.full(len(t), np.nan) for x, t in zip(found, tables, strict=True))
        return np.concatenate(list(parts))

    return Rows(
        kind=np.repeat([PRESSURE, COEXISTENCE, STABILITY], list(map(len, tables))),
        origin=column("origin"),
        l_over_d=column("l_over_d"),
        phase=np.stack([column("phase", "phase_1"), column("phase", "phase_2")]),
        eta=np.stack([column("eta", "eta_1"), column("eta_2")]),
        eta_err=np.stack([column("eta_err", "eta_1_err"), column("eta_2_err")]),
        pressure=column("pressure"),
        pressure_err=column("pressure_err"),
        mu=column("chemical_potential", "delta_mu"),
        mu_err=column("chemical_potential_err", "delta_mu_err"),
    )


def phase_indices(labels: Strings, phases: tuple[Phase, ...]) -> Indices:
    """The place of each label among the phases, or -1."""
    names = {phase.name.lower(): k for k, phase in enumerate(phases)}
    kinds, which = np.unique(labels, return_inverse=True)
    return np.array([names.get(kind.lower(), -1) for kind in kinds], np.intp)[which]

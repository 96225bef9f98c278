"""What the reader returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Strings = NDArray[np.str_]
_OPTIONAL: Any = None  # a column that is all NaN unless given


@dataclass(frozen=True, eq=False)
class _Rows:
    """Read-only columns of equal length."""

    def __post_init__(self) -> None:
        for column in fields(self):
            given = getattr(self, column.name)
            if given is None:
                given = np.full(np.size(vars(self)["origin"]), np.nan)
            values = np.array(given, str if column.type is Strings else float)
            values.flags.writeable = False
            object.__setattr__(self, column.name, values)
        shapes = {name: values.shape for name, values in vars(self).items()}
        if set(shapes.values()) != {(np.size(vars(self)["origin"]),)}:
            raise ValueError(f"columns must be one-dimensional and equally long, not {shapes}")

    def __len__(self) -> int:
        return len(vars(self)["origin"])

    def to_dict(self) -> dict[str, NDArray[Any]]:
        """The columns by name, as `pandas.DataFrame` takes them."""
        return {name: values.copy() for name, values in vars(self).items()}

    def __getitem__(self, rows: Any) -> Self:
        """Select rows by a boolean mask, an index array, a slice or one index."""
        if isinstance(rows, str):
            raise TypeError(f"an index selects rows; columns are attributes, such as .{rows}")
        if not isinstance(rows, slice):
            rows = np.atleast_1d(rows) if np.size(rows) else slice(0)
        return type(self)(**{name: values[rows] for name, values in vars(self).items()})

    @classmethod
    def _join(cls, parts: Sequence[Self] = ()) -> Self:
        if not parts:
            return cls(**{column.name: () for column in fields(cls)})
        return cls(**{n: np.concatenate([vars(p)[n] for p in parts]) for n in vars(parts[0])})


@dataclass(frozen=True, eq=False)
class Pressures(_Rows):
    """State points of single phases."""

    l_over_d: Floats
    phase: Strings
    eta: Floats
    pressure: Floats
    eta_err: Floats
    pressure_err: Floats
    origin: Strings
    chemical_potential: Floats = _OPTIONAL
    chemical_potential_err: Floats = _OPTIONAL


@dataclass(frozen=True, eq=False)
class Coexistence(_Rows):
    """Pairs of coexisting phases."""

    l_over_d: Floats
    phase_1: Strings
    phase_2: Strings
    eta_1: Floats
    eta_2: Floats
    pressure: Floats
    eta_1_err: Floats
    eta_2_err: Floats
    pressure_err: Floats
    origin: Strings


@dataclass(frozen=True, eq=False)
class Stability(_Rows):
    """Pairs of phases at one pressure, with (μ₂ − μ₁)/kT. The first is stable if it is positive."""

    l_over_d: Floats
    phase_1: Strings
    phase_2: Strings
    pressure: Floats
    delta_mu: Floats
    delta_mu_err: Floats
    origin: Strings


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """Simulation data, with η the volume fraction and pressure as Π v₀/kT.

    The tables hold read-only NumPy arrays as attributes, have a ``len()``, and select rows by a
    boolean mask or an index array. Missing numbers are NaN. ``origin`` is a row's file and line.

    Attributes:
        pressures: ``l_over_d, phase, eta, pressure, eta_err, pressure_err, origin,
            chemical_potential, chemical_potential_err``, with μ/kT for Λ³ = v₀. ``phase`` is "I",
            "N", "SmA", "AAA", "ABC", "P", "crystal", a name from ``phases=``, or "" if not given.
        coexistence: ``l_over_d, phase_1, phase_2, eta_1, eta_2, pressure, eta_1_err, eta_2_err,
            pressure_err, origin``. Each row has at least one of ``eta_1, eta_2, pressure``.
        notes: What the reader converted, skipped or left unused.
        stability: ``l_over_d, phase_1, phase_2, pressure, delta_mu, delta_mu_err, origin``, where
            ``delta_mu`` is (μ₂ − μ₁)/kT at that pressure.
    """

    pressures: Pressures = field(default_factory=Pressures._join)
    coexistence: Coexistence = field(default_factory=Coexistence._join)
    notes: tuple[str, ...] = ()
    stability: Stability = field(default_factory=Stability._join)

    def __repr__(self) -> str:
        stability = f"{len(self.stability)} stability rows, " if len(self.stability) else ""
        return (
            f"<Dataset: {len(self.pressures)} pressures, "
            f"{len(self.coexistence)} coexistence rows, {stability}{len(self.notes)} notes>"
        )


def join(parts: Sequence[Dataset]) -> Dataset:
    return Dataset(
        Pressures._join([part.pressures for part in parts]),
        Coexistence._join([part.coexistence for part in parts]),
        tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        Stability._join([part.stability for part in parts]),
    )

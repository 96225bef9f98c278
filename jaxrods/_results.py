"""What the solvers return: pytrees of arrays that begin with the batch's shape."""

import dataclasses
import operator
from typing import Any, NamedTuple, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxrods._numerics.entropy import x_log_x
from jaxrods._parameters.pytrees import pytree
from jaxrods._status import Status, first_cause
from jaxrods._tables import Columns, Table, failures

T = TypeVar("T")


@dataclass_transform(frozen_default=True)
def record(cls: type[T]) -> type[T]:
    """Make a result a frozen dataclass and a pytree. Its `phases` are names, and so static."""
    if "phases" in cls.__annotations__:
        cls.phases = dataclasses.field(metadata={"static": True})  # type: ignore[attr-defined]
    return pytree(dataclasses.dataclass(frozen=True, repr=False)(cls))


class Result(Table):
    """What every result with a `status` can do."""

    __slots__ = ()

    @property
    def ok(self) -> Array:
        """Where the point was solved."""
        return self.status == Status.OK  # type: ignore[attr-defined]

    def _fields_by_name(self) -> dict[str, Any]:
        """Inputs that were added to a class come last among its fields, but lead its table."""
        fields = super()._fields_by_name()
        later = list(fields)[list(fields).index("status") + 1 :]
        return {name: fields[name] for name in later if name != "phases"} | fields

    def _remarks(self) -> list[str]:
        return failures(self.status)  # type: ignore[attr-defined]


class _Binodal(NamedTuple):
    eta_1: Array
    eta_2: Array
    pressure: Array
    chemical_potential: Array
    status: Array


@pytree
class Binodal(Result, _Binodal):
    """Two coexisting phases.

    Attributes:
        eta_1, eta_2: their volume fractions.
        pressure, chemical_potential: Π in kT/v₀, and μ in kT.
        status: a `Status`; the values are NaN unless it is OK.
    """

    __slots__ = ()


def masked(tangent: tuple[Array, ...], status: Array) -> Binodal:
    """NaN in place of whatever a failed point holds."""
    eta_1, eta_2, pressure, mu = (jnp.where(status == Status.OK, x, jnp.nan) for x in tangent)
    return Binodal(eta_1, eta_2, pressure, mu, status)


class _StableRange(NamedTuple):
    eta_min: Array
    eta_max: Array
    pressure_min: Array
    pressure_max: Array
    status: Array


@pytree
class StableRange(Result, _StableRange):
    """Where one phase is stable on its own.

    Attributes:
        eta_min, eta_max: the ends of the range, as volume fractions.
        pressure_min, pressure_max: the same as pressures, in kT/v₀.
        status: a `Status`; the values are NaN unless it is OK.
    """

    __slots__ = ()

    def _remarks(self) -> list[str]:
        """That a phase is never stable is an answer, and no failure."""
        return failures(jnp.where(self.status == Status.NOT_STABLE, Status.OK, self.status))


@record
class PhaseDiagram(Result):
    """The stable transitions at each point, on a last axis in order of pressure.

    Attributes:
        phase_1, phase_2: the less and the more dense phase, as indices into `phases`;
            -1 in the unused slots at the end.
        eta_1, eta_2, pressure, chemical_potential: NaN unless the transition's status is OK.
        transition_status: a `Status` for each slot; `NOT_STABLE` in unused ones.
        status: for each point, OK or the first thing that went wrong.
        phases: the names of the phases that competed.
        l_over_d: of each point.
    """

    phase_1: Array
    phase_2: Array
    eta_1: Array
    eta_2: Array
    pressure: Array
    chemical_potential: Array
    transition_status: Array
    status: Array
    phases: tuple[str, ...]
    l_over_d: Any = None

    def _rows(self, fields: Columns) -> NDArray[np.bool_]:
        """One for each transition, and one for a point that failed as a whole."""
        verdicts, status = fields.pop("transition_status"), fields["status"][:, None]
        unexplained = (status != Status.OK) & (verdicts != status).all(axis=1, keepdims=True)
        used = np.hstack([fields["phase_1"] >= 0, unexplained])
        for name, x in fields.items():
            if x.ndim > 1:
                blank = -1 if x.dtype.kind == "i" else np.nan
                fields[name] = np.pad(x, [(0, 0), (0, 1)], constant_values=blank)
        fields["status"] = np.hstack([verdicts, status])
        return used

    @property
    def transition_ok(self) -> Array:
        """For each slot, whether it holds a solved transition."""
        return self.transition_status == Status.OK

    def _index(self, phase: Any) -> int:
        name = str(getattr(phase, "name", phase))
        names = [n.lower() for n in self.phases]
        if name.lower() not in names:
            raise ValueError(f"unknown phase {name!r}; the phases are {', '.join(self.phases)}")
        return names.index(name.lower())

    def transition(self, phase_1: Any, phase_2: Any) -> Binodal:
        """The first transition between two phases at each point, or `NOT_STABLE`."""
        one, two = self._index(phase_1), self._index(phase_2)
        forward = (self.phase_1 == one) & (self.phase_2 == two)
        match = forward | (self.phase_1 == two) & (self.phase_2 == one)
        slot = jnp.argmax(match, axis=-1)[..., None]
        fields = (
            jnp.where(forward, self.eta_1, self.eta_2),
            jnp.where(forward, self.eta_2, self.eta_1),
            self.pressure,
            self.chemical_potential,
        )
        tangent, verdict = jax.tree.map(
            lambda x: jnp.take_along_axis(x, slot, axis=-1)[..., 0],
            (fields, self.transition_status),
        )
        absent = jnp.where(self.ok, Status.NOT_STABLE, self.status)
        return masked(tangent, jnp.where(match.any(axis=-1), verdict, absent))

    def stable_range(self, phase: Any, stretch: int = 0) -> StableRange:
        """The range of η and Π in which a phase is stable on its own, or `NOT_STABLE`.

        An end that no transition sets is open: the first phase starts from η = Π = 0, and the last
        has ∞ for both, which stands for close packing.

        Args:
            stretch: for a phase that is stable more than once, as in I-I-N, which time. 0 is the
                one at the lowest pressure.
        """
        if operator.index(stretch) < 0:
            raise ValueError(f"stretch counts from 0, and cannot be {stretch}")

        def padded(x: Any, before: int, value: Any) -> Array:
            widths = [(0, 0)] * (x.ndim - 1) + [(before, 1 - before)]
            return jnp.pad(x, widths, constant_values=value)

        def below(x: Any, value: Any) -> Array:
            return padded(x, 1, value)

        def above(x: Any, value: Any) -> Array:
            return padded(jnp.where(self.phase_1 >= 0, x, value), 0, value)

        # A diagram with no transition does not say which phase it has, unless there is only one.
        first = jnp.maximum(self.phase_1[..., :1], 0 if len(self.phases) == 1 else -1)
        match = jnp.concatenate([first, self.phase_2], axis=-1) == self._index(phase)
        match &= jnp.cumsum(match, axis=-1) == stretch + 1
        verdicts = self.transition_status
        ends = below(self.eta_2, 0), above(self.eta_1, np.inf)
        ends += below(self.pressure, 0), above(self.pressure, np.inf)  # type: ignore[assignment]
        *values, start, end = (
            jnp.take_along_axis(x, jnp.argmax(match, axis=-1)[..., None], axis=-1)[..., 0]
            for x in (*ends, below(verdicts, Status.OK), above(verdicts, -1))
        )
        found = match.any(axis=-1)
        status = first_cause(
            (found, first_cause(start, (end >= 0, end), self.status)),
            self.status,
            (first[..., 0] < 0, Status.NO_COEXISTENCE),
            Status.NOT_STABLE,
        )
        return StableRange._make(
            [*(jnp.where(status == Status.OK, x, np.nan) for x in values), status]
        )

    def sequence(self) -> Any:
        """The phases in order of pressure as text, such as "I-N-SmA-ABC", for each point.

        It is empty where there is no transition. This reads values, so it cannot be traced.
        """
        order = np.concatenate([np.asarray(self.phase_1)[..., :1], np.asarray(self.phase_2)], -1)
        kinds, which = np.unique(order.reshape(-1, order.shape[-1]), axis=0, return_inverse=True)
        names = np.array(["-".join(self.phases[k] for k in kind if k >= 0) for kind in kinds], str)
        text = names[which].reshape(order.shape[:-1])
        return text if text.ndim else str(text)


@record
class Equilibrium(Result):
    """The stable state. A single phase fills both places, with `fraction_1` = 1.

    Attributes:
        phase_1, phase_2: the less and the more dense phase, as indices into `phases`; -1 where
            the point failed.
        eta_1, eta_2: their volume fractions.
        fraction_1, fraction_2: their shares of the sample's volume, by the lever rule.
        pressure, chemical_potential: of the whole sample.
        status: a `Status`; the values are NaN unless it is OK.
        phases: the names of the phases that competed.
        l_over_d, eta: of each sample.
    """

    phase_1: Array
    phase_2: Array
    eta_1: Array
    eta_2: Array
    fraction_1: Array
    fraction_2: Array
    pressure: Array
    chemical_potential: Array
    status: Array
    phases: tuple[str, ...]
    l_over_d: Any = None
    eta: Any = None

    @property
    def two_phase(self) -> Array:
        """Where the sample separates."""
        return self.eta_2 > self.eta_1

    @property
    def free_energy(self) -> Array:
        """The sample's f = ημ - Π, the convex hull of the phases' f. Its derivative in η is μ."""
        empty = self.ok & (self.eta == 0)
        values = self.eta, self.chemical_potential, self.pressure
        eta, mu, pressure = (jnp.where(self.ok & ~empty, x, 0) for x in values)
        vacuum = x_log_x(jnp.where(empty, self.eta, 1)) - self.pressure
        return jnp.where(self.ok, jnp.where(empty, vacuum, eta * mu - pressure), np.nan)

    def _derived(self, columns: Columns) -> Columns:
        if "eta" not in columns:
            return {}
        mu = np.where(columns["eta"] == 0, 0, columns["chemical_potential"])
        return {"free_energy": columns["eta"] * mu - columns["pressure"]}


@record
class StableState(Result):
    """The stable phase at a pressure or chemical potential.

    Attributes:
        phase: an index into `phases`; -1 where the point failed.
        eta: its volume fraction.
        pressure, chemical_potential: Π in kT/v₀, and μ in kT.
        status: a `Status`; the values are NaN unless it is OK.
        phases: the names of the phases that competed.
        l_over_d: of each point.
    """

    l_over_d: Array
    phase: Array
    eta: Array
    pressure: Array
    chemical_potential: Array
    status: Array
    phases: tuple[str, ...]


@record
class Layers(Result):
    """A column's layers, on a last axis from the bottom up. Unused places hold -1 and NaN.

    Attributes:
        phase: an index into `phases`.
        bottom, top: the heights between which the layer lies.
        eta: its mean volume fraction.
        l_over_d, mean_eta, height: of each column.
    """

    phase: Array
    bottom: Array
    top: Array
    eta: Array
    status: Array
    phases: tuple[str, ...]
    l_over_d: Any = None
    mean_eta: Any = None
    height: Any = None

    def _rows(self, fields: Columns) -> NDArray[np.bool_]:
        return in_use(fields["phase"])


def in_use(phase: NDArray[Any]) -> NDArray[np.bool_]:
    """The places that hold a phase, and the first, so that a failed point keeps a row."""
    return (phase >= 0) | (np.arange(phase.shape[1]) == 0)


@record
class Sedimentation(Result):
    """A column at rest. `to_dict` gives its profile, and printing shows its layers.

    Attributes:
        z: evenly spaced heights from the bottom to the top, on a last axis.
        phase, eta, pressure, chemical_potential: at each z; -1 and NaN if the column failed.
        layers: `Layers`, whose limits are exact, whatever the spacing of z.
        l_over_d, mean_eta, height: of each column.
    """

    z: Array
    phase: Array
    eta: Array
    pressure: Array
    chemical_potential: Array
    status: Array
    layers: Layers
    phases: tuple[str, ...]
    l_over_d: Any = None
    mean_eta: Any = None
    height: Any = None

    def _rows(self, fields: Columns) -> NDArray[np.bool_]:
        return in_use(fields["phase"])

    def _text(self) -> list[str]:
        return self.layers._text()


class _Spinodal(NamedTuple):
    eta_1: Array
    eta_2: Array
    status: Array


@pytree
class Spinodal(Result, _Spinodal):
    """The ends of a range in which a phase is mechanically unstable.

    Attributes:
        eta_1, eta_2: the volume fractions between which f″ < 0.
        status: a `Status`; the values are NaN unless it is OK.
    """

    __slots__ = ()


class _CriticalPoint(NamedTuple):
    free: dict[str, Array]
    eta: Array
    pressure: Array
    chemical_potential: Array
    status: Array


@pytree
class CriticalPoint(Result, _CriticalPoint):
    """Where f″ = f‴ = 0.

    Attributes:
        free: the value of the freed variable, by name.
        eta: the volume fraction.
        pressure, chemical_potential: Π in kT/v₀, and μ in kT.
        status: a `Status`; the values are NaN unless it is OK.
    """

    __slots__ = ()


class _MultiphasePoint(NamedTuple):
    free: dict[str, Array]
    eta: Array
    pressure: Array
    chemical_potential: Array
    status: Array


@pytree
class MultiphasePoint(Result, _MultiphasePoint):
    """n coexisting phases.

    Attributes:
        free: the value of each freed variable, by name.
        eta: the phases' volume fractions, on a last axis in the order given.
        pressure, chemical_potential: Π in kT/v₀, and μ in kT.
        status: a `Status`; the values are NaN unless it is OK.
    """

    __slots__ = ()


class _TriplePoint(NamedTuple):
    l_over_d: Array
    eta_1: Array
    eta_2: Array
    eta_3: Array
    pressure: Array
    chemical_potential: Array
    status: Array


@pytree
class TriplePoint(Result, _TriplePoint):
    """Three coexisting phases.

    Attributes:
        l_over_d: the L/D at which they coexist.
        eta_1, eta_2, eta_3: their volume fractions, in the order given.
        pressure, chemical_potential: Π in kT/v₀, and μ in kT.
        status: a `Status`; the values are NaN unless it is OK.
    """

    __slots__ = ()


@record
class TriplePoints(Result):
    """The stable triple points, on a last axis in order of L/D. Unused places hold -1 and NaN.

    Attributes:
        phase_1, phase_2, phase_3: from the least dense to the densest, as indices into `phases`.
        eta_1, eta_2, eta_3: their volume fractions.
        status: for each set of parameters, OK or the first thing that went wrong in the range.
            The triple points that are given then still hold, but others may be missing.
        phases: the names of the phases that competed.
    """

    l_over_d: Array
    phase_1: Array
    phase_2: Array
    phase_3: Array
    eta_1: Array
    eta_2: Array
    eta_3: Array
    pressure: Array
    chemical_potential: Array
    status: Array
    phases: tuple[str, ...]

    @property
    def count(self) -> Array:
        """How many places are in use."""
        return (self.phase_1 >= 0).sum(axis=-1)

    def _rows(self, fields: Columns) -> NDArray[np.bool_]:
        return in_use(fields["phase_1"])


class _Structure(NamedTuple):
    kappa: Any = np.nan
    order_parameter: Any = np.nan
    d_eff: Any = np.nan
    layer_spacing: Any = np.nan
    lateral_spacing: Any = np.nan


@pytree
class Structure(Table, _Structure):
    """The structure of a phase. Lengths are in units of D, and NaN where it has no such length.

    Attributes:
        kappa: the sharpness κ of the orientational distribution; 0 in the isotropic fluid.
        order_parameter: the nematic order parameter S = ⟨P₂(cos θ)⟩.
        d_eff: the effective diameter of a tilting rod.
        layer_spacing: the paper's Δ⊥. In the ABC crystal it leaves out the cell's caps.
        lateral_spacing: Δ∥, the lattice constant within a layer.
    """

    __slots__ = ()

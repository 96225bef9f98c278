"""What a fit returns."""

import dataclasses
import functools
import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrods._files import write_text
from jaxrods._phase import Phase
from jaxrods._results import PhaseDiagram
from jaxrods.data._dataset import Floats, Strings, _Rows
from jaxrods.fitting._errors import Errors
from jaxrods.fitting._space import scalars, with_values
from jaxrods.fitting._survey import Survey, diagram_at, survey

_NUDGE = 1e-3  # in standard errors


@dataclasses.dataclass(frozen=True, eq=False)
class Residuals(_Rows):
    """Read-only columns with an entry for each measured number. A mask selects entries."""

    origin: Strings
    l_over_d: Floats
    phase: Strings
    pressure: Floats
    quantity: Strings
    measured: Floats
    error: Floats
    before: Floats
    after: Floats
    validation: Floats
    residual_before: Floats
    residual_after: Floats
    remark: Strings


class Fold(NamedTuple):
    """A fit with some L/D left out."""

    l_over_d: tuple[float, ...]
    values: dict[str, float]
    undetermined: tuple[str, ...]
    converged: bool


class Band(NamedTuple):
    """A fitted diagram, and the standard errors of its transitions in arrays of the same shape."""

    diagram: PhaseDiagram
    eta_1_err: Floats
    eta_2_err: Floats
    pressure_err: Floats


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FitResult:
    """Fitted parameters, and how far to trust them. `print` shows the report.

    Attributes:
        params, start: the parameters after and before.
        names: those that were fitted, in the order of `covariance` and `bootstrap`.
        covariance: their covariance matrix.
        undetermined: for each free parameter left at its start, why, and what data would fix it.
        converged: whether the minimum is less than 0.01 standard errors away.
        residuals: the model against each measured number.
        folds: the fits with one L/D left out, if they were asked for.
        bootstrap: one row for each replica; NaN if it did not converge.
        notes: what else was done to the data.
        errors, method, steps: how the fit was made.
    """

    params: Any
    start: Any
    names: tuple[str, ...]
    covariance: Floats
    undetermined: dict[str, str]
    converged: bool
    residuals: Residuals
    folds: tuple[Fold, ...]
    bootstrap: Floats
    notes: tuple[str, ...]
    errors: Errors
    method: str
    steps: int
    _warnings: tuple[str, ...]
    _phases: tuple[Phase, ...]
    _saved_survey: Survey | None = None

    @functools.cached_property
    def _survey(self) -> Survey:
        """Made when first needed, since it compiles the phase diagram."""
        measured = self.residuals.l_over_d[~np.isnan(self.residuals.after)]
        return self._saved_survey or survey(self.start, self.params, self._phases, measured)

    @property
    def warnings(self) -> tuple[str, ...]:
        """All that may be wrong with the fit, in words."""
        return self._warnings + self._survey.warnings

    @property
    def values(self) -> dict[str, float]:
        """The fitted parameters by name."""
        return {name: scalars(self.params)[name] for name in self.names}

    @property
    def standard_errors(self) -> dict[str, float]:
        """Their standard errors by name."""
        return dict(zip(self.names, np.sqrt(np.diag(self.covariance)).tolist(), strict=True))

    @property
    def correlation(self) -> Floats:
        """Their correlation matrix."""
        errors = np.sqrt(np.diag(self.covariance))
        return self.covariance / np.outer(errors, errors)

    @property
    def chi2_before(self) -> float:
        """The sum of squared residuals at the start."""
        return float(np.nansum(self.residuals.residual_before**2))

    @property
    def chi2(self) -> float:
        """The sum of squared residuals after the fit."""
        return float(np.nansum(self.residuals.residual_after**2))

    def band(self, l_over_d: Any) -> Band:
        """The fitted phase diagram, with the covariance carried to it to first order."""
        lengths = np.asarray(l_over_d, float)
        center = np.array(list(self.values.values()))
        variances, axes = np.linalg.eigh(self.covariance)

        # Differences along the principal axes reuse the diagram's compilation.
        def diagram(shift: Any) -> PhaseDiagram:
            params = with_values(self.params, dict(zip(self.names, center + shift, strict=True)))
            with jax.enable_x64(True):
                return diagram_at(lengths.ravel(), params, self._phases)

        best = diagram(0.0)
        here = np.stack([best.eta_1, best.eta_2, best.pressure])
        variance = 0 * here
        for shift in (_NUDGE * np.sqrt(np.abs(variances)) * axes).T:
            changes = []
            for other in (diagram(shift), diagram(-shift)):  # one side may cross a triple point
                same = (other.phase_1 == best.phase_1) & (other.phase_2 == best.phase_2)
                there = np.stack([other.eta_1, other.eta_2, other.pressure])
                changes.append(np.where(same, np.abs(there - here) / _NUDGE, np.nan))
            variance += ((np.fmin(*changes) + np.fmax(*changes)) / 2) ** 2
        band = Band(best, *np.sqrt(variance))
        return jax.tree.map(lambda x: x.reshape(lengths.shape + x.shape[1:]), band)

    def report(self) -> str:
        """Everything about the fit, as Markdown."""
        from jaxrods.fitting._report import report

        return report(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as JSON with a format version."""
        from jaxrods.fitting._storage import to_json

        write_text(path, to_json(self))

    @staticmethod
    def load(
        path: str | os.PathLike[str],
        params: Any = None,
        *,
        phases: Sequence[str | Phase] | None = None,
    ) -> "FitResult":
        """Read a saved result. For your own model, pass its `phases` and its kind of `params`."""
        from jaxrods.fitting._storage import load

        return load(path, params, phases)

    def __str__(self) -> str:
        return self.report()

    def __repr__(self) -> str:
        errors = self.standard_errors
        values = ", ".join(f"{k} = {x:.5g} ± {errors[k]:.2g}" for k, x in self.values.items())
        caveat = "" if self.converged else "; not converged"
        return f"<FitResult: {values or 'nothing determined'}{caveat}>"

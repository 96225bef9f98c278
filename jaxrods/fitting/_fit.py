"""A whole fit: data in, parameters and diagnostics out."""

import numbers
from collections.abc import Iterable, Sequence
from typing import Any, Literal

import jax
import numpy as np
from tqdm import tqdm

from jaxrods._api.arguments import as_phases
from jaxrods._phase import Phase
from jaxrods.data import Dataset
from jaxrods.fitting import _warnings
from jaxrods.fitting._assign import assign, is_open
from jaxrods.fitting._errors import Errors
from jaxrods.fitting._layout import Layout, lay_out
from jaxrods.fitting._loss import as_dataset
from jaxrods.fitting._objective import Problem, linearise
from jaxrods.fitting._optimum import Method, Optimum, folds, leave_out, optimum, resample
from jaxrods.fitting._result import FitResult, Fold, Residuals
from jaxrods.fitting._space import Pairs, Priors, Space, make_space, single, with_values
from jaxrods.fitting._uncertainty import covariance, undetermined

_MOST_ASSIGNMENTS = 4
_MOST_REPLICAS = 100_000


def _whole(name: str, value: Any, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    if not least <= int(value) <= most:
        raise ValueError(f"{name} must be from {least} to {most:,}, not {value}")
    return int(value)


def _method(method: Any, max_steps: int) -> Method:
    max_steps = _whole("max_steps", max_steps, 1, 10**9)
    if isinstance(method, str) and method in ("lbfgs", "lm"):
        return Method(method, None, max_steps)
    if hasattr(method, "init") and hasattr(method, "update"):
        return Method("optax", method, max_steps)
    raise ValueError(f"method must be 'lbfgs', 'lm' or an optax optimiser, not {method!r}")


def fit(
    data: Any,
    params: Any = None,
    *,
    free: str | Iterable[str] | None = None,
    fixed: str | Iterable[str] = (),
    bounds: Pairs | None = None,
    priors: Priors | None = None,
    phases: Sequence[str | Phase] | None = None,
    errors: Errors | None = None,
    method: Literal["lbfgs", "lm"] | Any = "lbfgs",
    max_steps: int = 2000,
    validate: bool = False,
    bootstrap: int = 0,
    seed: int = 0,
    progress: bool = False,
) -> FitResult:
    """Minimise `Loss` over some parameters. The fit runs in float64, whatever JAX's setting.

    Args:
        data: a `Dataset`, anything that `jaxrods.data.read` takes, or a list of those.
        params: where to start: `Params`, or any pytree that the phases understand.
        free: names of scalar leaves; by default a_smectic, a_aaa, a_abc, b and gamma_t.
        fixed: names to take out of `free`.
        bounds: (lowest, highest) by name, with None for no limit.
        priors: a Gaussian's (mean, standard deviation) by name.
        phases: the model; by default the paper's five phases.
        errors: defaults for missing errors, the model's own error and the robust threshold.
        method: "lbfgs" for Adam and then L-BFGS, "lm" for Levenberg-Marquardt, or any optax
            optimiser, which then runs alone.
        max_steps: the most steps of one fit.
        validate: also predict each L/D from a fit to all the others.
        bootstrap: the number of bootstrap replicas, drawn with `seed`.
        progress: show a progress bar on standard error if the fit takes long.
    """
    how = _method(method, max_steps)
    bootstrap = _whole("bootstrap", bootstrap, 0, _MOST_REPLICAS)
    seed = _whole("seed", seed, 0, 2**64 - 1)
    if not isinstance(errors, Errors | None):
        raise TypeError(f"errors must be a jaxrods.fitting.Errors, not {errors!r}")
    model, errors = as_phases(phases, params), errors or Errors()
    bar = tqdm(total=1 + bootstrap, unit="fit", delay=1, miniters=0, disable=not progress)
    with jax.enable_x64(True), bar:
        params = single(params)
        space = make_space(params, free, fixed, bounds, priors)
        data = as_dataset(data, model, phases is not None)
        run = _Run(data, params, space, model, errors, how, bar)
        return run.result(validate, bootstrap, seed)


def _labels(data: Dataset) -> Any:
    pairs = data.coexistence
    return np.concatenate([data.pressures.phase, pairs.phase_1, pairs.phase_2])


class _Run:
    """The minimum, found on construction, and then all that is said about it."""

    def __init__(
        self,
        data: Dataset,
        params: Any,
        space: Space,
        phases: tuple[Phase, ...],
        errors: Errors,
        method: Method,
        bar: tqdm,
    ) -> None:
        self.data, self.params, self.space, self.phases = data, params, space, phases
        self.errors, self.method, self.bar = errors, method, bar
        self.warnings: list[str] = []
        self.start = self._params_at(space.start)
        assigned = assign(data, self.start, phases)
        # The fit moves the transitions, and with them the phases of rows that name none.
        for _ in range(_MOST_ASSIGNMENTS):
            self.layout = lay_out(assigned, self.start, phases, errors)
            self.problem = self._problem(self.layout)
            self.before = linearise(space.start, self.problem)[1]
            self._check_defined()
            self.best = optimum(self.problem, space, method, bar)
            previous, assigned = assigned, assign(data, self._params_at(self.best.theta), phases)
            if np.array_equal(_labels(previous), _labels(assigned)):
                break
        else:
            self.warnings.append("the phases assigned to some rows keep changing; label those rows")
        bar.update()

    def _params_at(self, theta: Any) -> Any:
        return with_values(self.params, dict(zip(self.space.names, theta, strict=True)))

    def _problem(self, layout: Layout) -> Problem:
        weights = layout.scatter(np.ones(len(layout.used)))
        arrays = layout.states, self.params, self.space, np.float64(self.errors._threshold), weights
        return jax.device_put(Problem(*arrays, np.True_, layout.phases))

    def _check_defined(self) -> None:
        undefined = ~np.isfinite(self.layout.gather(self.before.residual, 0))
        if undefined.any():
            rows = _warnings.listing(self.layout.measurements, undefined)
            raise ValueError(f"the model is undefined at the starting parameters for {rows}")

    def _free_values(self, best: Optimum) -> dict[str, float]:
        values = zip(self.space.names, best.theta.tolist(), self.space.free, strict=True)
        return {name: value for name, value, free in values if free}

    def _validate(self) -> tuple[Any, tuple[Fold, ...]]:
        groups = folds(self.layout)
        if not groups:
            self.warnings.append("nothing was validated: the data has only one L/D")
        self.bar.total = (self.bar.total or 0) + len(groups)
        predicted, optima = leave_out(self.problem, self.space, self.layout, self.method, self.bar)
        found = tuple(
            Fold(tuple(lengths.tolist()), self._free_values(x), tuple(x.undetermined), x.converged)
            for lengths, x in zip(groups, optima, strict=True)
        )
        if failed := [f"{fold.l_over_d[0]:g}" for fold in found if not fold.converged]:
            self.warnings.append(f"the fit without L/D = {', '.join(failed)} did not converge")
        return predicted, found

    def _bootstrap(self, count: int, seed: int) -> Any:
        free = self.best.space.free
        if not (count and free.any()):
            return np.empty((0, free.sum()))
        most = self.method.max_steps
        samples = resample(self.problem, self.layout, self.best, count, seed, most, self.bar)
        if failed := np.isnan(samples[:, free]).any(axis=1).sum():
            self.warnings.append(f"{failed} of {count} bootstrap replicas did not converge")
        return samples[:, free]

    def _notes(self, assigned: Any, residuals: Any, curvature: Any) -> list[str]:
        measurements, space, notes = self.layout.measurements, self.best.space, []
        if assigned.any():
            rows = _warnings.listing(measurements, assigned)
            chosen = ", ".join(np.unique(measurements.phase[assigned]))
            notes.append(f"the model assigned the phase of {rows}, as {chosen}")
        if (far := np.abs(residuals) > self.errors._threshold).any():
            notes.append(
                f"{_warnings.listing(measurements, far)} more than {self.errors.robust:g} errors "
                "from the fit counted less"
            )
        if space.prior_weight.any():
            weak = undetermined(curvature - np.diag(space.prior_weight**2), space)
            notes += [f"{name} rests on a prior: {reason}" for name, reason in weak.items()]
        return notes

    def result(self, validate: bool, bootstrap: int, seed: int) -> FitResult:
        best, layout, measurements = self.best, self.layout, self.layout.measurements
        if not best.converged:
            self.warnings.append(
                f"the fit did not converge: after {best.steps} steps the minimum seems "
                f"{best.distance:.2g} standard errors away; try more steps or another start"
            )
        point, after, jacobian = jax.tree.map(np.asarray, linearise(best.theta, self.problem))
        stated = 1 - (measurements.floor[layout.used] / after.error[layout.slots]) ** 2
        residuals, jacobian = after.residual[layout.slots], jacobian[layout.slots]
        spread = covariance(jacobian, residuals, stated, self.errors._threshold, best.space)
        solved, outside = layout.gather(after.solved, True), layout.gather(after.outside, False)
        self.warnings += _warnings.about_parameters(best.theta, np.diag(spread) ** 0.5, best.space)
        self.warnings += _warnings.about_rows(measurements, solved, outside)
        predicted, found = self._validate() if validate else (np.full(len(solved), np.nan), ())
        samples = self._bootstrap(bootstrap, seed)

        n, m = len(self.data.pressures), len(self.data.coexistence)
        open_labels = is_open(_labels(self.data), self.phases)
        open_labels[n : n + m] |= open_labels[n + m :]
        assigned = open_labels[measurements.row] & layout.used
        table = Residuals(
            origin=measurements.origin,
            l_over_d=measurements.l_over_d,
            phase=measurements.phase,
            pressure=measurements.pressure,
            quantity=measurements.quantity,
            measured=measurements.value,
            error=layout.gather(after.error),
            before=layout.gather(self.before.value),
            after=layout.gather(after.value),
            validation=predicted,
            residual_before=layout.gather(self.before.residual),
            residual_after=layout.gather(after.residual),
            remark=_warnings.remarks(measurements, assigned, solved, outside),
        )
        return FitResult(
            params=self._params_at(best.theta),
            start=self.start,
            names=tuple(np.array(best.space.names)[best.space.free].tolist()),
            covariance=spread,
            undetermined=best.undetermined,
            converged=best.converged,
            residuals=table,
            folds=found,
            bootstrap=samples,
            notes=(*self.data.notes, *self._notes(assigned, table.residual_after, point.curvature)),
            errors=self.errors,
            method=self.method.name,
            steps=best.steps,
            _warnings=tuple(self.warnings),
            _phases=self.phases,
        )

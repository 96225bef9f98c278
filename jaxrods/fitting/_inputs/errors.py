"""How much each measurement counts."""

import dataclasses
import math
import numbers

import jax.numpy as jnp
from jax import Array


@dataclasses.dataclass(frozen=True, kw_only=True)
class Errors:
    """What to assume where the data says nothing. Errors in η and Π are fractions of the value.

    Attributes:
        eta: the error of a volume fraction that has none, or zero. A pressure row that gives
            an error for its pressure takes its η as imposed instead.
        pressure: the same for a coexistence pressure.
        model_eta, model_pressure: the model's own error in η and in a coexistence pressure.
            It is added in quadrature, so that no precise row can take over the fit.
        robust: Huber's threshold. Beyond this many errors a residual counts linearly.
            None gives plain least squares.
        chemical_potential: the error of a μ, or of a difference in μ, that has none, in kT.
        model_delta_mu: the model's own error in a difference in μ, in kT. In μ itself it is
            `model_eta` Π/η, since dμ = dΠ/η.

    >>> Errors(model_eta=0, robust=None).eta
    0.01
    """

    eta: float = 0.01
    pressure: float = 0.03
    model_eta: float = 0.01
    model_pressure: float = 0.03
    robust: float | None = 3.0
    chemical_potential: float = 0.03
    model_delta_mu: float = 0.02

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name == "robust" and value is None:
                continue
            floor = name.startswith("model")
            sound = isinstance(value, numbers.Real) and 0 <= float(value) < math.inf
            if not sound or (value == 0 and not floor):
                wanted = "0 or more" if floor else "above 0"
                raise ValueError(f"errors: {name} must be a finite number, {wanted}, not {value!r}")
            object.__setattr__(self, name, float(value))

    @property
    def _threshold(self) -> float:
        return 1e30 if self.robust is None else self.robust


def huber(residuals: Array, threshold: Array | float) -> Array:
    """r²/2 up to the threshold, and a straight line beyond."""
    inner = jnp.clip(residuals, -threshold, threshold)
    return inner * (residuals - inner / 2)

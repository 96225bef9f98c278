"""How well the simulations fix the preset's coefficients."""

from importlib import resources
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxrods._models.calibrated.params import Calibrated


def error_axes(params: Any) -> NDArray[np.float64] | None:
    """Rows of independent shifts of one standard error, or None unless these are the preset."""
    if type(params) is not Calibrated:
        return None
    given, preset = (list(vars(x).values()) for x in (params, Calibrated()))
    if not np.array_equal(np.array(given, "f"), np.array(preset, "f")):
        return None
    with resources.files(__package__).joinpath("error_axes.csv").open(encoding="utf-8") as file:
        return np.loadtxt(file, delimiter=",")


def shifted(shift: NDArray[np.float64]) -> Calibrated:
    """The preset with these amounts added."""
    return Calibrated(
        **{n: x + dx for (n, x), dx in zip(vars(Calibrated()).items(), shift, strict=True)}
    )

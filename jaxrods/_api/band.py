"""The uncertainty of the parameters, carried to a phase diagram to first order."""

from collections.abc import Callable

import jax
import numpy as np

from jaxrods._api.trace import Floats
from jaxrods._results import PhaseDiagram

_NUDGE = 1e-3  # standard errors


def diagram_errors(
    shifted: Callable[[Floats], PhaseDiagram], axes: Floats
) -> tuple[PhaseDiagram, Floats]:
    """The diagram, and the standard errors of its η₁, η₂ and Π on a new first axis.

    Args:
        shifted: the diagram once these amounts are added to the parameters.
        axes: rows of independent shifts, each of one standard error.
    """

    # Differences reuse the diagram's compilation, which derivatives would not.
    def solve(shift: Floats) -> tuple[PhaseDiagram, Floats]:
        with jax.enable_x64(True):
            found = jax.device_get(shifted(shift))
        return found, np.stack([found.eta_1, found.eta_2, found.pressure])

    best, here = solve(np.zeros(axes.shape[1]))
    variance = 0 * here
    for shift in _NUDGE * axes:
        changes = []
        for other, there in map(solve, (shift, -shift)):  # one side may cross a triple point
            same = (other.phase_1 == best.phase_1) & (other.phase_2 == best.phase_2)
            changes.append(np.where(same, np.abs(there - here) / _NUDGE, np.nan))
        variance += ((np.fmin(*changes) + np.fmax(*changes)) / 2) ** 2
    return best, np.sqrt(variance)

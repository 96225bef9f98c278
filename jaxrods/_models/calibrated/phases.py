"""The calibrated model's six phases, in the order in which they can appear with rising pressure."""

import functools
from collections.abc import Callable
from typing import Any

from jaxrods._models.calibrated import fluids, layers, plastic, starts, structure
from jaxrods._models.calibrated.params import Calibrated
from jaxrods._models.orientation import EXPONENTIAL, GAUSSIAN, Shape, distribution
from jaxrods._phase import Phase


def _phase(name: str, rank: int, shape: Shape | None, *own: Callable[..., Any]) -> Phase:
    free_energy, window, guess, onset, its_structure = map(Calibrated._in_any_pytree, own)
    return Phase(
        name,
        free_energy,
        window,
        l_over_d_range=(0.0, 1e6),
        rank=rank,
        convex=True,
        trusted=True,
        guess=guess,
        onset=onset,
        structure=its_structure,
        distribution=shape and functools.partial(distribution, shape),
    )


# fmt: off
Calibrated.phases = (
    _phase("I", 0, None, fluids.isotropic, fluids.isotropic_window,
           starts.isotropic_eta, starts.nematic_onset, structure.isotropic),
    _phase("P", 1, None, plastic.plastic, plastic.window,
           starts.plastic_eta, starts.plastic_onset, structure.plastic),
    _phase("N", 2, GAUSSIAN, fluids.nematic, fluids.nematic_window,
           starts.nematic_eta, starts.nematic_onset, structure.nematic),
    _phase("SmA", 3, EXPONENTIAL, layers.smectic, layers.smectic_window,
           starts.smectic_eta, starts.smectic_onset, structure.smectic),
    _phase("AAA", 4, EXPONENTIAL, layers.aaa, layers.aaa_window,
           starts.aaa_eta, starts.aaa_onset, structure.aaa),
    _phase("ABC", 5, EXPONENTIAL, layers.abc, layers.abc_window,
           starts.abc_eta, starts.abc_onset, structure.abc),
)
# fmt: on

"""Phases for the rows that name none, or only "crystal"."""

import dataclasses
from typing import Any

import numpy as np

from jaxrods._phase import Phase, l_over_d_range
from jaxrods.data._dataset import Dataset, Floats, Strings
from jaxrods.fitting._survey import diagram_at

_CRYSTALS = ("ABC", "AAA")


def is_open(labels: Strings, phases: tuple[Phase, ...]) -> Any:
    """Where a label leaves the choice to the model."""
    named = "crystal" in (phase.name.lower() for phase in phases)
    return (labels == "") | (labels == "crystal") & (not named)


def _choose(
    labels: Strings, l_over_d: Floats, eta: Floats, params: Any, phases: tuple[Phase, ...]
) -> Strings:
    """The permitted phase whose stable range of η is nearest. Without η, the least dense."""
    low, high = l_over_d_range(phases)
    wanted = is_open(labels, phases) & (l_over_d >= low) & (l_over_d <= high)
    if not wanted.any():
        return labels
    lengths, which = np.unique(l_over_d[wanted], return_inverse=True)
    diagram = diagram_at(lengths, params, phases)
    zero = np.zeros((len(lengths), 1))
    stable = np.hstack([diagram.phase_1[:, :1], diagram.phase_2])[which]
    begins = np.hstack([zero, diagram.eta_2])[which]
    ends = np.hstack([diagram.eta_1, zero + np.nan])[which]
    here = np.nan_to_num(eta[wanted])[:, None]
    distance = np.fmax(np.fmax(begins - here, here - ends), 0)

    names = np.array([phase.name for phase in phases])
    crystals = [name for name in _CRYSTALS if name in names]
    any_phase = labels[wanted] == ""
    permitted = (stable >= 0) & (any_phase[:, None] | np.isin(names[stable], crystals))
    nearest = np.argmin(np.where(permitted, distance, np.inf), axis=1)
    fallback = np.where(any_phase, names[0], [*crystals, "crystal"][0])
    chosen = labels.astype(object)
    chosen[wanted] = np.where(
        permitted.any(axis=1), names[stable[np.arange(len(stable)), nearest]], fallback
    )
    return chosen.astype(str)


def assign(data: Dataset, params: Any, phases: tuple[Phase, ...]) -> Dataset:
    """The data with the model's phases in place of open labels."""
    single, pairs = data.pressures, data.coexistence
    if not any(is_open(x, phases).any() for x in (single.phase, pairs.phase_1, pairs.phase_2)):
        return data
    phase = _choose(single.phase, single.l_over_d, single.eta, params, phases)
    one = _choose(pairs.phase_1, pairs.l_over_d, pairs.eta_1, params, phases)
    two = _choose(pairs.phase_2, pairs.l_over_d, pairs.eta_2, params, phases)
    # Two crystals can only be AAA and ABC, in that order of density.
    same = (one == two) & np.isin(one, _CRYSTALS)
    open_1, open_2 = (same & is_open(x, phases) for x in (pairs.phase_1, pairs.phase_2))
    other = np.where(one == "AAA", "ABC", "AAA")
    one = np.where(open_1, np.where(open_2, "AAA", other), one)
    two = np.where(open_2, np.where(open_1, "ABC", other), two)
    return Dataset(
        dataclasses.replace(single, phase=phase),
        dataclasses.replace(pairs, phase_1=one, phase_2=two),
        data.notes,
    )

"""Phases for the rows that name none, or only "crystal"."""

from typing import Any

import numpy as np

from jaxrods._phase import Phase, l_over_d_range
from jaxrods.data._dataset import Floats, Strings
from jaxrods.fitting._inputs.parameters import diagram_at
from jaxrods.fitting._inputs.rows import COEXISTENCE, STABILITY, Rows

_CRYSTALS = ("ABC", "AAA")
_SOLIDS = (*_CRYSTALS, "P")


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
    crystals = [name for name in _SOLIDS if name in names]
    any_phase = labels[wanted] == ""
    permitted = (stable >= 0) & (any_phase[:, None] | np.isin(names[stable], crystals))
    nearest = np.argmin(np.where(permitted, distance, np.inf), axis=1)
    fallback = np.where(any_phase, names[0], [*crystals, "crystal"][0])
    chosen = labels.astype(object)
    chosen[wanted] = np.where(
        permitted.any(axis=1), names[stable[np.arange(len(stable)), nearest]], fallback
    )
    return chosen.astype(str)


def assign(rows: Rows, params: Any, phases: tuple[Phase, ...]) -> Rows:
    """The rows with the model's phases in place of open labels.

    A stability row keeps its labels: the model cannot tell which two phases were compared.
    """
    unknown = is_open(rows.phase, phases) & (rows.kind != STABILITY)
    if not unknown.any():
        return rows
    paired = rows.kind == COEXISTENCE
    one, two = (
        _choose(labels, rows.l_over_d, eta, params, phases)
        for labels, eta in zip(rows.phase, np.where(paired, rows.eta, rows.eta[0]), strict=True)
    )
    # Two crystals can only be AAA and ABC, in that order of density.
    open_1, open_2 = unknown & paired & (one == two) & np.isin(one, _CRYSTALS)
    other = np.where(one == "AAA", "ABC", "AAA")
    one = np.where(open_1, np.where(open_2, "AAA", other), one)
    two = np.where(open_2, np.where(open_1, "ABC", other), two)
    return rows._replace(phase=np.where(unknown, np.stack([one, two]), rows.phase))

"""The stable sequences of phases before and after a fit."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrods._phase import Phase, l_over_d_range
from jaxrods._status import Status
from jaxrods.data._dataset import Floats
from jaxrods.fitting._inputs.parameters import diagram_at

# Dense among short rods, where the triple points are.
_GRID = np.r_[np.arange(50) / 50, np.geomspace(1, 30, 212), np.geomspace(35, 1e6, 24)]
_MOST_LENGTHS = 20  # of the data

Regimes = tuple[tuple[float, str], ...]  # each sequence, with the L/D at which it is first seen


class Survey(NamedTuple):
    before: Regimes
    after: Regimes
    warnings: tuple[str, ...]


def _sequences(l_over_d: Floats, params: Any, phases: tuple[Phase, ...]) -> list[str]:
    """The stable phases at each L/D, with the cause added wherever the diagram is unsound."""
    with jax.enable_x64(True):
        diagram = diagram_at(l_over_d, params, phases)
    found = zip(diagram.sequence().tolist(), diagram.status.tolist(), strict=True)
    return [
        (text or "no transition") + (f" ({Status(status).name})" if status else "")
        for text, status in found
    ]


def _regimes(grid: Floats, sequences: list[str]) -> Regimes:
    runs = itertools.groupby(zip(grid.tolist(), sequences, strict=False), key=lambda x: x[1])
    return tuple(next(run) for _, run in runs)


def _changes(lengths: Floats, before: list[str], after: list[str]) -> Iterator[str]:
    """Neighbouring L/D that change alike are named together."""
    rows = zip(lengths.tolist(), before, after, strict=True)
    for (one, two), run in itertools.groupby(rows, key=lambda row: row[1:]):
        first, *rest = (f"{row[0]:g}" for row in run)
        if one != two:
            yield f"at L/D = {' to '.join([first, *rest[-1:]])}, {one} becomes {two}"


def survey(start: Any, fitted: Any, phases: tuple[Phase, ...], measured: Floats) -> Survey:
    """Compare two sets of parameters over all L/D, and at those that were measured."""
    low, high = l_over_d_range(phases)
    grid, lengths = (np.unique(np.clip(x, low, high)) for x in (_GRID, measured))
    lengths = lengths[:: -(-len(lengths) // _MOST_LENGTHS)]
    before, after = (_sequences(np.append(grid, lengths), x, phases) for x in (start, fitted))
    regimes = _regimes(grid, before), _regimes(grid, after)
    old, new = (list(dict.fromkeys(text for _, text in side)) for side in regimes)
    changes = [f"{text} appears" for text in new if text not in old]
    changes += [f"{text} no longer occurs" for text in old if text not in new]
    changes += _changes(lengths, before[len(grid) :], after[len(grid) :])
    warnings = [f"the fit changed the sequence of phases: {'; '.join(changes)}"] * bool(changes)
    warnings += [
        f"the fitted diagram is unsound from about L/D = {l_over_d:.3g}: {text}"
        for l_over_d, text in regimes[1]
        if text.endswith(")")
    ]
    return Survey(*regimes, tuple(warnings))

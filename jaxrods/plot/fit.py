"""Plots of a fit: the data against the model before and after."""

import functools
from typing import Any

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from jaxrods._api.arguments import as_params, as_phase
from jaxrods._api.coexistence import phase_diagram as solve_diagram
from jaxrods._api.trace import Trace
from jaxrods._batches.points import Points
from jaxrods._batches.taylor import evaluator
from jaxrods._phase import Phase, l_over_d_range
from jaxrods.fitting import FitResult
from jaxrods.fitting._output.record import DENSITIES, Residuals
from jaxrods.plot import _diagram, _lengths, _regions
from jaxrods.plot._style import ETA, INK, MARKERS, PRESSURE, axes, colour, literal

__all__ = ["equations_of_state", "phase_diagram"]

_PANELS, _COLUMNS, _SAMPLES = 12, 3, 48
_BEFORE: dict[str, Any] = {"ls": "--", "lw": 0.9}


def _fitted(result: FitResult) -> Residuals:
    return result.residuals[~np.isnan(result.residuals.after)]


@functools.partial(jax.jit, static_argnums=0)
def _pressures(phases: tuple[Phase, ...], eta: Any, l_over_d: Any, params: Any) -> Any:
    points = Points.broadcast(l_over_d, params, (_SAMPLES,))
    states = [
        evaluator(p.free_energy, points, order=1)(x) for p, x in zip(phases, eta, strict=True)
    ]
    return [x * mu - f for x, (f, mu) in zip(eta, states, strict=True)]


def _isotherm(ax: Axes, result: FitResult, rows: Residuals, phases: tuple[Phase, ...]) -> None:
    """Each phase's branch, over the range of its data."""
    names, l_over_d = [phase.name for phase in result._phases], rows.l_over_d[0]
    single = rows[rows.quantity == "eta"]
    parts = [single[np.strings.lower(single.phase) == phase.name.lower()] for phase in phases]
    for params, column, style in ((result.start, "before", _BEFORE), (result.params, "after", {})):
        spans = [getattr(part, column) if len(part) else np.full(1, 0.5) for part in parts]
        etas = [np.linspace(0.98 * x.min(), 1.01 * x.max(), _SAMPLES) for x in spans]
        curves = _pressures(phases, etas, l_over_d, as_params(params, phases))
        for phase, part, eta, pressure in zip(phases, parts, etas, curves, strict=True):
            if len(part):
                ax.plot(eta, pressure, color=colour(phase.name, names), gid=column, **style)
    for phase, part in zip(phases, parts, strict=True):
        if len(part):
            shade = colour(phase.name, names)
            ax.errorbar(part.measured, part.pressure, None, part.error, "o", color=shade, **MARKERS)
    pairs = rows[np.isin(rows.quantity, DENSITIES[1:])]
    ax.plot(pairs.measured, pairs.pressure, "s", ms=4, mec=INK, mew=0.5, color="0.7")
    ax.set(title=f"$L/D$ = {l_over_d:g}", xlabel=ETA, ylim=(0, 1.1 * single.pressure.max()))


def equations_of_state(result: FitResult, figure: Figure | None = None) -> Figure:
    """A panel for each L/D with pressures, up to the twelve that have most."""
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure()
    rows = _fitted(result)
    single = rows[rows.quantity == "eta"]
    if not len(single):
        figure.text(0.5, 0.5, "The data holds no pressures of single phases.", ha="center")
        return figure
    lengths, counts = np.unique(single.l_over_d, return_counts=True)
    lengths = np.sort(lengths[np.argsort(-counts, kind="stable")[:_PANELS]])
    measured = {as_phase(name, result._phases) for name in np.unique(single.phase)}
    phases = tuple(phase for phase in result._phases if phase in measured)

    across = min(len(lengths), _COLUMNS)
    down = -(-len(lengths) // across)
    # Margins in inches: a layout engine would draw everything twice.
    width, height = 2 + 3.6 * across, 0.2 + 3.4 * down
    figure.set_size_inches(width, height)
    margins = {"left": 0.7 / width, "right": 1 - 1.6 / width, "bottom": 0.6 / height}
    grid = figure.add_gridspec(down, across, top=1 - 0.4 / height, hspace=0.35, **margins)
    for n, l_over_d in enumerate(lengths):
        ax = figure.add_subplot(grid[n])
        _isotherm(ax, result, rows[rows.l_over_d == l_over_d], phases)
        ax.set(ylabel="" if n % across else PRESSURE)

    names = [phase.name for phase in result._phases]
    keys = [ax.plot([], [], "o", ms=4, color=colour(p.name, names))[0] for p in phases]
    keys += ax.plot([], [], color=INK, **_BEFORE) + ax.plot([], [], color=INK)
    labels = [*(literal(phase.name) for phase in phases), "before", "after"]
    if np.isin(rows.quantity, DENSITIES[1:]).any():
        keys += ax.plot([], [], "s", ms=4, mec=INK, mew=0.5, color="0.7")
        labels.append("coexistence")
    figure.legend(keys, labels, loc="center right", frameon=False)
    return figure


def phase_diagram(result: FitResult, l_over_d: Any = None, ax: Axes | None = None) -> Axes:
    """The fitted diagram with 95% confidence bands, the starting one dashed, and the data.

    By default L/D runs from 1, or 0 if there are shorter rods, to twice the longest or at least 20.
    """
    rows, phases = _fitted(result), result._phases
    if l_over_d is None:
        ends = float(rows.l_over_d.min() >= 1), max(2 * rows.l_over_d.max(), 20)
        l_over_d = _lengths.spread(*np.clip(ends, *l_over_d_range(phases)))
    ax = _diagram.phase_diagram(l_over_d, result.params, phases=phases, x="l_over_d", ax=axes(ax))
    x, names = np.unique(np.asarray(l_over_d, float)), [phase.name for phase in phases]

    band = result.band(x)
    before = jax.device_get(solve_diagram(x, result.start, phases=phases))
    for run in Trace(x, before, []).runs():
        for eta in (before.eta_1, before.eta_2):
            ax.plot(x[run], eta[run], color=INK, gid="before", **_BEFORE)
    errors = band.eta_1_err, band.eta_2_err
    _regions.draw_band(ax, Trace(x, band.diagram, []), errors, "after, with 95% band")

    single, pairs = rows[rows.quantity == "eta"], rows[np.isin(rows.quantity, DENSITIES[1:])]
    for name in np.unique(single.phase):
        part = single[single.phase == name]
        ax.plot(part.l_over_d, part.measured, ".", ms=3, color=colour(name, names), alpha=0.7)
    ax.plot([], [], color=INK, label="before", **_BEFORE)
    if len(single):
        ax.plot([], [], ".", ms=4, color=INK, label="data: one phase")
    if len(pairs):
        where = pairs.l_over_d, pairs.measured, pairs.error
        ax.errorbar(
            *where, marker="s", color=INK, mfc="white", label="data: coexistence", **MARKERS
        )
    if x[0] > 0:
        ax.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5) if x[-1] < 500 * x[0] else (1,)))
        ax.xaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
    ax.legend(loc="lower left", bbox_to_anchor=(0, 0.03), frameon=False, fontsize="small")
    return ax

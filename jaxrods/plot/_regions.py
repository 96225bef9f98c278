"""Draws a traced diagram: coexistence, its boundaries, landmarks and the regions' names."""

import collections
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxrods._api import coexistence
from jaxrods._api.arguments import as_params
from jaxrods._api.trace import Floats, Trace, trace
from jaxrods._batches.points import Points
from jaxrods._batches.programs import Batched
from jaxrods._phase import Phase
from jaxrods._solvers.branches import bounds
from jaxrods._solvers.entry import solve
from jaxrods._status import Status
from jaxrods.plot._style import ETA, INK, SHADE, axes, colour, literal

# (phase, η, the variable that was traced) -> coordinates on the axes
Place = Callable[[int, Any, Any], tuple[Floats, Floats]]

_TIE_LINES = 14
_ROOM = 0.035  # around a name, as a share of the axes
_BACKING = {"boxstyle": "round,pad=0.15", "color": "white", "alpha": 0.85, "lw": 0}


@Batched
def _tops(phases: tuple[Phase, ...], points: Points) -> Any:
    return [bounds(phase.window, points)[1] for phase in phases]


def follow(
    phases: tuple[Phase, ...], at: Callable[[Floats], tuple[Any, Any]], values: Any
) -> tuple[Trace, Floats]:
    """The diagram along a variable that `at` turns into (L/D, params), and the highest η."""
    values = np.ravel(np.asarray(values, float))
    if len(np.unique(values)) < 2 or not np.isfinite(values).all():
        raise ValueError("a diagram needs at least two different finite values to be drawn over")

    found = trace(lambda x: coexistence.phase_diagram(*at(x), phases=phases), values)
    l_over_d, params = at(found.x)
    tops = solve(_tops, phases, l_over_d=l_over_d, params=as_params(params, phases))
    return found, np.max(tops, axis=0)


def against_eta(ax: Axes | None, found: Trace, top: Floats, place: Place, label: str) -> Axes:
    """Draw with η across and the traced variable up."""
    ax = axes(ax)
    draw(ax, found, place, np.linspace(found.x[0], found.x[-1], _TIE_LINES + 2)[1:-1])
    ax.set(xlim=(0, np.nanmax(top)), ylim=found.x[[0, -1]], xlabel=ETA, ylabel=label)
    return ax


def draw(ax: Axes, trace: Trace, place: Place, ties: Floats | None = None) -> None:
    """Tie lines are drawn at the samples nearest to `ties`."""
    d, names = trace.diagram, trace.diagram.phases
    tied = np.zeros(len(trace.x), bool)
    if ties is not None:
        tied[np.abs(trace.x[:, None] - ties).argmin(axis=0)] = True
    for run in trace.runs():
        for slot in np.flatnonzero(d.transition_status[run.start] == Status.OK):
            sides = []
            for phase, eta in ((d.phase_1, d.eta_1), (d.phase_2, d.eta_2)):
                k = phase[run.start, slot]
                sides.append(np.array(place(k, eta[run, slot], trace.x[run])))
                ax.plot(*sides[-1], color=colour(names[k], names), lw=1.4, gid="binodal")
            outline = np.concatenate([sides[0], sides[1][:, ::-1]], axis=1)
            ax.fill(*outline, color=SHADE, lw=0, gid="coexistence")
            for ends in np.stack(sides, axis=-1)[:, tied[run]].swapaxes(0, 1):
                ax.plot(*ends, color="0.55", lw=0.5, zorder=1.5, gid="tie line")

    for mark in trace.landmarks:
        corners = np.array([place(*at, mark.x) for at in zip(mark.phases, mark.etas, strict=True)])
        if len(corners) == 1:
            ax.plot(*corners.T, "o", mfc="white", mec=INK, ms=6, zorder=4, gid="critical point")
        else:  # a line, or a triangle where the phases differ in both coordinates
            ax.fill(*corners.T, color="0.7", lw=0, zorder=1.2)
            ax.plot(*corners[[0, 1, 2, 0]].T, "o-", color=INK, lw=1, ms=2.5, gid="triple line")

    causes = {Status(s) for s in np.unique(d.status)} - {Status.OK}
    if any(len(mark.phases) == 1 for mark in trace.landmarks):
        causes.discard(Status.IMPRECISE)  # the zoom on a critical point always ends in rounding
    if causes:
        text = "not drawn where: " + ", ".join(sorted(cause.name for cause in causes))
        ax.text(0.01, 0.01, text, transform=ax.transAxes, fontsize="small", color=INK)


def name_regions(ax: Axes, trace: Trace, place: Place, top: Floats) -> None:
    """Write each phase's name where its region has most room. Call it once the limits are set."""
    d, names = trace.diagram, trace.diagram.phases
    regions = collections.defaultdict(list)
    for run in trace.runs():
        used = np.flatnonzero(d.phase_1[run.start] >= 0)
        sequence = [*d.phase_1[run.start, used[:1]], *d.phase_2[run.start, used]]
        starts = [np.zeros_like(top[run]), *d.eta_2[run, used].T]
        ends = [*d.eta_1[run, used].T, top[run]]
        for n, k in enumerate(sequence):
            both = [np.column_stack(place(k, eta, trace.x[run])) for eta in (starts[n], ends[n])]
            regions[k, sequence[:n].count(k)].append(np.stack(both))

    to_axes = ax.transData + ax.transAxes.inverted()
    spots = collections.defaultdict(list)  # a phase that coexists with itself has two regions
    for (k, _), parts in regions.items():
        low, high = (to_axes.transform(x) for x in np.concatenate(parts, axis=1))
        middle = (np.clip(low, 0, 1) + np.clip(high, 0, 1)) / 2
        middle = middle[np.isfinite(middle).all(axis=1)]
        if not len(middle):
            continue
        border = np.concatenate([low, high, middle[[0, -1]]])
        room = np.nanmin(np.linalg.norm(middle[:, None] - border, axis=-1), axis=1)
        to_frame = np.minimum(middle, 1 - middle).min(axis=1)
        room = np.minimum(room, to_frame)
        if (to_frame >= _ROOM).any():
            room[to_frame < _ROOM] = 0
        spots[k].append((room.max(), *middle[room.argmax()]))
    for k, candidates in spots.items():
        room, x, y = max(candidates)
        if room > 0.002:
            narrow = room < _ROOM
            ax.text(
                x,
                y,
                literal(names[k]),
                transform=ax.transAxes,
                ha="center",
                va="center",
                weight="bold",
                color=colour(names[k], names),
                fontsize="small" if narrow else "large",
                bbox=_BACKING if narrow else None,
                zorder=5,
            )

"""Phase diagrams against the aspect ratio, the polymer concentration, or any other variable."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from matplotlib.axes import Axes

from jaxrods import depletion
from jaxrods._api import coexistence
from jaxrods._api.arguments import as_params, as_phases
from jaxrods._api.trace import SAMPLES, Floats, Trace, trace
from jaxrods._batches.names import replace_named
from jaxrods._batches.points import Points
from jaxrods._batches.programs import Batched
from jaxrods._phase import Phase, in_words, l_over_d_range
from jaxrods._solvers.branches import bounds
from jaxrods._solvers.entry import solve
from jaxrods.data import Dataset
from jaxrods.plot import _regions
from jaxrods.plot._style import ETA, INK, MARKERS, axes, colour, literal, one_set

_TIE_LINES = 14


@Batched
def _tops(phases: tuple[Phase, ...], points: Points) -> Any:
    return [bounds(phase.window, points)[1] for phase in phases]


def _follow(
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


def _overlay(ax: Axes, data: Dataset, across: Callable[[Any], Any], names: Sequence[str]) -> None:
    states, pairs = data.pressures, data.coexistence
    for name in dict.fromkeys(states.phase):
        rows = states[states.phase == name]
        ax.plot(across(rows.l_over_d), rows.eta, ".", ms=3, color=colour(name, names), alpha=0.7)
    for phase, eta, error in (
        (pairs.phase_1, pairs.eta_1, pairs.eta_1_err),
        (pairs.phase_2, pairs.eta_2, pairs.eta_2_err),
    ):
        for name in dict.fromkeys(phase):
            rows = phase == name
            x, shade = across(pairs.l_over_d[rows]), colour(name, names)
            ax.errorbar(x, eta[rows], error[rows], marker="s", color=shade, **MARKERS)
    for rows_given, marker, label in ((states, ".", "one phase"), (pairs, "s", "coexistence")):
        if len(rows_given):
            ax.plot([], [], marker, ms=4, color=INK, label=f"data: {label}")
    ax.legend(loc="lower right", frameon=False, fontsize="small")


def phase_diagram(
    l_over_d: Any = None,
    params: Any = None,
    *,
    phases: Sequence[str | Phase] | None = None,
    x: str = "d_over_l",
    data: Dataset | None = None,
    ax: Axes | None = None,
) -> Axes:
    """η against the aspect ratio, with named regions, shaded coexistence and triple lines.

    Args:
        l_over_d: where to solve; by default from 1 to 1e6 against D/L, or to 1000 against L/D.
        x: "d_over_l", or "l_over_d" for a logarithmic axis of L/D.
        data: from `jaxrods.data.read`, drawn on top.
    """
    if x not in ("d_over_l", "l_over_d"):
        raise ValueError(f"x must be 'd_over_l' or 'l_over_d', not {x!r}")
    inverse, competing = x == "d_over_l", as_phases(phases, params)
    params, (low, high) = one_set(params, competing), l_over_d_range(competing)
    if l_over_d is None:
        whole = 1 / (1 / high + (1 - 1 / high) * np.linspace(0, 1, SAMPLES) ** 2)
        whole = np.clip(whole, low, high)
        l_over_d = whole if inverse else np.geomspace(max(low, 1), 1000, SAMPLES)
    if np.min(l_over_d) < low or np.max(l_over_d) > high:
        raise ValueError(f"l_over_d must be from {in_words(low, high)}")
    found, top = _follow(competing, lambda values: (values, params), l_over_d)

    def across(l_over_d: Any) -> Any:
        return 1 / np.maximum(l_over_d, 1e-9) if inverse else l_over_d  # data may hold spheres

    def place(_: int, eta: Any, l_over_d: Any) -> tuple[Any, Any]:
        return across(l_over_d), eta

    ax = axes(ax)
    _regions.draw(ax, found, place)
    ax.fill_between(across(found.x), top, 1, fc="none", ec="0.75", hatch="////", lw=0)
    ax.plot(across(found.x), top, color=INK, lw=0.8)
    ends = sorted(across(found.x[[0, -1]]))
    ax.set(xscale="linear" if inverse else "log", xlabel="$D/L$" if inverse else "$L/D$")
    ax.set(xlim=(0 if inverse and ends[0] < 0.01 * ends[1] else ends[0], ends[1]))
    ax.set(ylim=(0, min(1, 1.04 * np.nanmax(top))), ylabel=ETA)
    _regions.name_regions(ax, found, place, top)
    if data is not None:
        _overlay(ax, data, across, found.diagram.phases)
    return ax


def _against_eta(
    ax: Axes | None, found: Trace, top: Floats, place: _regions.Place, label: str
) -> Axes:
    ax = axes(ax)
    _regions.draw(ax, found, place, np.linspace(found.x[0], found.x[-1], _TIE_LINES + 2)[1:-1])
    ax.set(xlim=(0, np.nanmax(top)), ylim=found.x[[0, -1]], xlabel=ETA, ylabel=label)
    return ax


def phase_diagram_along(
    name: str,
    values: Any,
    l_over_d: float,
    params: Any = None,
    *,
    phases: Sequence[str | Phase] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The diagram in the plane of η and one named parameter, at one L/D."""
    competing = as_phases(phases, params)
    params = one_set(params, competing)
    found, top = _follow(competing, lambda x: (l_over_d, replace_named(params, {name: x})), values)

    def place(_: int, eta: Any, value: Any) -> tuple[Any, Any]:
        return eta, value

    ax = _against_eta(ax, found, top, place, literal(name))
    _regions.name_regions(ax, found, place, top)
    return ax


def depletion_diagram(
    l_over_d: float,
    q: float,
    phi: Any = None,
    params: Any = None,
    *,
    concentration: str = "reservoir",
    ax: Axes | None = None,
) -> Axes:
    """Rods with polymer, with tie lines, triple lines and critical points.

    Args:
        phi: the reservoir concentrations at which to solve; by default from 0 to q/2.
        concentration: "reservoir" for φ, or "system" for the polymer's volume fraction αφ.
    """
    if concentration not in ("reservoir", "system"):
        raise ValueError(f"concentration must be 'reservoir' or 'system', not {concentration!r}")
    params, phases = one_set(params), depletion._phases(params)
    phi = np.linspace(0, q / 2, SAMPLES) if phi is None else phi
    found, top = _follow(phases, lambda x: (l_over_d, depletion._mixture(q, x, params)), phi)

    def place(k: int, eta: Any, phi: Any) -> tuple[Any, Any]:
        if concentration == "reservoir":
            return eta, phi
        inside = np.clip(np.atleast_1d(eta), 1e-12, np.nanmax(top) * (1 - 1e-6))
        alpha = depletion.free_volume_fraction(phases[k], inside, l_over_d, q, params)
        return eta, phi * np.reshape(jax.device_get(alpha), np.shape(eta))

    label = r"polymer in the reservoir $\phi$"
    label = label if concentration == "reservoir" else r"polymer in the system $\alpha\phi$"
    ax = _against_eta(ax, found, top, place, label)
    ax.set_title(f"$L/D$ = {l_over_d:g}, $q$ = {q:g}")
    _regions.name_regions(ax, found, place, top)
    return ax

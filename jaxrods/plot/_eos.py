"""Equations of state."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.axes import Axes

from jaxrods._api.arguments import as_phases
from jaxrods._api.coexistence import phase_diagram
from jaxrods._parameters.leaves import as_float
from jaxrods._parameters.quantities import bare
from jaxrods._phase import Phase, in_words, l_over_d_range
from jaxrods._runtime import Points, evaluator
from jaxrods._solvers.entry import supported
from jaxrods._solvers.single_phase.windows import window_of
from jaxrods._status import Status
from jaxrods.data import Dataset
from jaxrods.plot._sharing import add_key, own_style
from jaxrods.plot._style import ETA, INK, MARKERS, PRESSURE, axes, colour, legend, one_set

_SAMPLES = 1000


@functools.partial(jax.jit, static_argnums=0)
def _curves(phases: tuple[Phase, ...], l_over_d: Any, params: Any) -> Any:
    """η and Π across each phase's window, sampled more closely towards its ends."""
    points = Points.broadcast(l_over_d, params, (1,))
    share = jax.nn.sigmoid(jnp.sinh(jnp.linspace(-3.5, 3.5, _SAMPLES)))[:, None]
    curves = []
    for phase in phases:
        window = window_of(phase, points, supported(phases, points) == Status.OK)
        lower, upper, present, _ = (x[None] for x in window)
        eta = jnp.where(present, lower + (upper - lower) * share, jnp.nan)
        f, mu = jax.vmap(evaluator(phase.free_energy, points, order=1))(eta)
        curves.append((eta[:, 0], (eta * mu - f)[:, 0]))
    return curves


def equation_of_state(
    l_over_d: float,
    params: Any = None,
    *,
    phases: Sequence[str | Phase] | None = None,
    data: Dataset | None = None,
    ax: Axes | None = None,
    label: str | None = None,
    **style: Any,
) -> Axes:
    """Pressure against volume fraction: stable branches, plateaus, and metastable parts dashed.

    With a `label`, or Matplotlib's keywords for a line, only the stable curve is drawn, in one
    colour. Another model can then share the `ax`.

    Args:
        l_over_d: L/D, the length of a rod without its caps over its diameter.
        params: a model's parameters, as from `load_params`; by default the paper's.
        phases: those that compete; by default all of the model's.
        data: from `jaxrods.data.read`. Its rows at this L/D are drawn on top.
        ax: the axes to draw on; by default new ones.
        label: the curve's name in the legend.
        style: Matplotlib's keywords for the line, such as color="k" or ls="--".

    Returns:
        The axes, with Π in kT/v₀.

    Example:
        >>> from jaxrods.data import shipped
        >>> ax = equation_of_state(5, data=shipped())
    """
    if np.ndim(l_over_d := bare("l_over_d", l_over_d)):
        raise ValueError("an equation of state is drawn at one L/D; call this once for each")
    competing = as_phases(phases, params)
    params = one_set(params, competing)
    solved = jax.device_get(phase_diagram([l_over_d], params, phases=competing))
    d = jax.tree.map(lambda x: x[0], solved)
    if d.status == Status.OUT_OF_RANGE:
        raise ValueError(f"L/D = {l_over_d:g} is outside {in_words(*l_over_d_range(competing))}")
    if d.status == Status.INVALID_INPUT:
        raise ValueError(f"L/D = {l_over_d:g}: {Status(d.status).message}")
    curves = jax.device_get(_curves(competing, as_float("l_over_d", l_over_d), params))
    ax, names = axes(ax), d.phases
    own = own_style([ax], label, style)
    earlier = (ax.get_xlim()[1], *ax.get_ylim()) if own and ax.get_xlabel() == ETA else None

    for k, (eta, pressure) in enumerate(() if own else curves):
        # A continuation is drawn only where it is stable.
        if (fitted := competing[k]._as_fitted()) is not competing[k]:
            eta = np.where(eta >= fitted.window(as_float("L/D", l_over_d), params)[0], eta, np.nan)
        ax.plot(eta, pressure, "--", lw=0.9, color=colour(names[k], names), gid="metastable")
    used = np.flatnonzero(d.phase_1 >= 0)
    sequence = [*d.phase_1[used[:1]], *d.phase_2[used]]
    if d.ok and not used.size:  # the phase that reaches the lowest η is stable throughout
        sequence = [np.nanargmin([eta[0] for eta, _ in curves])]
    starts = [(0, 0), *zip(d.eta_2[used], d.pressure[used], strict=True)]
    ends = [*zip(d.eta_1[used], d.pressure[used], strict=True), (1 if d.ok else np.nan, np.nan)]
    for n, k in enumerate(sequence):
        eta, pressure = curves[k]
        stable = np.column_stack(curves[k])[(eta > starts[n][0]) & (eta < ends[n][0])]
        line = np.vstack([starts[n], stable, ends[n]]).T
        usual = {"lw": 2.2, "color": colour(names[k], names)}
        ax.plot(*line, **{"gid": "stable", **(own or usual)})
        if not own:
            add_key(ax, names[k], usual)
    for s in np.flatnonzero(d.transition_ok):
        plateau = {"gid": "plateau", **(own or {"color": INK, "lw": 1.5})}
        ax.plot([d.eta_1[s], d.eta_2[s]], [d.pressure[s]] * 2, **plateau)
    present = {k for k, (eta, _) in enumerate(curves) if np.isfinite(eta).any()}
    for k in () if own else sorted(present - set(sequence)):
        add_key(ax, names[k], {"ls": "--", "lw": 0.9, "color": colour(names[k], names)})
    if label is not None:
        add_key(ax, label, own)

    plateaus = d.pressure[d.transition_ok]
    shown = [*(1.5 * plateaus), *(1.05 * _overlay(ax, data, l_over_d, names))]
    highest = max(shown, default=20)
    if highest > 200 or (
        earlier and ax.get_yscale() == "log"
    ):  # long rods' transitions lie decades apart
        ax.set(yscale="log", ylim=(min(shown, default=1) / 10, 3 * highest))
    else:
        ax.set(ylim=(0, highest))
    reach = max(np.max(eta[pressure < 3 * highest], initial=0) for eta, pressure in curves)
    title = f"$L/D$ = {l_over_d:g}" + ("" if d.ok else f" ({Status(d.status).name})")
    if earlier:  # what is there stays in view, and a title must be true of both
        (low, high), reach = ax.get_ylim(), max(reach, earlier[0])
        lows = [x for x in (low, earlier[1]) if x > 0 or ax.get_yscale() != "log"]
        ax.set(ylim=(min(lows), max(high, earlier[2])))
        title = ", ".join(dict.fromkeys([*ax.get_title().split(", "), title]))
    ax.set(xlim=(0, reach), xlabel=ETA, ylabel=PRESSURE, title=title)
    legend(ax, loc="upper left")
    return ax


def _overlay(ax: Axes, data: Dataset | None, l_over_d: float, names: Sequence[str]) -> Any:
    """Draw the rows at this L/D, and return their pressures."""
    if data is None:
        return np.empty(0)
    states = data.pressures[np.isclose(data.pressures.l_over_d, l_over_d)]
    pairs = data.coexistence[np.isclose(data.coexistence.l_over_d, l_over_d)]
    for name in dict.fromkeys(states.phase):
        rows = states[states.phase == name]
        errors = rows.pressure_err, rows.eta_err
        ax.errorbar(
            rows.eta, rows.pressure, *errors, marker="o", color=colour(name, names), **MARKERS
        )
    for eta, error in ((pairs.eta_1, pairs.eta_1_err), (pairs.eta_2, pairs.eta_2_err)):
        ax.errorbar(
            eta, pairs.pressure, pairs.pressure_err, error, marker="s", color="0.6", **MARKERS
        )
    for given, marker, label in ((states, "o", "data"), (pairs, "s", "data: coexistence")):
        if len(given):
            ax.plot([], [], marker, color="0.6", label=label, **MARKERS)
    pressures = np.concatenate([states.pressure, pairs.pressure])
    return pressures[pressures > 0]

"""The axis of aspect ratios: D/L, a logarithmic L/D, or an L/D that runs from 0 to infinity."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, MaxNLocator

from jaxrods._api.trace import SAMPLES, Floats

_MIDDLE = 2.5  # the L/D halfway between spheres and needles
_TICKS = (0, 0.2, 0.5, 1, 2, 3, 4, 6, 10, 20, 50)


def _squeezed(l_over_d: Any) -> Any:
    l_over_d = np.nan_to_num(l_over_d, nan=np.nan)  # matplotlib also asks about infinity
    return l_over_d / (np.abs(l_over_d) + _MIDDLE)


def _stretched(share: Any) -> Any:
    return _MIDDLE * share / np.maximum(1 - np.abs(share), 1e-12)


def spread(shortest: float, longest: float) -> Floats:
    """Values of L/D that lie evenly along the axis that shows them."""
    if shortest > 0:
        return np.geomspace(shortest, longest, SAMPLES)
    return np.r_[_stretched(np.linspace(0, _squeezed(longest), SAMPLES)[:-1]), longest]


def whole_range(low: float, high: float, inverse: bool) -> Floats:
    """What a diagram shows by default, of a model that holds from low to high."""
    if inverse:
        return np.clip(1 / (1 / high + (1 - 1 / high) * np.linspace(0, 1, SAMPLES) ** 2), low, high)
    return spread(max(low, 1), 1000) if low > 0 else spread(0, high)


def set_axis(ax: Axes, shortest: float, longest: float, inverse: bool) -> None:
    if inverse:
        left = 0 if shortest < 0.01 * longest else 1 / longest
        ax.set(xscale="linear", xlabel="$D/L$", xlim=(left, 1 / shortest))
        return
    if shortest > 0:
        ax.set_xscale("log")
    else:
        ax.set_xscale("function", functions=(_squeezed, _stretched))
        ticks = FixedLocator([*_TICKS, longest] if longest > 1e3 else _TICKS)
        ax.xaxis.set_major_locator(ticks if longest >= 3 else MaxNLocator(6))
        ax.xaxis.set_major_formatter(lambda x, _: f"{x:g}".replace("e+0", "e"))
    ax.set(xlabel="$L/D$", xlim=(shortest, longest))

"""Options that several commands share, and the checks on their values."""

import argparse
import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from jaxrods._models.files import PRESETS
from jaxrods._phase import Parameters, in_words, l_over_d_range

MAX_VALUES = 1_000_000
L_OVER_D_HELP = "in the model's range, which for the paper's is 1 to 1e6"
GRID_SYNTAX = "a number, a list such as 3.4,5,40, or START:STOP:COUNT (add :log for log spacing)"


def number(text: str, option: str) -> float:
    """A finite number."""
    try:
        value = float(text)
    except ValueError:
        raise ValueError(f"{option}: {text!r} is not a number") from None
    if not math.isfinite(value):
        raise ValueError(f"{option} must be finite, not {text.strip()}")
    return value


def grid(text: str, option: str, most: int = MAX_VALUES) -> NDArray[np.float64]:
    """Values written as `GRID_SYNTAX` describes."""
    if ":" not in text:
        values = [number(part, option) for part in text.split(",")]
        if len(values) > most:
            raise ValueError(f"{option} takes {most:,} values at most")
        return np.array(values)
    parts = text.split(":")
    if len(parts) < 3 or parts[3:] not in ([], ["log"]):
        raise ValueError(f"{option}: cannot read {text!r}; give {GRID_SYNTAX}")
    start, stop, count = (number(part, option) for part in parts[:3])
    if count != int(count) or not 1 <= count <= most:
        raise ValueError(
            f"{option}: COUNT must be a whole number from 1 to {most:,}, not {parts[2]}"
        )
    if not parts[3:]:
        return np.linspace(start, stop, int(count))
    if min(start, stop) <= 0:
        raise ValueError(f"{option}: log spacing needs a positive START and STOP")
    return np.geomspace(start, stop, int(count))


def l_over_d(text: str, params: Parameters, most: int = MAX_VALUES) -> NDArray[np.float64]:
    """Aspect ratios in the model's range."""
    values = grid(text, "--l-over-d", most)
    low, high = l_over_d_range(params.phases)
    outside = values[(values < low) | (values > high)]
    if outside.size:
        raise ValueError(f"--l-over-d must be from {in_words(low, high)}, not {outside[0]:.10g}")
    return values


def one_l_over_d(text: str, params: Parameters) -> float:
    """One aspect ratio in the model's range."""
    number(text, "--l-over-d")
    return float(l_over_d(text, params)[0])


def close_packing(ratio: float, params: Parameters) -> float:
    """The highest volume fraction that any phase can have."""
    windows = (phase.window(np.asarray(ratio), params) for phase in params.phases)  # type: ignore[arg-type]
    return max(float(high) for _, high in windows)


def check_eta(
    etas: Sequence[float] | NDArray[np.float64], ratios: Iterable[float], params: Parameters
) -> None:
    """Refuse volume fractions that no phase can have."""
    lowest, highest = np.min(etas), np.max(etas)
    if lowest <= 0:
        raise ValueError(f"--eta must be above 0, not {lowest:g}")
    for ratio in ratios:
        limit = close_packing(ratio, params)
        if highest >= limit:
            raise ValueError(
                f"--eta {highest:g} is past close packing, which the model puts at {limit:.4f} "
                f"for L/D = {ratio:g}"
            )


def add_params(parser: argparse.ArgumentParser, default: str = "paper") -> None:
    parser.add_argument(
        "--params",
        default=default,
        metavar="NAME_OR_FILE",
        help=f"a preset ({', '.join(PRESETS)}) or a JSON or TOML file (default: {default})",
    )

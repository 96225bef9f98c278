"""Refuse a simulation's log, whose rows are moments of one run and not state points."""

import re
from collections.abc import Sequence

import numpy as np

from jaxrods.data._dataset import Floats
from jaxrods.data._errors import NoTable, quote
from jaxrods.data._names import meaning
from jaxrods.data._numbers import SAMPLE, is_number, sample
from jaxrods.data._options import Options
from jaxrods.data._split import SPACE, header_readings, split

CLOCK = re.compile(
    r"\b(?:(?i:(?:mc|md|time)?[ _]?(?:time|step|sweep|cycle|frame|iter(?:ation)?)s?|mcs)|t)"
    r"(?: ?[\[(/_].*|\b)"
)


def check_text(above: list[tuple[str, str]], rows: list[str], options: Options) -> None:
    """Check rows under their text, given with its places. The other names need not be ours."""
    readings = [(place, *reading) for place, text in above for reading in header_readings(text)]
    best = max(options.known(names) for _, _, names in readings)
    for place, separator, names in readings:
        # "time averaged results" is a title if there is a better header.
        if any(map(CLOCK.fullmatch, names)) and (best < 2 or options.known(names) == best):
            for between in dict.fromkeys((separator, SPACE)):
                cells = (split(row, between) for row in rows)
                fitting = [row for row in cells if len(row) == len(names)]
                if fitting and not any(map(is_number, names)):
                    check(place, names, list(zip(*fitting, strict=True)), options)


def check(
    place: str, names: Sequence[str], columns: Sequence[Sequence[str] | Floats], options: Options
) -> None:
    """Refuse rows in which a clock runs and the state only fluctuates."""
    names = [options.rename(name) for name in names]
    given = options.columns if len(options.columns) == len(names) else names
    found = zip(map(meaning, given), columns, strict=True)
    state = {m.quantity: cells[:SAMPLE] for m, cells in found if m and not m.error}
    for name, cells in zip(names, columns, strict=True):
        if not CLOCK.fullmatch(name) or not 3 <= len(cells) == max(map(len, columns)):
            continue
        ticks = np.diff(sample(cells)) > 0  # a restart sets the clock back
        # State points follow an isotherm in one direction, or start another.
        rises, jumps = np.zeros(len(ticks)), np.zeros_like(ticks)
        if "eta" in state and "pressure" in state:
            eta, sign = sample(state["eta"]), np.sign(np.diff(sample(state["pressure"])))
            rises = np.where(np.diff(eta) * sign > 0.01 * eta[1:], sign, 0)
        for labels in (np.array(state[q]) for q in ("l_over_d", "phase") if q in state):
            jumps |= labels[1:] != labels[:-1]
        if ticks.mean() > 0.7 and max(np.mean(jumps | (rises == way)) for way in (1, -1)) < 0.4:
            raise NoTable(
                f"{place}: column {quote(name)} counts time, so this is a simulation's log, a time "
                "series. Average each run into one row. If the rows are state points already, "
                f"remove that column or use {options.spell_rename('skip')}"
            )

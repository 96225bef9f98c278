"""The study behind the preset refit-1: which parameters to free, and their values.

python -m fitting.refit [--out params.json]
"""

import argparse
import itertools
from collections.abc import Sequence

import numpy as np

import jaxrods as rods
from jaxrods.data import Dataset, shipped
from jaxrods.fitting import FitResult, fit
from jaxrods.fitting._output.report import rms_eta, table
from jaxrods.fitting._search.space import _PAPERS_FREE as DEFAULT_FREE

OPTIONAL = ("a_exponent", "h_short", "nematic_shift")


def errors(result: FitResult, column: str) -> tuple[float, float]:
    """The RMS error in η of the pressure rows, and of the coexistence rows."""
    rows = result.residuals
    single = rows.quantity == "eta"
    return rms_eta(rows[single], column), rms_eta(rows[~single], column)


def candidates(data: Dataset) -> dict[tuple[str, ...], FitResult]:
    """A validated fit for every choice among the optional parameters."""
    sizes = range(len(OPTIONAL) + 1)
    choices = [choice for size in sizes for choice in itertools.combinations(OPTIONAL, size)]
    return {extra: fit(data, free=DEFAULT_FREE + extra, validate=True) for extra in choices}


def is_sound(result: FitResult) -> bool:
    """Whether every fit converged, and the diagram is solved from L/D = 1 to 1e6."""
    converged = result.converged and all(fold.converged for fold in result.folds)
    return converged and not any("unsound" in warning for warning in result.warnings)


def score(result: FitResult) -> float:
    """The error on the L/D left out over the paper's, averaged over both kinds of data."""
    return float(np.mean(np.divide(errors(result, "validation"), errors(result, "before"))))


def choose(fits: Sequence[FitResult]) -> FitResult:
    return min(filter(is_sound, fits), key=score)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", help="write the chosen parameters here")
    out = parser.parse_args(argv).out
    fits = candidates(shipped())
    rows = [["none: the paper", *(f"{x:.4f}" for x in errors(fits[()], "before")), "1", "yes"]]
    rows += [
        [
            " + ".join(["A, B, Γ_t", *extra]),
            *(f"{x:.4f}" for x in errors(result, "validation")),
            f"{score(result):.2f}",
            "yes" if is_sound(result) else "no",
        ]
        for extra, result in fits.items()
    ]
    print(table(["free", "pressures", "coexistence", "score", "sound"], rows), end="\n\n")
    best = choose(list(fits.values()))
    print(best.report())
    if out:
        rods.save_params(best.params, out)


if __name__ == "__main__":
    main()

"""`calibrated-1` with other coefficients, beside the preset in the same run.

python -m benchmarks.changed
"""

import functools
import tempfile
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jaxrods as rods
from benchmarks.measure import best_times, print_table
from jaxrods import fitting, sweep

_LENGTHS, _SETS = 2000, 200  # of L/D, and of coefficients
_SWEPT_LENGTHS = 20_000  # in a shorter sweep, its fixed costs hide those of the solver
_SHORTEST, _LONGEST = 0.14, 140
_FIRST_NEMATIC = 3  # longer rods have more phases to check, and weaker transitions


def _cases() -> dict[str, tuple[Any, dict[str, Any]]]:
    """The parameters, and the values of those that are varied."""
    known = fitting.uncertainty("calibrated-1")
    preset, draws = known.params, known.draw(_SETS, seed=0)
    return {
        "the preset": (preset, {}),
        "`sma_00` within its error": (preset, {"sma_00": np.linspace(3.76, 3.82, _SETS)}),
        "`i_h0` within 2%": (preset, {"i_h0": np.linspace(0.905, 0.943, _SETS)}),
        "one draw of all 45, as after a refit": (jax.tree.map(lambda x: x[0], draws), {}),
        f"{_SETS} draws of all 45": (draws, {}),
    }


def _is_one_set(params: Any, vary: dict[str, Any]) -> bool:
    return not vary and not np.ndim(params.i_h0)


def _swept(params: Any, vary: dict[str, Any], shortest: float = _SHORTEST) -> Any:
    """One set of coefficients is repeated, so that every sweep has the same grid."""
    vary = {"sma_00": np.full(_SETS, params.sma_00)} if _is_one_set(params, vary) else vary
    l_over_d = np.geomspace(shortest, _LONGEST, _SWEPT_LENGTHS)
    with tempfile.TemporaryDirectory() as folder:
        return sweep.run(folder, l_over_d, params, vary=vary).done


def _called(solve: Callable[..., Any], params: Any, vary: dict[str, Any]) -> Any:
    count = _LENGTHS * (_SETS if _is_one_set(params, vary) else 1)
    return solve(np.geomspace(_SHORTEST, _LONGEST, count)[:, None], params.replace(**vary))


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    ways: dict[str, Callable[..., Any]] = {
        "`sweep.run`": _swept,
        f"the same from L/D = {_FIRST_NEMATIC}": functools.partial(_swept, shortest=_FIRST_NEMATIC),
        "`phase_diagram`": functools.partial(_called, rods.phase_diagram),
        "I–N `binodal`": functools.partial(_called, lambda x, p: rods.binodal("I", "N", 4 + x, p)),
    }
    cases = _cases()
    tasks = ([functools.partial(f, *case) for case in cases.values()] for f in ways.values())
    times = [best_times(4, *each) for each in tasks]
    print_table(
        f"Times over the preset's. A sweep has {_SWEPT_LENGTHS * _SETS:,} points, "
        f"and a call {_LENGTHS * _SETS:,}.",
        ["coefficients", *ways],
        ([name, *(f"{t[k] / t[0]:.2f}" for t in times)] for k, name in enumerate(cases)),
    )


if __name__ == "__main__":
    main()

"""What vmap, gradients and whole diagrams cost under the caller's jit, on one device.

python -m benchmarks.transformations [vmap] [gradients] [diagrams]
"""

import functools
import sys
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxrods as rods
from benchmarks.measure import best_times, print_table
from benchmarks.solvers import random_points
from jaxrods import depletion, lab

Function = Callable[..., Any]
_REPEATS = 15


def _row(name: str, count: int, one: Function, other: Function, *args: Any) -> list[str]:
    """Both times in ns a point, and the second over the first."""
    args = jax.device_put(args)
    a, b = best_times(_REPEATS, *(functools.partial(jax.jit(f), *args) for f in (one, other)))
    return [name, f"{count:,}", *(f"{1e9 * t / count:,.0f}" for t in (a, b)), f"{b / a:.2f}"]


def _virus(x: Any) -> Any:
    return lab.suspension(length=(18 * (x + 1), "nm"), diameter="18 nm", density="1.37 g/mL")


def _solvers() -> dict[str, tuple[int, Function]]:
    """Functions of a number from 4 to 20, and how many points each is timed on."""
    sticky = rods.PHASES[0].plus(lambda eta, _, params: -params["a"] * eta**2)
    attractive = {"rods": rods.Params(), "a": 40.0}
    return {
        "pressure": (100_000, lambda x: rods.pressure("SmA", 0.55, x)),
        "volume_fraction": (100_000, lambda x: rods.volume_fraction("SmA", 8.0, x)),
        "binodal": (100_000, lambda x: rods.binodal("N", "SmA", x)),
        "phase_diagram": (20_000, rods.phase_diagram),
        "equilibrium": (20_000, lambda x: rods.equilibrium(0.48, x)),
        "stable_state": (20_000, lambda x: rods.stable_state(x, pressure=8.0)),
        "sedimentation": (2000, lambda x: rods.sedimentation(0.45, 10.0, x, points=20)),
        "spinodal": (2000, lambda x: rods.spinodal(sticky, x, attractive)),
        "critical_point": (
            32,
            lambda x: rods.critical_point(sticky, x, attractive, free={"a": (1, 60)}),
        ),
        "triple_point": (
            32,
            lambda x: rods.triple_point("I", "N", "SmA", rods.Params(gamma_t=5 + x / 10)),
        ),
        "triple_points": (
            256,
            lambda x: rods.triple_points((1, 40), rods.Params(gamma_t=5 + x / 10)),
        ),
        "depletion.phase_diagram": (1000, lambda x: depletion.phase_diagram(x, 0.4, 0.05)),
        "depletion.equilibrium": (256, lambda x: depletion.equilibrium(0.2, 0.02, x, 0.4)),
        "lab.transitions": (20_000, lambda x: lab.transitions(_virus(x))),
        "lab.sample": (20_000, lambda x: lab.sample(_virus(x), "30 wt%")),
    }


def _vmap_rows() -> Iterator[list[str]]:
    for name, (count, solve) in _solvers().items():
        yield _row(f"`{name}`", count, solve, jax.vmap(solve), np.linspace(4, 20, count))

    def by_b(x: Any, b: Any) -> Any:
        return rods.phase_diagram(x, rods.Params(b=b))

    def broadcast(x: Any, b: Any) -> Any:
        return by_b(x, b[:, None])

    grid = np.linspace(1, 20, 100), np.linspace(1.1, 1.2, 50)
    yield _row(
        "diagrams of 100 L/D, over 50 `b`", 5000, broadcast, jax.vmap(by_b, (None, 0)), *grid
    )
    nested = jax.vmap(jax.vmap(by_b, (0, None)), (None, 0))
    yield _row("the same, nested", 5000, broadcast, nested, *grid)
    slope = jax.grad(lambda x: rods.binodal("N", "SmA", x).eta_1.sum())
    yield _row("`grad` of `binodal`", 5000, slope, jax.vmap(slope), np.linspace(4, 20, 5000))


def _summed(solve: Function, params: Any, l_over_d: Any) -> Any:
    found = solve(l_over_d, params)
    return jnp.nansum(found.eta_1 + found.eta_2 + found.pressure)


def _on_grid(l_over_d: Any, params: Any) -> Any:
    """As many samples as there are L/D, but only 100 of those."""
    rows = l_over_d.reshape(100, -1)
    return rods.equilibrium(jnp.linspace(0.2, 0.7, rows.shape[1]), rows[:, :1], params)


def _gradient_rows() -> Iterator[list[str]]:
    solvers: dict[str, tuple[int, Function]] = {
        "N–SmA binodals": (1_000_000, functools.partial(rods.binodal, "N", "SmA")),
        "SmA–AAA binodals": (1_000_000, functools.partial(rods.binodal, "SmA", "AAA")),
        "diagrams": (100_000, rods.phase_diagram),
        "`equilibrium`": (100_000, functools.partial(rods.equilibrium, 0.48)),
        "`equilibrium` at one L/D": (100_000, lambda x, p: rods.equilibrium(0.2 + x / 200, 5, p)),
        "`equilibrium` on a grid of η and L/D": (100_000, _on_grid),
    }
    for model in ("paper", "calibrated-1"):
        for name, (count, solve) in solvers.items():
            total = functools.partial(_summed, solve)
            at = rods.load_params(model), np.geomspace(6, 100, count)
            yield _row(f"{name}, `{model}`", count, total, jax.value_and_grad(total), *at)


def _diagram_rows(count: int = 200_000) -> Iterator[list[str]]:
    l_over_d = np.geomspace(4, 100, count)
    cases = {
        "`paper`": (l_over_d, rods.Params()),
        "`paper`, random parameters": (l_over_d, random_points(count)[1]),
        "`calibrated-1`": (l_over_d, rods.load_params("calibrated-1")),
    }
    for name, at in cases.items():
        pair = functools.partial(rods.binodal, "N", "SmA"), rods.phase_diagram
        yield _row(f"{name}, under `jit`", count, *pair, *at)
        a, b = best_times(_REPEATS, *(functools.partial(solve, *at) for solve in pair))
        times = (f"{1e9 * t / count:,.0f}" for t in (a, b))
        yield [f"{name}, called directly", f"{count:,}", *times, f"{b / a:.2f}"]


TABLES = {
    "vmap": (_vmap_rows, "broadcast", "vmapped"),
    "gradients": (_gradient_rows, "a sum", "with its gradient in all parameters"),
    "diagrams": (_diagram_rows, "N–SmA binodal", "whole diagram"),
}


def main(names: list[str]) -> None:
    jax.config.update("jax_enable_x64", True)
    for name in names or TABLES:
        rows, *columns = TABLES[name]
        print_table(f"{name}, in ns a point.", ["", "points", *columns, "ratio"], rows())


if __name__ == "__main__":
    main(sys.argv[1:])

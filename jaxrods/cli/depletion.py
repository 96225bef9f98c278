"""The diagram of rods with ideal non-adsorbing polymer, in free-volume theory.

Each row is a tie line at the reservoir concentration phi; phi_1 and phi_2 are the polymer's volume
fractions in the two phases. The pressure, P v0/kT, is counted from the reservoir's. Stable triple
lines and critical points are listed below the table.

examples:
  jaxrods depletion --l-over-d 6 --q 0.4 --plot depletion.png
  jaxrods depletion --l-over-d 6 --q 1.5 --phi 0:1:21 --concentration system --plot system.png
"""

import argparse
import sys
from typing import Any

import numpy as np

import jaxrods as rods
from jaxrods import depletion
from jaxrods._api.trace import SAMPLES
from jaxrods._tables import failures
from jaxrods.cli import options, output

_MOST_VALUES = 100_000


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--l-over-d", required=True, metavar="NUMBER", help=options.L_OVER_D_HELP)
    parser.add_argument("--q", required=True, metavar="NUMBER", help="coil over rod diameter")
    parser.add_argument(
        "--phi",
        metavar="VALUES",
        help=f"reservoir volume fractions: {options.GRID_SYNTAX} (default: 11 from 0 to q/2)",
    )
    options.add_params(parser)
    output.add_outputs(parser)
    parser.add_argument(
        "--concentration",
        choices=("reservoir", "system"),
        default="reservoir",
        help="the polymer concentration that the plot shows (default: reservoir)",
    )


def run(args: argparse.Namespace) -> int:
    params = rods.load_params(args.params)
    l_over_d, q = options.one_l_over_d(args.l_over_d, params), options.number(args.q, "--q")
    if q <= 0:
        raise ValueError(f"--q must be positive, not {q:g}")
    phi = np.unique(options.grid(args.phi or f"0:{q / 2}:11", "--phi", _MOST_VALUES))
    if phi[0] < 0:
        raise ValueError(f"--phi cannot be negative, as {phi[0]:g} is")
    output.check_outputs(args)

    diagram = depletion.phase_diagram(l_over_d, q, phi, params)
    table = diagram.to_dict()
    del table["l_over_d"], table["q"]

    span = np.linspace(phi[0] if len(phi) > 1 else 0, phi[-1] or q / 2, SAMPLES)
    if args.plot is not None:
        from jaxrods import plot

        def draw(figure: Any) -> None:
            ax = figure.subplots()
            plot.depletion_diagram(
                l_over_d, q, span, params, concentration=args.concentration, ax=ax
            )

        output.write_plot(args.plot, draw, (7, 4.8))

    output.emit(table, diagram.status, args.csv)
    stream = sys.stderr if args.csv == "-" else sys.stdout
    found = depletion.landmarks(l_over_d, q, span, params)
    marks = found.to_dict()
    for k, kind in enumerate(marks["kind"]):
        sides = [side for side in "123" if marks[f"phase_{side}"][k]]
        phases = "-".join(marks[f"phase_{side}"][k] for side in sides)
        etas = ", ".join(f"{marks[f'eta_{side}'][k]:.4g}" for side in sides)
        print(f"{kind} {phases} at phi = {marks['phi'][k]:.5g}, eta = {etas}", file=stream)
    search = "in the search for triple lines and critical points"
    output.warn(f"{search}, {failure}" for failure in failures(found.searched))
    return 0

"""Tabulate the stable equation of state, and draw it with its metastable branches.

Pressure is P v0/kT and the chemical potential is in kT. Two phases in a row coexist.

examples:
  jaxrods eos --l-over-d 5
  jaxrods eos --l-over-d 3.4,4,5,40 --plot eos.png --data mine.csv
"""

import argparse
import math
from typing import Any

import jax
import numpy as np

import jaxrods as rods
from jaxrods.cli import options, output

_COLUMNS = ("l_over_d", "eta", "phase", "pressure", "chemical_potential", "status")
_MOST_RATIOS, _MOST_ETAS = 16, 100_000


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--l-over-d",
        required=True,
        metavar="VALUES",
        help=f"{options.GRID_SYNTAX}; {_MOST_RATIOS} at most",
    )
    parser.add_argument(
        "--eta",
        metavar="VALUES",
        help="volume fractions, in the same forms (default: 0.025 to 0.75 or close packing)",
    )
    options.add_params(parser)
    output.add_outputs(parser)
    output.add_overlay(parser)


def run(args: argparse.Namespace) -> int:
    params = rods.load_params(args.params)
    ratios = options.l_over_d(args.l_over_d, params, _MOST_RATIOS).tolist()
    if args.eta is None:
        etas = np.arange(1, 31) / 40
        etas = etas[etas < options.close_packing(min(ratios), params)]
    else:
        etas = options.grid(args.eta, "--eta", _MOST_ETAS)
        options.check_eta(etas, ratios, params)
    output.check_outputs(args)
    data = output.overlay(args)

    each = [rods.equilibrium(etas, l_over_d, params) for l_over_d in ratios]
    samples = jax.tree.map(lambda *parts: np.stack(parts), *each)
    table = samples.to_dict()
    both = table["phase_1"] + "+" + table["phase_2"]
    table["phase"] = np.where(table["eta_2"] > table["eta_1"], both, table["phase_1"])

    if args.plot is not None:
        from jaxrods import plot

        across = math.ceil(math.sqrt(len(ratios)))
        down = math.ceil(len(ratios) / across)

        def draw(figure: Any) -> None:
            for k, l_over_d in enumerate(ratios, 1):
                ax = figure.add_subplot(down, across, k)
                plot.equation_of_state(l_over_d, params, data=data, ax=ax)

        output.write_plot(args.plot, draw, (1.5 + 4 * across, 1 + 3.2 * down))
    output.emit({name: table[name] for name in _COLUMNS}, samples.status, args.csv)
    return 0

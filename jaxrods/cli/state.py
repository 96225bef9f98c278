"""Show what a sample at one L/D and volume fraction separates into, and its structure.

Pressure is P v0/kT, the chemical potential is in kT, and lengths are in units of D.

example:
  jaxrods state --l-over-d 5 --eta 0.48
"""

import argparse

import jax
import numpy as np

import jaxrods as rods
from jaxrods.cli import options, output


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--l-over-d", required=True, metavar="NUMBER", help=options.L_OVER_D_HELP)
    parser.add_argument("--eta", required=True, metavar="NUMBER", help="the volume fraction")
    options.add_params(parser)


def run(args: argparse.Namespace) -> int:
    params = rods.load_params(args.params)
    l_over_d, eta = options.one_l_over_d(args.l_over_d, params), options.number(args.eta, "--eta")
    options.check_eta([eta], [l_over_d], params)
    e = jax.device_get(rods.equilibrium(eta, l_over_d, params))
    if not e.ok:
        raise ValueError(f"L/D = {l_over_d:g}, eta = {eta:g}: {rods.Status(e.status).message}")

    sample = e.to_dict()
    table = {
        name: np.concatenate([sample[f"{field}_{k}"] for k in (1, 2)[: 1 + e.two_phase]])
        for name, field in (("phase", "phase"), ("eta", "eta"), ("volume_share", "fraction"))
    }
    parts = zip(table["phase"], table["eta"], strict=True)
    each = [rods.structure(phase, own, l_over_d, params).to_dict() for phase, own in parts]
    table |= {name: np.concatenate([part[name] for part in each]) for name in each[0]}
    print(f"{' + '.join(table['phase'])} at L/D = {l_over_d:g}, eta = {eta:g}")
    print(f"pressure = {e.pressure:.7g}, chemical_potential = {e.chemical_potential:.7g}\n")
    output.print_table(table)
    return 0

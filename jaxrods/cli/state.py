"""Show what a sample at one L/D and volume fraction separates into, and its structure.

Pressure is P v0/kT, the chemical potential is in kT, and lengths are in units of D.

example:
  jaxrods state --l-over-d 5 --eta 0.48
"""

import argparse
from typing import Any

import jax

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

    parts = [(e.phase_1, e.eta_1, e.fraction_1), (e.phase_2, e.eta_2, e.fraction_2)]
    rows: list[list[Any]] = []
    for phase, own_eta, share in parts[: 1 + e.two_phase]:
        structure = rods.structure(e.phases[phase], own_eta, l_over_d, params)
        rows.append([e.phases[phase], *map(float, (own_eta, share, *structure))])
    print(f"{' + '.join(row[0] for row in rows)} at L/D = {l_over_d:g}, eta = {eta:g}")
    print(f"pressure = {e.pressure:.7g}, chemical_potential = {e.chemical_potential:.7g}\n")
    output.print_table(("phase", "eta", "volume_share", *rods.Structure._fields), rows)
    return 0

"""Print data files as they were understood, as CSV.

Densities come out as volume fractions and pressures as P v0/kT. Notes on what was converted,
skipped or left unused go to standard error.

examples:
  jaxrods data runs.csv
  jaxrods data nematic.dat --columns rhoD3,PD3/kT --l-over-d 5 --phase N
"""

import argparse
import os
import sys
from collections.abc import Sequence

from jaxrods.data import Dataset, _units
from jaxrods.data._options import Options
from jaxrods.data._read import read_with
from jaxrods.data._write import write_csv

_OPTIONS = {
    "columns": (
        "NAMES",
        "the columns in order (eta,pressure), or new names for some (y=eta); skip leaves one out",
    ),
    "l_over_d": ("NUMBER", "L/D of rows that give none"),
    "phase": ("PHASE", "phase of rows that give none, or a pair such as I-N for coexistence rows"),
    "density_unit": ("UNIT", _units.listing(_units.DENSITY)),
    "pressure_unit": ("UNIT", _units.listing(_units.PRESSURE)),
    "encoding": ("NAME", "text encoding (default: UTF-8, and failing that Windows-1252)"),
    "phases": ("NAMES", "names of your own phases to accept, separated by commas"),
    "sheet": ("NAME", "a workbook's sheet, by name or counted from 1 (default: all not hidden)"),
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="CSV, TSV, whitespace columns, Markdown or xlsx"
    )
    add_reader_options(parser)


def run(args: argparse.Namespace) -> int:
    write_csv(read_from_args(args.files, args), sys.stdout)
    return 0


def add_reader_options(parser: argparse.ArgumentParser, prefix: str = "") -> None:
    """Add the options that say how to read data. The prefix "data-" gives --data-l-over-d."""
    group = parser.add_argument_group("reading data")
    for name, (metavar, text) in _OPTIONS.items():
        flag = f"--{prefix}{name.replace('_', '-')}"
        group.add_argument(flag, dest=f"reader_{name}", metavar=metavar, help=text)
    parser.set_defaults(reader_flag_prefix=f"--{prefix}")


def read_from_args(paths: Sequence[str | os.PathLike[str]], args: argparse.Namespace) -> Dataset:
    """Read files with the options of ``add_reader_options``, and print the notes to stderr."""
    given = {name: getattr(args, f"reader_{name}") for name in (*_OPTIONS, "flag_prefix")}
    data = read_with(paths, Options(**{k: v for k, v in given.items() if v is not None}))
    for note in data.notes:
        print(f"note: {note}", file=sys.stderr)
    return data

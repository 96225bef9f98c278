"""Tables, CSV files and plots, and the options that ask for them."""

import argparse
import collections
import csv
import io
import math
import os
import sys
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from jaxrods._files import check_writable, write_text
from jaxrods._status import Status
from jaxrods.cli.data import add_reader_options, read_from_args
from jaxrods.data import Dataset, shipped

_LONG_TABLE = 60  # rows; a longer table is not printed as well when it goes to a file

Row = Sequence[Any]


def add_outputs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--csv", metavar="FILE", help="write the table at full precision; - prints it"
    )
    parser.add_argument("--plot", metavar="FILE", help="write a plot (.png, .pdf or .svg)")


def add_overlay(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--data",
        nargs="*",
        metavar="FILE",
        help="draw data files on the plot; with no file, the data that comes with jaxrods",
    )
    add_reader_options(parser, "data-")


def overlay(args: argparse.Namespace) -> Dataset | None:
    if args.data is None:
        return None
    if args.plot is None:
        raise ValueError("--data is drawn on a plot, so it needs --plot FILE")
    return read_from_args(args.data, args) if args.data else shipped()


def check_outputs(args: argparse.Namespace) -> None:
    """Refuse outputs that cannot be written, or would replace an input, before any work."""
    outputs = [path for path in (args.csv, args.plot) if path not in (None, "-")]
    inputs = [args.params, *(getattr(args, "data", None) or [])]
    taken = {os.path.realpath(path) for path in inputs if os.path.isfile(path)}
    for path in outputs:
        check_writable(path)
        if os.path.realpath(path) in taken:
            raise ValueError(f"cannot write {path}: it is also an input or the other output")
        taken.add(os.path.realpath(path))
    if args.plot is not None:
        from jaxrods.plot._style import check_path

        check_path(args.plot)


def _is_missing(value: Any) -> bool:
    return isinstance(value, float) and math.isnan(value)


def print_table(header: Sequence[str], rows: Sequence[Row]) -> None:
    """Text to the left and numbers to the right, with seven digits to show the narrowest gaps."""
    columns = []
    for name, *values in zip(header, *rows, strict=True):
        numeric = any(isinstance(value, float) for value in values)
        cells = [name] + [
            "-" if _is_missing(v) or v == "" else f"{v:.7g}" if numeric else v for v in values
        ]
        width = max(map(len, cells))
        columns.append([cell.rjust(width) if numeric else cell.ljust(width) for cell in cells])
    print("\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True)))


def emit(header: Sequence[str], rows: Sequence[Row], path: str | None) -> None:
    """Print the rows, whose last column is a status, and write them as CSV if asked.

    Write other files first: a reader that leaves early, such as `head`, ends the command.
    """
    if path is not None:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(["" if _is_missing(v) else v for v in row] for row in rows)
        if path == "-":
            sys.stdout.write(text.getvalue())
        else:
            write_text(path, text.getvalue())
            print(f"wrote {path} ({len(rows):,} rows)", file=sys.stderr)
    if path is None or (path != "-" and len(rows) <= _LONG_TABLE):
        print_table(header, rows)
    _warn(row[-1] for row in rows)


def _warn(statuses: Iterable[str]) -> None:
    for name, count in collections.Counter(statuses).items():
        if name != Status.OK.name:
            print(f"warning: {count} × {name}: {Status[name].message}", file=sys.stderr)


def write_plot(path: str, draw: Callable[[Any], object], size: tuple[float, float]) -> None:
    """Call draw(figure), and save the figure."""
    from matplotlib.figure import Figure

    from jaxrods.plot._style import save

    figure = Figure(figsize=size, layout="constrained")
    draw(figure)
    save(figure, path)
    print(f"wrote {path}", file=sys.stderr)

"""A dataset as CSV that reads back to the same numbers."""

import csv
import math
from typing import TextIO

import numpy as np

from jaxrods.data._dataset import Dataset


def write_csv(data: Dataset, stream: TextIO) -> None:
    """Write each table that has rows, with a blank line between them."""
    writer = csv.writer(stream, lineterminator="\n")
    for number, table in enumerate(filter(len, (data.pressures, data.coexistence, data.stability))):
        columns = {name: values for name, values in vars(table).items() if name != "origin"}
        if np.isnan(columns.get("chemical_potential", 0)).all():
            del columns["chemical_potential"], columns["chemical_potential_err"]
        if number:
            writer.writerow(())
        writer.writerow(columns)
        # The only text is phase names, which the reader has checked cannot start a formula.
        for row in zip(*(values.tolist() for values in columns.values()), strict=True):
            writer.writerow(["" if isinstance(x, float) and math.isnan(x) else x for x in row])

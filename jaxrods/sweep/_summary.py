"""How far a sweep has got, and how its points fared."""

import dataclasses
import os
from collections import Counter
from pathlib import Path

from jaxrods._status import Status
from jaxrods.sweep import _folder


@dataclasses.dataclass(frozen=True)
class Summary:
    """Counts of a sweep's points.

    Attributes:
        points: in the whole grid.
        done: those that are written, failed ones included.
        failed: how many of those failed, for each `Status` that occurred.
    """

    points: int
    done: int
    failed: dict[Status, int]


def tally(points: int, counts: Counter[Status]) -> Summary:
    failed = dict(sorted(counts.items()))
    failed.pop(Status.OK, None)
    return Summary(points, counts.total(), failed)


def summary(folder: str | os.PathLike[str]) -> Summary:
    """Count the points in a sweep's folder, finished or still running, without reading its rows."""
    manifest = _folder.read_manifest(Path(folder))
    if manifest is None:
        raise FileNotFoundError(f"there is no sweep in {folder}")
    parts = _folder.finished(Path(folder), manifest)
    return tally(manifest["points"], sum(parts.values(), Counter()))

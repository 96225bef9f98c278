"""Time and peak memory of `jaxrods sweep` against the size of the grid.

    python -m benchmarks.sweep [--sizes 1e5,1e6,1e7] [--folder DIR] [options of jaxrods sweep]

Each size gets a new process, which runs the same sweep twice into an empty folder. The first run
includes tracing and compiling, with no cache. The second is solving and writing alone. The memory
is the process's peak resident size over both. Other options, such as --pair N-SmA, --float32 or
--device gpu, are passed on.
"""

import argparse
import contextlib
import io
import multiprocessing
import resource
import shutil
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

_PARAMETERS = ["--vary", "a_smectic=0.37:0.45:10", "--vary", "b=1.12:1.18:10"]
_PER_L_OVER_D = 100


class Measurement(NamedTuple):
    points: int
    failed: int
    first_seconds: float
    seconds: float
    peak_bytes: int
    disk_bytes: int
    devices: str


def measure(points: int, folder: str | None, options: list[str]) -> Measurement:
    """Call this in a new process, since both the peak and the compiled code outlast a sweep."""
    # Imported here to keep the parent small: on Linux a child starts with its parent's peak.
    import jax

    from jaxrods import cli, sweep

    grid = ["--l-over-d", f"3:100:{points // _PER_L_OVER_D}:log", *_PARAMETERS]
    if "--params" in options:  # another model has other parameters
        grid = ["--l-over-d", f"1:100:{points}:log"]
    seconds = []
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        out = Path(scratch, "sweep")
        command = ["sweep", *grid, *options, "--out", str(out), "--no-progress", "--no-cache"]
        for _ in range(2):
            shutil.rmtree(out, ignore_errors=True)
            said = io.StringIO()
            with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
                start = time.perf_counter()
                status = cli.main(command)
                seconds.append(time.perf_counter() - start)
            if status:
                raise SystemExit(said.getvalue().strip())
        summary = sweep.summary(out)
        disk = sum(path.stat().st_size for path in out.iterdir())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    devices = f"{jax.local_device_count()} × {jax.local_devices()[0].device_kind}"
    failed = sum(summary.failed.values())
    return Measurement(summary.done, failed, seconds[0], seconds[1], peak, disk, devices)


def _sizes(text: str) -> list[int]:
    sizes = [float(size) for size in text.split(",")]
    if not all(size > 0 and size % _PER_L_OVER_D == 0 for size in sizes):
        raise argparse.ArgumentTypeError(f"sizes must be positive multiples of {_PER_L_OVER_D}")
    return [int(size) for size in sizes]


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--sizes", type=_sizes, default="1e5,1e6,1e7", help="numbers of points")
    parser.add_argument("--folder", help="where to write (default: the temporary folder)")
    args, options = parser.parse_known_args(argv)
    print(
        "| points | failed | devices | first run (s) | second run (s) | ns a point "
        "| peak memory (MB) | on disk (MB) |\n|--:|--:|---|--:|--:|--:|--:|--:|",
        flush=True,
    )
    for size in args.sizes:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            m = process.submit(measure, size, args.folder, options).result()
        print(
            f"| {m.points:,} | {m.failed:,} | {m.devices} | {m.first_seconds:.2f} "
            f"| {m.seconds:.2f} | {m.seconds / m.points * 1e9:,.0f} "
            f"| {m.peak_bytes / 1e6:,.0f} | {m.disk_bytes / 1e6:,.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()

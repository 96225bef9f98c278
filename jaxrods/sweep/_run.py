"""Running a sweep: the devices solve the next chunks while threads write the last ones."""

import collections
import contextlib
import os
from collections import Counter
from collections.abc import Callable, Generator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
from tqdm import tqdm

from jaxrods._api.hardware import local_devices
from jaxrods._parameters.quantities import bare
from jaxrods._phase import Phase
from jaxrods._runtime.process import submit
from jaxrods._status import Status
from jaxrods.sweep import _folder, _lock, _manifest, _parts
from jaxrods.sweep._devices import Solver
from jaxrods.sweep._draws import axis_of_draws
from jaxrods.sweep._grid import Chunks, Grid
from jaxrods.sweep._manifest import Manifest
from jaxrods.sweep._summary import Summary, tally
from jaxrods.sweep._task import Task, base_params

_CPU_WRITERS, _ACCELERATOR_WRITERS = 2, 4  # at least; otherwise one for each chunk under way


def _solve_and_write(
    folder: Path,
    manifest: Manifest,
    grid: Grid,
    chunks: Chunks,
    solver: Solver,
    parts: Sequence[int],
) -> Generator[Counter[Status], None, None]:
    """The counts of each part, once it is safe on disk."""
    width, on_cpu = len(solver.devices), solver.devices[0].platform == "cpu"
    writers = max(solver.at_once, _CPU_WRITERS if on_cpu else _ACCELERATOR_WRITERS)
    nulls = manifest.get("missing") == "null"  # all parts of a folder are written alike
    pending: collections.deque[Future[Counter[Status]]] = collections.deque()
    pool = ThreadPoolExecutor(writers, "jaxrods-sweep")
    try:
        for first in range(0, len(parts), width):
            batch = parts[first : first + width]
            values = [grid.at(chunks.padded(k)) for k in batch]
            for k, at, found in zip(batch, values, solver.start(values), strict=True):
                path, columns = _folder.part_path(folder, k), dict(zip(grid.axes, at, strict=True))
                part = path, manifest["id"], chunks.span(k), columns, found, nulls
                pending.append(submit(pool, _parts.write, *part))
            # A slow disk holds back the devices, so that memory stays bounded.
            while len(pending) > writers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    except OSError as error:
        raise OSError(f"{error}. Finished parts are kept; run the same sweep to resume") from error
    finally:
        pool.shutdown(cancel_futures=True)


def _failures(counts: Counter[Status]) -> str:
    return ", ".join(f"{n:,} {status.name}" for status, n in tally(0, counts).failed.items())


@contextlib.contextmanager
def _on_its_own() -> Generator[None, None, None]:
    """A sweep shares its chunks among the devices itself, and is there to fetch their results."""
    with jax.set_mesh(None), jax.transfer_guard("allow"):
        yield


@_on_its_own()
def run(
    out: str | os.PathLike[str],
    l_over_d: Any,
    params: Any = None,
    *,
    vary: Mapping[str, Any] | None = None,
    pair: Sequence[str | Phase] | None = None,
    phases: Sequence[str | Phase] | None = None,
    max_transitions: int | None = None,
    chunk_size: int | None = None,
    device: str | None = None,
    progress: bool = False,
    keep: Callable[[Any, Any], Mapping[str, Any]] | None = None,
    triple_points: bool = False,
) -> Summary:
    """Solve every point of a grid into a folder of Parquet parts, or resume doing so.

    The precision follows JAX. After `jax.distributed.initialize`, each process writes its own
    share of the parts and counts only those; `summary` counts the whole folder.

    Args:
        out: a new or empty folder, or one that holds this same sweep. Any other is refused.
        l_over_d: the values on the grid's first axis.
        params: `Params`, or any pytree that the phases understand, of numbers and `Shared` nodes.
            If each number is a list of the same length, they are draws, along the axis `draw`.
        vary: further axes, from a parameter's name to its values. The last changes fastest.
        pair: two phases whose binodal is wanted, in place of the stable diagram.
        phases, max_transitions: as for `phase_diagram`. Names in `pair` are looked up in `phases`.
        chunk_size: points in a part, which one device solves at once. By default the folder's,
            or one that suits the grid and the platform.
        device: "cpu", "gpu" or "tpu"; by default JAX's choice. All of that kind are used.
        progress: draw a bar on standard error.
        keep: (result, params) -> named columns, which are written in place of the transitions,
            with a row for each point. It runs on the device, under `jit`, on a chunk's
            `PhaseDiagram` or `Binodal`. The varied parameters have one value for each point.
        triple_points: solve those in the span of `l_over_d`, which is then no axis.

    Returns:
        A `Summary` of the points. The folder holds Π in kT/v₀ and μ in kT.

    Example:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     run(folder, [5, 10, 20], vary={"gamma_t": [5, 6]}, pair=("I", "N")).done
        6
    """
    _parts.arrow()
    if not os.fspath(out):
        raise ValueError("the name of the output folder is empty")
    if not isinstance(vary, Mapping | None):
        raise TypeError(f"vary must map names to values, such as {{'b': [1.1, 1.2]}}, not {vary!r}")
    folder, vary = Path(out), vary or {}
    vary = {**axis_of_draws(params, vary), **vary}
    _parts.check_columns(vary)
    vary = {name: bare(name, x) for name, x in vary.items()}
    grid = Grid.of(bare("l_over_d", l_over_d), vary, triple_points)
    task = Task.of(pair, phases, max_transitions, grid.varied, params, triple_points).keeping(keep)
    params = base_params(params, task)
    devices = local_devices(device)

    old = _folder.read_manifest(folder)
    if chunk_size is None and old is not None and old["points"] == grid.size:
        chunk_size = old["chunk_size"]
    chunks = Chunks.of(grid.size, chunk_size, devices[0].platform)
    manifest = _manifest.describe(task, grid, chunks, params)
    if old is not None:
        _folder.check_same(folder, old, manifest)

    # A fixed share needs no messages between processes, whatever each finds in the folder.
    share = range(jax.process_index(), chunks.count, jax.process_count())
    done = {} if old is None else _folder.finished(folder, old, share)
    counts: Counter[Status] = sum(done.values(), Counter())
    todo = [k for k in share if k not in done]
    if not todo:
        return tally(grid.size, counts)

    _folder.prepare(folder)
    with _lock.held(folder, share.start, share.step):
        # Before the manifest, so that a phase that cannot be traced does not claim the folder.
        samples = repr(manifest.get("keep_samples"))
        solver = Solver(task, params, devices[: len(share)], chunks.size, samples)
        if old is None:
            _folder.claim(folder, manifest)
        _folder.remove_drafts(folder, share)
        written = _solve_and_write(folder, old or manifest, grid, chunks, solver, todo)
        left = sum(len(chunks.span(k)) for k in todo)
        return tally(grid.size, _counted(written, counts, left, share, progress))


def _counted(
    written: Generator[Counter[Status], None, None],
    counts: Counter[Status],
    left: int,
    share: range,
    progress: bool,
) -> Counter[Status]:
    """The counts once the points that are left are written too."""
    bar = tqdm(
        total=counts.total() + left,
        initial=counts.total(),
        desc=f"process {share.start} of {share.step}" if share.step > 1 else None,
        postfix=_failures(counts),
        unit=" points",
        unit_scale=True,
        disable=not progress,
    )
    with bar, contextlib.closing(written):
        for part in written:
            counts += part
            bar.set_postfix_str(_failures(counts), refresh=False)
            bar.update(part.total())
    return counts

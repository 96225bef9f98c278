"""One chunk on each of this process's devices at a time.

Every device runs the same program on a whole chunk and talks to no other. So a chunk's numbers do
not depend on how many devices or processes there are, and no loop waits on another's points.
"""

import ctypes
import functools
import itertools
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from numpy.typing import NDArray

from jaxrods._runtime import devices, process
from jaxrods._runtime.xla import compile_options
from jaxrods.sweep._task import Task

_SPLIT, _WHOLE = PartitionSpec("chunks"), PartitionSpec()

Coordinates = Sequence[NDArray[np.float64]]


@functools.lru_cache(maxsize=8)
def _program(task: Task, mesh: Mesh, samples: str) -> Any:
    """The samples tell apart a `keep` that now reads other values."""
    sharded = jax.shard_map(
        functools.partial(task.solve),
        mesh=mesh,
        in_specs=(_SPLIT, _WHOLE),
        out_specs=_SPLIT,
        check_vma=False,
    )
    with devices.written_for(mesh.devices[0].platform):
        return jax.jit(sharded, compiler_options=compile_options("throughput"))


def _release_freed_memory() -> None:
    """glibc would keep what the compiler has freed, which adds about 200 MB to a sweep's peak."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def _queues(used: Sequence[Any]) -> int:
    """A CPU has one for each core, unless its number of devices has been chosen."""
    one_cpu = used[0].platform == "cpu" and len(jax.local_devices(backend="cpu")) == 1
    return process.usable_cores() if one_cpu and devices.setting("num_cpu_devices") < 0 else 1


class Solver:
    """The task on some devices. Making one traces it, and so raises for a faulty phase."""

    def __init__(
        self, task: Task, params: Any, used: Sequence[Any], chunk_size: int, samples: str
    ) -> None:
        self.devices, self.at_once = list(used), len(used) * _queues(used)
        self._mesh = Mesh(np.array(self.devices), ("chunks",))
        self._params = jax.tree.map(lambda x: self._place([x] * len(used), _WHOLE), params)
        # The solvers spend no steps on NaN, so it is what a device with no chunk gets.
        self._idle = [np.full(chunk_size, np.nan)] * len(task.lengths + task.varied)
        self._program = _program(task, self._mesh, samples)
        self._traced = self._program.trace(self._coordinates([]), self._params)
        # A device runs one thread's calls in turn, and those of several threads side by side.
        self._threads = itertools.cycle([ThreadPoolExecutor(1) for _ in range(_queues(used))])

    @functools.cached_property
    def _compiled(self) -> Any:
        compiled = self._traced.lower().compile()
        _release_freed_memory()
        return compiled

    def _place(self, shards: Sequence[Any], spec: PartitionSpec) -> jax.Array:
        placed = jax.device_put(list(shards), self.devices)
        shape = placed[0].shape if spec == _WHOLE else (sum(map(len, placed)),)
        sharding = NamedSharding(self._mesh, spec)
        return jax.make_array_from_single_device_arrays(shape, sharding, placed)

    def _coordinates(self, chunks: Sequence[Coordinates]) -> list[jax.Array]:
        filled = [*chunks, *[self._idle] * (len(self.devices) - len(chunks))]
        return [self._place(axis, _SPLIT) for axis in zip(*filled, strict=True)]

    def _begun(self, *args: Any) -> Any:
        if devices.debugging():
            return self._program(*args)
        run = devices.applied(devices.settings())(self._compiled)
        return process.submit(next(self._threads), run, *args).result()

    def start(self, chunks: Sequence[Coordinates]) -> list[Any]:
        """Begin one chunk on each device. Reading a result waits for it."""
        leaves, treedef = jax.tree.flatten(self._begun(self._coordinates(chunks), self._params))
        shards = [{shard.device: shard.data for shard in x.addressable_shards} for x in leaves]
        busy = self.devices[: len(chunks)]
        return [jax.tree.unflatten(treedef, [x[device] for x in shards]) for device in busy]

"""Where a program runs: the platform that it is written for, its options, and meshes."""

import contextlib
import contextvars
import ctypes
import functools
import math
import os
import sys
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax, sharding
from jax.sharding import PartitionSpec

from jaxrods._batches.leaves import per_point
from jaxrods._batches.unpromised import is_traced

KINDS = ("cpu", "gpu", "tpu")
_chosen: contextvars.ContextVar[str | None] = contextvars.ContextVar("platform", default=None)

_CPU_OPTIONS: dict[str, dict[str, Any]] = {
    "throughput": {
        "xla_cpu_prefer_vector_width": 512,
        # Handing half of a cache-sized loop to another thread takes longer than the loop.
        # What is worth storing before a loop is stored already; XLA adds a kernel for each product.
        "xla_disable_hlo_passes": "cpu-parallel-task-assigner,while-loop-invariant-code-motion",
        "xla_llvm_disable_expensive_passes": True,
    },
    # For long formulas on short arrays, where compiling takes most of the time.
    "latency": {"xla_cpu_use_fusion_emitters": False},
}
_unknown_options: set[str] = set()


def platform() -> str:
    """That of `written_for`, or else of JAX's default device."""
    default = jax.config.jax_default_device  # type: ignore[attr-defined]
    return _chosen.get() or getattr(default, "platform", default) or jax.default_backend()


def setting() -> tuple[Any, ...]:
    """All that a compiled program depends on, beside its arguments."""
    return platform(), jax.config.jax_default_device  # type: ignore[attr-defined]


@contextlib.contextmanager
def written_for(kind: str) -> Iterator[None]:
    """Trace the program of this platform, wherever it will run."""
    token = _chosen.set(kind)
    try:
        yield
    finally:
        _chosen.reset(token)


def local_devices(kind: str | None) -> list[Any]:
    """This process's devices of one kind, by default the kind that JAX prefers."""
    if kind is None:
        return jax.local_devices()
    if kind not in KINDS:
        raise ValueError(f"unknown device {kind!r}; the devices are {', '.join(KINDS)}")
    try:
        return jax.local_devices(backend=kind)
    except RuntimeError:
        advice = "; for an NVIDIA card run: pip install 'jaxrods[cuda]'" if kind == "gpu" else ""
        raise ValueError(
            f"JAX finds no {kind.upper()} here, only {jax.default_backend().upper()}{advice}"
        ) from None


def _committed(args: Any) -> list[Array]:
    arrays = (x for x in jax.tree.leaves(args) if isinstance(x, Array) and not is_traced(x))
    return [x for x in arrays if x.committed]


def are_placed(args: Any) -> bool:
    """Whether the caller has chosen the devices."""
    return bool(_committed(args)) or not sharding.get_abstract_mesh().empty


def platform_of(args: Any) -> str:
    placed = (device.platform for x in _committed(args) for device in x.devices())
    return _chosen.get() or next(placed, platform())


def wanted_options(aim: str) -> dict[str, Any]:
    """The compile options for "throughput" or "latency" on this platform."""
    return _CPU_OPTIONS[aim] if platform() == "cpu" else {}


def _known(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name not in _unknown_options}


def compile_with(lowered: Any, options: dict[str, Any]) -> Any:
    """Compile with those of the options that this XLA has."""
    try:
        return lowered.compile(compiler_options=(tried := _known(options)))
    except jax.errors.JaxRuntimeError as error:
        if not (refused := [name for name in tried if name in str(error)]):
            raise
    _unknown_options.update(refused)
    return compile_with(lowered, options)


@functools.cache
def _try(*options: tuple[str, Any]) -> None:
    compile_with(jax.jit(lambda: 0).lower(), dict(options))


def compile_options(aim: str) -> dict[str, Any]:
    """Those of the wanted options that are safe to give to `jit`."""
    if options := wanted_options(aim):
        _try(*options.items())
    return _known(options)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def release_freed_memory() -> None:
    """glibc keeps the hundreds of MB that the compiler frees."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def _varying_axes(x: Any) -> frozenset[Any]:
    kind = jax.typeof(x)
    return kind.manual_axis_type.varying if hasattr(kind, "manual_axis_type") else kind.vma


def tracks_variation() -> bool:
    """Whether this is inside a `shard_map` that checks which values differ between devices."""
    axes = sharding.get_abstract_mesh().manual_axes
    return bool(axes and _varying_axes(lax.pcast(jnp.zeros(()), axes, to="varying")))


def varying(tree: Any, like: Any) -> Any:
    """Inside `shard_map`, the tree marked as differing between the devices on which `like` does."""
    if not sharding.get_abstract_mesh().manual_axes:
        return tree
    axes = frozenset().union(*map(_varying_axes, jax.tree.leaves(like)))
    return jax.tree.map(lambda x: lax.pcast(x, tuple(axes - _varying_axes(x)), to="varying"), tree)


def on_mesh(
    function: Callable[[tuple[int, ...], Any], Any], shape: tuple[int, ...], args: Any
) -> Any:
    """function(shape, args). If the arguments lie on a mesh, each device gets a share of points.

    Left to itself, XLA would make every device wait for the slowest point of all at each step.
    """
    args = varying(args, args)
    leaves, treedef = jax.tree.flatten(args)
    meshes = [sharding.get_abstract_mesh(), *(jax.typeof(x).sharding.mesh for x in leaves)]
    mesh = next((mesh for mesh in meshes if not mesh.empty), meshes[0])
    axes = tuple(name for name in mesh.axis_names if name not in mesh.manual_axes)
    if not axes:
        return function(shape, args)
    count, shares = math.prod(shape), math.prod(mesh.shape[name] for name in axes)
    split = [flag and x.ndim > 0 for x, flag in zip(leaves, per_point(args), strict=True)]
    share, split[0] = -(-count // shares), True

    def spread(*leaves: Array) -> Any:
        padded = (
            jnp.resize(jnp.broadcast_to(x, shape), (share * shares,)) if flag else x
            for x, flag in zip(leaves, split, strict=True)
        )
        found = jax.shard_map(
            lambda *own: function((share,), jax.tree.unflatten(treedef, own)),
            in_specs=tuple(PartitionSpec(axes) if flag else PartitionSpec() for flag in split),
            out_specs=PartitionSpec(axes),
            axis_names=set(axes),
            check_vma=False,
        )(*padded)
        return jax.tree.map(lambda x: x[:count].reshape(shape + x.shape[1:]), found)

    with sharding.use_abstract_mesh(mesh):
        if not mesh.explicit_axes:
            return spread(*leaves)
        given = (x for x, flag in zip(leaves, split, strict=True) if flag)
        spec = jax.typeof(jnp.broadcast_arrays(*given)[0]).sharding.spec
        return sharding.auto_axes(spread, axes=mesh.explicit_axes, out_sharding=spec)(*leaves)

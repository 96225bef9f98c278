"""A function of a flat batch, called on arguments of any shape, place and transformation.

Under a transformation it is traced at the arguments' shape. A direct call is cut on the host into
chunks of a few fixed lengths, which compile once each and are shared among the cores.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrods._batches import devices
from jaxrods._batches.blocks import map_blocks, redo, widened
from jaxrods._batches.leaves import Shared, batch_shape, per_point
from jaxrods._batches.points import Points, flatten
from jaxrods._batches.stages import Program, compile_soon
from jaxrods._batches.unpromised import transforming

_KEPT_SEARCHES, _KEPT_FORMULAS = 32, 96  # compiled programs; the least recently used go first
_SHORT = 1024  # points; up to here, compiling takes longer than all the calls that follow

Function = Callable[..., Any]


def _whole(result: Any) -> Any:
    return result


class Method(NamedTuple):
    """A search, function(*static, points, **arrays), with the points on its results' last axis."""

    function: Function
    block: int  # points at a time, so that they stay in the cache
    lengths: tuple[int, ...]  # of a direct call's chunks
    least: int = 0  # points, for a shortcut to be worth compiling
    halved: bool = False  # may compile in two stages, where no shortcut will ever be beside it


@dataclasses.dataclass(frozen=True, eq=False)
class Batched:
    """Attributes:
    function: (*static, points, **arrays) -> a pytree with the points on its last axis.
    search: runs first, with no derivative; `function` gets its result as `found`.
    shortcut: a quicker search, which also returns where it succeeded. `search` does the rest,
        and has one length, so that no point's digits depend on how many others it gets.
    lengths: of a direct call's chunks if there is no search.

    The lengths are chosen so that a public function compiles four times at most.
    """

    function: Function
    search: Method | None = None
    shortcut: Method | None = None
    lengths: tuple[int, ...] = (256, 4096, 32768)

    def __call__(
        self,
        static: tuple[Any, ...],
        l_over_d: Any,
        params: Any,
        arrays: dict[str, Any],
        quick: bool = False,
        keep: Function = _whole,
        ahead: bool = False,
    ) -> Any:
        """keep(result), each of whose arrays begins with the shape that the arguments broadcast to.

        Args:
            quick: whether the shortcut applies.
            ahead: only begin to compile, for a direct call like this one that is soon to come.
        """
        shape, args = batch_shape(params, **arrays, l_over_d=l_over_d), (l_over_d, params, arrays)
        main = self.search and self.search._replace(halved=self.search.halved and not quick)
        quick = quick and self.shortcut is not None and math.prod(shape) >= self.shortcut.least
        if transforming() or devices.are_placed(args) or 0 in shape:
            traced = _traced(self, static, quick, devices.platform_of(args))
            return None if ahead else keep(traced(shape, args))
        if not shape:
            types, methods = _types(args), [main, self.shortcut][: 1 + quick]
            programs = [self._compiled(static, method, _whole, (), types) for method in methods]
            if ahead:
                return None
            result, settled = programs[-1](args)
            return keep(result if not quick or settled else programs[0](args)[0])

        leaves, treedef = jax.tree.flatten(args)
        flags, count = per_point(args), math.prod(shape)
        leaves = [_column(x, shape) if flag else x for x, flag in zip(leaves, flags, strict=True)]
        batch = _Columns(treedef, leaves, flags, count)
        # Both compile now, side by side, so that new values never compile anything.
        search = self._chunked(static, main, batch, keep)
        first = self._chunked(static, self.shortcut, batch, keep) if quick else search
        if ahead:
            return None
        result, settled = first(batch)
        if quick and not settled.all():
            rest = np.flatnonzero(~settled)
            jax.tree.map(
                lambda old, new: old.__setitem__(rest, new), result, search(batch.at(rest))[0]
            )
        return jax.device_put(jax.tree.map(lambda x: x.reshape(shape + x.shape[1:]), result))

    def _compiled(self, *key: Any) -> Program:
        return (_searches if self.search else _formulas)(self, *key)

    def _chunked(
        self, static: tuple[Any, ...], method: Method | None, batch: "_Columns", keep: Function
    ) -> Function:
        """A function of batches like this one, which gives NumPy arrays."""
        *shorter, longest = method.lengths if method else self.lengths
        length = next((n for n in shorter if batch.count <= 4 * n), widened(longest, 64))
        # A short program serves every part of its result; a long one makes only what is kept.
        inside, keep = (_whole, keep) if length <= _SHORT else (keep, _whole)
        program = self._compiled(static, method, inside, (length,), _types(batch.chunk(0, length)))
        x64 = jax.config.jax_enable_x64  # type: ignore[attr-defined]

        def solve(batch: _Columns) -> Any:
            found, settled = program.out_info
            nothing = jax.tree.map(lambda x: np.empty((0, *x.shape[1:]), x.dtype), found)
            result = jax.tree.map(lambda x: _aligned(batch.count, x), (keep(nothing), settled))

            def run(start: int) -> None:
                with jax.enable_x64(x64):  # settings are local to a thread
                    found, settled = jax.tree.map(np.asarray, program(batch.chunk(start, length)))
                parts = jax.tree.leaves((keep(found), settled))
                for whole, part in zip(jax.tree.leaves(result), parts, strict=True):
                    whole[start : start + length] = part[: batch.count - start]

            starts = range(0, batch.count, length)
            if len(starts) > 1 and length > _SHORT:
                batch = batch.with_shared_on_device()
            # With two threads to a core, one copies while the other waits for XLA.
            with ThreadPoolExecutor(2 * devices.usable_cores()) as pool:
                list((pool.map if len(starts) > 1 else map)(run, starts))
            return result

        return solve

    def _program(
        self, static: tuple[Any, ...], methods: list[Method], shape: tuple[int, ...], args: Any
    ) -> tuple[Any, Any]:
        """The result, and where it is settled if the only method is the shortcut."""
        l_over_d, params, arrays = args
        points = Points.broadcast(l_over_d, params, shape)
        whole = {name: x.value for name, x in arrays.items() if isinstance(x, Shared)}
        arrays = {name: x for name, x in arrays.items() if name not in whole}
        arrays = jax.tree.map(lambda x: flatten(x, shape), arrays)

        def on_block(method: Method) -> Function:
            return lambda points, arrays: method.function(*static, points, **arrays, **whole)

        settled: Any = None
        extra, fixed = {}, lax.stop_gradient((points, arrays))
        if methods:
            found = map_blocks(on_block(methods[0]), methods[0].block, *fixed)
            if methods[0] is self.shortcut:
                found, settled = found
            if methods[1:]:
                found = redo(on_block(methods[1]), methods[1].block, ~settled, found, *fixed)
            extra = {"found": found}
        result = self.function(*static, points, **arrays, **whole, **extra)
        return jax.tree.map(
            lambda x: jnp.moveaxis(x, -1, 0).reshape(shape + x.shape[:-1]), (result, settled)
        )


class _Columns(NamedTuple):
    """A batch on the host."""

    treedef: Any
    leaves: list[Any]
    flags: list[bool]  # whether each leaf is a number for every point, or a column of them
    count: int  # type: ignore[assignment]

    def at(self, index: Any) -> "_Columns":
        pairs = zip(self.leaves, self.flags, strict=True)
        leaves = [x[index] if flag and x.ndim else x for x, flag in pairs]
        return self._replace(leaves=leaves, count=len(index))

    def with_shared_on_device(self) -> "_Columns":
        """What all chunks have in common, sent once."""
        pairs = zip(self.leaves, self.flags, strict=True)
        sent = jax.device_put({k: x for k, (x, own) in enumerate(pairs) if not (own and x.ndim)})
        return self._replace(leaves=[sent.get(k, x) for k, x in enumerate(self.leaves)])

    def chunk(self, start: int, length: int) -> Any:
        def cut(x: Any, flag: bool) -> Any:
            if not flag or (not x.ndim and length > _SHORT):
                return x
            if not x.ndim:  # one short program serves whichever arguments vary
                return np.full(length, x)
            x = x[start : start + length]
            # Padding repeats the last point, so it adds no iterations.
            return x if len(x) == length else np.append(x, np.full(length - len(x), x[-1]))

        return self.treedef.unflatten(map(cut, self.leaves, self.flags))


def _column(x: Any, shape: tuple[int, ...]) -> Any:
    """One element for each point, or a scalar for all."""
    x = np.asarray(x)
    return x.reshape(()) if x.size == 1 else np.broadcast_to(x, shape).reshape(-1)


def _aligned(count: int, like: Any) -> Any:
    """An empty array that JAX can take over without a copy."""
    size = count * math.prod(like.shape[1:]) * like.dtype.itemsize
    # NumPy asks for huge pages from 4 MB on, and touching small ones takes longer than solving.
    unit = 64 if size < 1 << 19 else 1 << 21
    memory = np.empty(size + 2 * unit, np.uint8)
    memory = memory[-memory.ctypes.data % unit :][:size]
    return memory.view(like.dtype).reshape(count, *like.shape[1:])


def _types(args: Any) -> tuple[Any, ...]:
    leaves, treedef = jax.tree.flatten(args)
    return devices.setting(), treedef, *((x.shape, x.dtype) for x in leaves)


def _compile(
    batched: Batched,
    static: tuple[Any, ...],
    method: Method | None,
    keep: Function,
    shape: tuple[int, ...],
    types: Any,
) -> Program:
    def program(args: Any) -> Any:
        result, settled = batched._program(static, [method] if method else [], shape, args)
        return keep(result), settled

    program.__name__ = batched.function.__name__
    options = devices.wanted_options("throughput" if math.prod(shape) > 1 else "latency")
    args = types[1].unflatten(jax.ShapeDtypeStruct(*each) for each in types[2:])
    return compile_soon(program, args, options, method is not None and method.halved)


_searches, _formulas = (functools.lru_cache(n)(_compile) for n in (_KEPT_SEARCHES, _KEPT_FORMULAS))


@functools.lru_cache(_KEPT_SEARCHES)
def _traced(batched: Batched, static: tuple[Any, ...], quick: bool, platform: str) -> Function:
    methods = [m for m in (batched.shortcut if quick else None, batched.search) if m]

    def program(shape: tuple[int, ...], args: Any) -> Any:
        args = jax.tree.map(lambda x: x.astype(x.dtype) if jax.typeof(x).weak_type else x, args)
        with devices.written_for(platform):
            return devices.on_mesh(
                lambda *at: batched._program(static, methods, *at)[0], shape, args
            )

    program.__name__ = batched.function.__name__
    return jax.jit(program, static_argnums=0)


def compiled(static: int, aim: str = "throughput") -> Callable[[Function], Function]:
    """jit, with the first few arguments static, and options for "throughput" or "latency"."""

    def decorate(function: Function) -> Function:
        @functools.cache
        def jitted(platform: str | None) -> Function:
            options = platform and devices.compile_options(aim)
            return jax.jit(function, static_argnums=range(static), compiler_options=options or None)

        # Under a transformation, compile options are the caller's to choose.
        return functools.wraps(function)(
            lambda *args: jitted(None if transforming() else devices.platform())(*args)
        )

    return decorate

"""Compiling in the background. A long program is cut into two stages that compile side by side."""

import functools
import gc
import itertools
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import jax

from jaxrods._batches import devices
from jaxrods._batches.jaxprs import bind, is_plain, needed, read, variables

_STAGE = 3200  # operations; a shorter one would not repay its call

_compiler = ThreadPoolExecutor(3, "jaxrods-compile")


class Program(NamedTuple):
    """A function of one pytree. A call waits until it has compiled."""

    stages: list[Future[Any]]
    out_info: Any

    def __call__(self, args: Any) -> Any:
        return functools.reduce(lambda x, stage: stage.result()(x), self.stages, args)


def _size(equation: Any) -> int:
    inside = (getattr(x, "jaxpr", x) for x in jax.tree.leaves(equation.params))
    return 1 + sum(_size(e) for jaxpr in inside for e in getattr(jaxpr, "eqns", ()))


def _cut(traced: Any, name: str) -> list[Callable[[Any], Any]]:
    """Two functions whose composition is the traced one, or none if it is best left whole."""
    jaxpr = traced.jaxpr.jaxpr
    equations = needed(jaxpr) if is_plain(jaxpr) else []
    ends = list(itertools.accumulate(map(_size, equations), initial=0))
    middle = min(range(len(ends)), key=lambda n: abs(2 * ends[n] - ends[-1]))
    if min(ends[middle], ends[-1] - ends[middle]) < _STAGE:
        return []

    def passed(cut: int) -> list[Any]:
        made = {*jaxpr.invars, *(v for e in equations[:cut] for v in e.outvars)}
        used = variables([*(v for e in equations[cut:] for v in e.invars), *jaxpr.outvars])
        return [v for v in dict.fromkeys(used) if v in made] if cut else jaxpr.invars

    def stage(start: int, end: int) -> Callable[[Any], Any]:
        def run(args: Any) -> Any:
            known = dict(zip(jaxpr.constvars, traced.jaxpr.consts, strict=True))
            known.update(zip(passed(start), jax.tree.leaves(args), strict=True))
            for e in equations[start:end]:
                outputs = bind(e, *(read(known, v) for v in e.invars))
                known.update(zip(e.outvars, outputs, strict=True))
            if end < len(equations):
                return [known[v] for v in passed(end)]
            outputs = [read(known, v) for v in jaxpr.outvars]
            return jax.tree.unflatten(jax.tree.structure(traced.out_info), outputs)

        run.__name__ = name
        return run

    return [stage(0, middle), stage(middle, len(equations))]


def _submit(traced: Any, options: dict[str, Any]) -> Future[Any]:
    compiling = _compiler.submit(devices.compile_with, traced.lower(), options)
    compiling.add_done_callback(lambda _: devices.release_freed_memory())
    return compiling


def compile_soon(
    function: Callable[[Any], Any], args: Any, options: dict[str, Any], halved: bool
) -> Program:
    """Trace now, at the shapes and types of `args`, and compile on other threads."""
    collecting = gc.isenabled()
    gc.disable()  # tracing makes objects by the million, and this saves a quarter of its time
    try:
        whole, stages = jax.jit(function).trace(args), []
        for stage in _cut(whole, function.__name__) if halved else ():
            stages.append(_submit(traced := jax.jit(stage).trace(args), options))
            args = traced.out_info
        return Program(stages or [_submit(whole, options)], whole.out_info)
    finally:
        if collecting:
            gc.enable()

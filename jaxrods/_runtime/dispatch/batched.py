"""A function of a flat batch, called on arguments of any shape, place and transformation."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax

from jaxrods._parameters.leaves import batch_shape
from jaxrods._runtime import devices
from jaxrods._runtime.dispatch import direct
from jaxrods._runtime.dispatch.kernels import Function, Plan, Solve, Value, whole
from jaxrods._runtime.dispatch.layout import Call
from jaxrods._runtime.dispatch.primitive import bind
from jaxrods._unpromised import transforming

_KEPT_SOLVES = 512


class How(NamedTuple):
    quick: bool = False  # whether the shortcut applies
    keep: Function = whole  # picks the part of the result that is wanted
    # Only begin to compile, for a like call that is soon to come. Gain: 1.2 on a first call.
    ahead: bool = False


class Batched(Plan):
    def __call__(self, static: Any, args: Any, how: How = How()) -> Any:  # noqa: B008
        """The result for (L/D, params, a dict of arrays). Its arrays begin with their shape."""
        l_over_d, params, arrays = args
        shape = batch_shape(params, **arrays, l_over_d=l_over_d)
        leaves, treedef = jax.tree.flatten(args)
        solve = _solve(self, static, treedef, how.quick, devices.settings())
        cores = (0 if own else x.ndim for x, own in zip(leaves, solve.broadcasts, strict=True))
        call = Call(kernel := Value(solve, how.keep), shape, tuple(cores))
        if how.ahead:
            return transforming() or direct.prepared(call, leaves)
        # Binding would come to the same, and double the time of a scalar call.
        results = bind(call, *leaves) if transforming() else direct.prepared(call, leaves)()
        return kernel.kept()[1].unflatten(results)


@functools.lru_cache(_KEPT_SOLVES)
def _solve(plan: Plan, static: Any, treedef: Any, quick: bool, settings: Any) -> Solve:
    """One object for equal calls, by which their programs are found."""
    plan = plan if quick else dataclasses.replace(plan, shortcut=None)
    return Solve(plan, static, treedef, settings)


def batched(*args: Any, **options: Any) -> Callable[[Function], Batched]:
    """The decorator that makes a solver of a function. It takes the other fields of `Plan`."""
    return lambda function: Batched(function, *args, **options)

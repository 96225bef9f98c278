"""Which parameters move, within what bounds and under what priors."""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import numpy as np

from jaxrods._batches.leaves import check_names
from jaxrods._models.paper.params import Params
from jaxrods._phase import Parameters
from jaxrods.fitting._inputs.parameters import scalars

_PAPERS_FREE = ("a_smectic", "a_aaa", "a_abc", "b", "gamma_t")
_FEW = 10  # parameters, whose derivatives cost less than another compilation
_LEAST_POSITIVE = 1e-6

Pairs = Mapping[str, tuple[float | None, float | None]]
Priors = Mapping[str, tuple[float, float]]


def _two_numbers(kind: str, name: str, pair: Any, defaults: tuple[float, float]) -> list[float]:
    try:
        return [float(d if x is None else x) for x, d in zip(pair, defaults, strict=True)]
    except (TypeError, ValueError):
        raise ValueError(f"the {kind} of {name} must be two numbers, not {pair!r}") from None


def checked_priors(priors: Priors | None, params: Any) -> dict[str, tuple[float, float]]:
    """Each prior's mean and standard deviation."""
    check_names(priors or {}, scalars(params))
    found = {}
    for name, pair in (priors or {}).items():
        mean, width = _two_numbers("prior", name, pair, (math.nan, math.nan))
        if not (math.isfinite(mean) and 0 < width < math.inf):
            raise ValueError(
                f"the prior of {name} needs a finite mean and a positive standard deviation, "
                f"not {pair!r}"
            )
        found[name] = mean, width
    return found


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Space:
    """Arrays over `names`, which may hold more than the parameters that are free."""

    start: Any
    free: Any
    lower: Any
    upper: Any
    scale: Any  # a change that would be large
    prior_mean: Any
    prior_weight: Any  # 1/standard deviation
    names: tuple[str, ...] = dataclasses.field(metadata={"static": True})


def _listed(names: str | Iterable[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def default_free(params: Any) -> tuple[str, ...]:
    """The model's own choice, or else all its parameters."""
    model = next(iter(Parameters._all_in(params)), Params())
    names = _PAPERS_FREE if isinstance(model, Params) else getattr(model, "_free", vars(model))
    values = scalars(params)
    return tuple(name for name in names if name in values)


def _positive(params: Any) -> set[str]:
    """The names of the parameters that their model needs above 0."""

    def mark(node: Any) -> Any:
        if not isinstance(node, Parameters):
            return np.float64(0)
        return node.replace(**{k: np.float64(k in node._positive) for k in vars(node)})

    marks = jax.tree.map(mark, params, is_leaf=lambda node: isinstance(node, Parameters))
    return {name for name, marked in scalars(marks).items() if marked}


def make_space(
    params: Any,
    free: str | Iterable[str] | None,
    fixed: str | Iterable[str],
    bounds: Pairs | None,
    priors: Priors | None,
) -> Space:
    """Check the user's choices against the result of `single`."""
    values = {name: float(x) for name, x in scalars(params).items()}
    fixed, bounds, gaussians = _listed(fixed), bounds or {}, checked_priors(priors, params)
    chosen = _listed(default_free(params) if free is None else free)
    check_names([*chosen, *fixed, *bounds], values)
    chosen = [name for name in values if name in chosen and name not in fixed]
    if not chosen:
        raise ValueError(f"no parameter is free; free some of {', '.join(values)}")
    for name in [*bounds, *gaussians]:
        if name not in chosen:
            raise ValueError(f"{name} has a bound or a prior but is not free")

    # All choices among a small model's parameters then share one compilation.
    names = list(values) if isinstance(params, Parameters) and len(values) <= _FEW else chosen
    rows, positive = [], _positive(params)
    for name in names:
        start, least = values[name], -math.inf
        if name in positive:
            least = _LEAST_POSITIVE
            if not start > 0:
                raise ValueError(f"{name} must be positive, not {start:g}")
        lower, upper = _two_numbers(
            "bounds", name, bounds.get(name, (None, None)), (least, math.inf)
        )
        lower = max(lower, least)
        if not lower < upper:
            raise ValueError(f"the bounds of {name} leave no room: {lower:g} to {upper:g}")
        if name in chosen:
            if not math.isfinite(start):
                raise ValueError(f"{name} starts at {start}; fix it, or start from a finite value")
            start = min(max(start, lower), upper)
        mean, width = gaussians.get(name, (0.0, math.inf))
        size = max(abs(start), abs(mean), width if name in gaussians else 0.0)
        scale = max(size, 0.25) if 0 < size < math.inf else 1.0
        rows.append((start, name in chosen, lower, upper, scale, mean, 1 / width))
    columns: list[Any] = [*map(np.array, zip(*rows, strict=True)), tuple(names)]
    return Space(*columns)

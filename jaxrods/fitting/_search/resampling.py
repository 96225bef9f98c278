"""The same fit with other weights: with each L/D left out, and as a bootstrap."""

import jax
import numpy as np
from tqdm import tqdm

from jaxrods.data._dataset import Floats
from jaxrods.fitting._prediction.layout import Layout
from jaxrods.fitting._search import lbfgs
from jaxrods.fitting._search.objective import Problem, Tick
from jaxrods.fitting._search.optimum import CONVERGED, Method, Optimum, optimum

_MOST_FOLDS = 20
_REPLICAS, _REPLICA_STATES = 32, 1 << 17  # at one time


def ticker(bar: tqdm) -> Tick:
    return lambda: bar.update(0)  # keeps the clock running


def folds(layout: Layout) -> list[Floats]:
    """The L/D to leave out in turn: each one, or runs of neighbours if there are very many."""
    lengths = np.unique(layout.rows.l_over_d[layout.left_out == ""])
    return np.array_split(lengths, min(len(lengths), _MOST_FOLDS)) if len(lengths) > 1 else []


def leave_out(
    problem: Problem, layout: Layout, method: Method, bar: tqdm
) -> tuple[Floats, list[Optimum]]:
    """Each measurement as predicted by a fit that never saw its L/D, and those fits."""
    predicted, optima = np.full(len(layout.used), np.nan), []
    for lengths in folds(layout):
        hidden = np.isin(layout.rows.l_over_d, lengths)[layout.measurements.row]
        weights = jax.device_put(layout.scatter(np.where(hidden, 0.0, 1.0)))
        optima.append(optimum(problem.replace(weights=weights), method, ticker(bar)))
        predicted[hidden] = layout.gather(optima[-1].prediction.value)[hidden]
        bar.update()
    return predicted, optima


def resample(
    problem: Problem, layout: Layout, best: Optimum, count: int, seed: int, most: int, bar: tqdm
) -> Floats:
    """θ for each replica of a Bayesian bootstrap over rows; NaN where one did not converge.

    Its weights are never 0, so no replica loses the only row that fixes some parameter.
    """
    random, row = np.random.default_rng(seed), layout.measurements.row
    size = max(1, min(_REPLICAS, _REPLICA_STATES // len(layout.states.eta)))
    problem, samples = problem.replace(space=jax.device_put(best.space)), []
    starts = np.tile(best.point.theta, (size, 1))
    for first in range(0, count, size):
        weights = random.exponential(size=(size, row.max() + 1))
        weights = layout.scatter((weights / weights.mean(axis=1, keepdims=True))[:, row])
        batch = problem.replace(weights=jax.device_put(weights))
        theta, distance = lbfgs.minimise_each(starts, batch, most, ticker(bar), CONVERGED / 10)
        samples.append(np.where(distance[:, None] < CONVERGED, theta, np.nan))
        bar.update(min(size, count - first))
    return np.concatenate(samples)[:count]

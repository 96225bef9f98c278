"""The loss with its derivatives: the one large compilation, which every optimiser shares."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular

from jaxrods._parameters.names import replace_named
from jaxrods._phase import Phase
from jaxrods._runtime.xla import compile_options
from jaxrods._unpromised import transforming
from jaxrods.fitting._inputs.errors import huber
from jaxrods.fitting._prediction.layout import Layout, States
from jaxrods.fitting._prediction.residuals import Prediction, predict
from jaxrods.fitting._search.space import Space

_RIDGE = 1e-6  # keeps steps finite along directions in which the loss has gone flat


class Point(NamedTuple):
    """The loss near θ."""

    theta: Any
    value: Any
    gradient: Any  # 0 in what is not moving
    curvature: Any  # Gauss-Newton's
    moving: Any  # free, and not pressed against a bound
    factor: Any  # Cholesky's, of the curvature in what is moving, in units of its scale
    distance: Any  # to the minimum, in standard errors


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Problem:
    """All that the loss needs. Only `phases` and the shapes of the arrays cause a compilation."""

    states: States
    params: Any
    space: Space
    threshold: Any
    weights: Any  # of each slot
    exact: Any  # false to use the mismatch for every coexistence row
    phases: tuple[Phase, ...] = dataclasses.field(metadata={"static": True})

    @classmethod
    def of(cls, layout: Layout, params: Any, space: Space, threshold: float) -> "Problem":
        weights = layout.scatter(np.ones(len(layout.used)))
        arrays = layout.states, params, space, np.float64(threshold), weights, np.True_
        return jax.device_put(cls(*arrays, layout.phases))

    def replace(self, **changes: Any) -> "Problem":
        return dataclasses.replace(self, **changes)

    def predict(self, theta: Array) -> Prediction:
        params = replace_named(self.params, dict(zip(self.space.names, theta, strict=True)))
        return predict(self.phases, self.states, params, self.exact)

    def prior_residuals(self, theta: Array) -> Array:
        space = self.space
        return space.prior_root @ jnp.where(space.has_prior, theta - space.prior_mean, 0)

    def value(self, theta: Array, residuals: Array) -> Array:
        prior = self.prior_residuals(theta)
        return self.weights @ huber(residuals, self.threshold) + prior @ prior / 2


def _point(theta: Array, value: Array, gradient: Array, curvature: Array, space: Space) -> Point:
    pressed = jnp.where(gradient > 0, theta <= space.lower, theta >= space.upper)
    moving = space.free & ~pressed
    both = moving[:, None] & moving[None]
    scaled = jnp.where(both, curvature * jnp.outer(space.scale, space.scale), 0)
    ridge = jnp.where(moving, _RIDGE + 1e-13 * jnp.diag(scaled), 1)
    factor = jnp.linalg.cholesky(scaled + jnp.diag(ridge), symmetrize_input=False)
    gradient = jnp.where(moving, gradient, 0)
    whitened = solve_triangular(factor, gradient * space.scale, lower=True)
    return Point(theta, value, gradient, curvature, moving, factor, jnp.linalg.norm(whitened))


def _linearise(theta: Array, problem: Problem) -> tuple[Point, Prediction, Array]:
    def residuals(theta: Array) -> tuple[Array, Prediction]:
        prediction = problem.predict(theta)
        return prediction.residual, prediction

    # With few parameters forward mode is no dearer than reverse, and gives the curvature too.
    jacobian, prediction = jax.jacfwd(residuals, has_aux=True)(theta)
    r, prior_root = prediction.residual, problem.space.prior_root
    weights = problem.weights * jnp.minimum(1, problem.threshold / jnp.abs(r))
    point = _point(
        theta,
        problem.value(theta, r),
        (weights * r) @ jacobian + problem.prior_residuals(theta) @ prior_root,
        jacobian.T @ (weights[:, None] * jacobian) + prior_root.T @ prior_root,
        problem.space,
    )
    return point, prediction, jacobian


@functools.cache
def _jitted(*options: tuple[str, Any]) -> Any:
    return jax.jit(_linearise, compiler_options=dict(options) or None)


def linearise(theta: Any, problem: Problem) -> tuple[Point, Prediction, Array]:
    """The loss, the prediction and the residuals' Jacobian."""
    # Under a transformation, compile options are the caller's to choose.
    options = {} if transforming() else compile_options("latency")
    return _jitted(*options.items())(theta, problem)


@jax.jit
def linearise_each(theta: Array, problem: Problem) -> Point:
    """The loss for a batch of θ, each with its own weights."""
    one = lambda theta, weights: linearise(theta, problem.replace(weights=weights))[0]  # noqa: E731
    return jax.vmap(one)(theta, problem.weights)


Tick = Callable[[], Any]


def tolerance(value: Any) -> Any:
    """The distance at which to stop. Rounding in the gradient grows with the residuals."""
    return 1e-6 * (1 + value) ** 0.5

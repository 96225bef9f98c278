"""μ, Π and the inverse equation of state of any phase, by automatic differentiation."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrods._batches.points import Points, gate
from jaxrods._batches.programs import Batched, Method
from jaxrods._batches.taylor import evaluator
from jaxrods._phase import Phase
from jaxrods._solvers import implicit
from jaxrods._solvers.branches import Branches, bounds, convex_branches, rough_eta
from jaxrods._solvers.entry import plainly_convex
from jaxrods._solvers.isotherm import invert
from jaxrods._status import Status


def where_defined(function: Callable[..., Any], eta: Array, points: Points) -> Any:
    """function(eta, l_over_d, params), whose first output decides where it is NaN.

    Undefined points pass no derivative, so they cannot spoil a masked sum's gradient.
    """
    fixed = lax.stop_gradient((eta, points))
    values = fixed[1].vmap(function, fixed[0])
    defined = jnp.isfinite(values[0]) & (points.l_over_d >= 0)

    @jax.custom_jvp
    def attach(values: Any, defined: Array, eta: Array, points: Points) -> Any:
        return values

    @attach.defjvp
    def attach_jvp(primals: Any, tangents: Any) -> Any:
        defined = primals[1]

        def gated(eta: Array, points: Points) -> Any:
            return points.gate(defined).vmap(function, gate(defined, eta))

        return attach(*primals), jax.jvp(gated, primals[2:], tangents[2:])[1]

    return jax.tree.map(
        lambda x: jnp.where(defined, x, jnp.nan), attach(values, defined, eta, points)
    )


@Batched
def states(phases: tuple[Phase], points: Points, eta: Array) -> tuple[Array, Array, Array]:
    """f, μ = ∂f/∂η and Π = ημ - f."""

    evaluator(phases[0].free_energy, points)  # only for its clear refusals

    def state(eta: Array, *at: Any) -> tuple[Array, Array, Array]:
        f, mu = jax.jvp(lambda x: phases[0].free_energy(x, *at), (eta,), (jnp.ones_like(eta),))
        return f, mu, eta * mu - f

    return where_defined(state, eta, points)


def _find_eta(phases: tuple[Phase], points: Points, pressure: Array) -> tuple[Array, Array]:
    """η at each point, and whether there is one."""
    (phase,) = phases
    lower, upper = bounds(phase.domain or phase.window, points)
    active = (points.l_over_d >= 0) & jnp.isfinite(pressure) & (lower < upper)
    branches = Branches(lower[None], upper[None], active[None], jnp.zeros(len(points), jnp.int32))
    evaluate = evaluator(phase.free_energy, points)
    if not plainly_convex(phases, points.params):
        branches = convex_branches(evaluate, branches, points.l_over_d)
    lower, upper, present, status, _ = branches
    present &= (pressure[None] > 0) | (lower > 0)
    start = rough_eta(phase, points, jnp.maximum(pressure, 1e-30), lower, upper)
    root = invert(evaluate, lower, upper, pressure[None], start, present)
    found = root.found & (root.extra.stiffness > 0) & (status == Status.OK)[None]
    lowest = jnp.argmin(jnp.where(found, root.extra.gibbs, jnp.inf), axis=0)
    return jnp.take_along_axis(root.x, lowest[None], axis=0)[0], found.any(axis=0)


@functools.partial(Batched, search=Method(_find_eta, 2048, (256, 4096, 32768)))
def volume_fraction(phases: tuple[Phase], points: Points, pressure: Array, found: Any) -> Array:
    def excess(eta: Array, points: Points, pressure: Array) -> Array:
        f, mu = evaluator(phases[0].free_energy, points, order=1)(eta[0])
        return (eta[0] * mu - f - pressure)[None]

    eta, ok = found
    return jnp.where(ok, implicit.root(excess, eta[None], ok, points, pressure)[0], jnp.nan)

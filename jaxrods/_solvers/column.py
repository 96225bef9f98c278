"""A column at rest under gravity, with heights in gravitational lengths.

The state at z is the stable one at μ(0) - z. Since dΠ = η dμ, the rods in a layer add up to the
difference in Π across it, and their total fixes μ(0).
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrods._batches.points import Points
from jaxrods._batches.programs import Batched, Method
from jaxrods._phase import Phase
from jaxrods._results import Layers, Sedimentation
from jaxrods._solvers import implicit, stable
from jaxrods._solvers.diagram import Hull
from jaxrods._solvers.equilibrium import separate
from jaxrods._solvers.roots import increasing_root
from jaxrods._solvers.stable import Located, row
from jaxrods._solvers.tangent import Tolerances
from jaxrods._status import Status, first_cause


class _Level(NamedTuple):
    z: Array
    eta: Array
    pressure: Array


class _Layers(NamedTuple):
    """From the bottom up, shaped (layer, point)."""

    present: Array
    region: Array
    bottom: _Level
    top: _Level
    mass: Array
    noise: Array  # the rounding error of the mass


def _layers(hull: Hull, mu: Array, height: Array, regions: Array, ends: Any) -> _Layers:
    """The layers over a bottom at μ. The first and last rows of `ends`, η and Π, bound them."""
    tangent, eps = hull.stacked().tangent, Tolerances.of(mu).eps
    region = regions[:1] - jnp.arange(len(hull.slots) + 1, dtype="i")[:, None]
    present = region >= regions[-1:]

    def level(inside: Array, slot: Array, eta: Array, end: int, z: Array) -> _Level:
        transition = mu[None] - tangent.chemical_potential, eta, tangent.pressure
        pairs = zip(transition, (z, ends[0][end], ends[1][end]), strict=True)
        return _Level(*(jnp.where(inside & present, row(x, slot), y[None]) for x, y in pairs))

    bottom = level(region < regions[:1], region, tangent.eta_1, 0, jnp.zeros_like(height))
    top = level(region > regions[-1:], region - 1, tangent.eta_2, -1, height)
    thickness, eta = top.z - bottom.z, (bottom.eta + top.eta) / 2
    # Across a thin layer the difference in Π is lost in rounding, and the trapezium rule is exact.
    thin = thickness * eta < eps**0.25 * jnp.maximum(eta, bottom.pressure)
    thin &= bottom.eta - top.eta < eps**0.25 * eta
    mass = jnp.where(thin, thickness * eta, bottom.pressure - top.pressure)
    noise = 4 * eps * (jnp.abs(bottom.pressure) + bottom.eta * jnp.abs(mu[None] - bottom.z))
    mass, noise = jnp.where(present, mass, 0), jnp.where(present & ~thin, noise, 0)
    return _Layers(present, region, bottom, top, mass, noise)


def _levels(count: int, height: Array) -> Array:
    return jnp.linspace(0, 1, count, dtype=height.dtype)[:, None] * height[None]


def _locate(phases: tuple[Phase, ...], points: Points, mu: Array, hull: Hull) -> Any:
    """`stable.locate` at each μ, shaped (level, point)."""
    hull = jax.tree.map(lambda x: jnp.tile(x, len(mu)), hull)
    found = stable.locate(phases, False, points.tile(len(mu)), mu.ravel(), hull)
    return jax.tree.map(lambda x: x.reshape(mu.shape), found)


def _states(phases: tuple[Phase, ...], points: Points, mu: Array, found: Located) -> list[Array]:
    found = jax.tree.map(jnp.ravel, found)
    values = stable.state(phases, False, points.tile(len(mu)), mu.ravel(), found)
    return [x.reshape(mu.shape) for x in values[:2]]


def _search(
    phases: tuple[Phase, ...],
    count: int,
    points: Points,
    eta: Array,
    height: Array,
    hull: Hull,
) -> tuple[Array, Located, Array]:
    """μ(0), the state at each level, and the status."""
    mixed = separate.function(phases, points, eta, hull)  # the sample without gravity
    given = first_cause(
        (jnp.isnan(height), Status.INVALID_INPUT),
        (mixed.status != Status.OK, mixed.status),
        ((height <= 0) | jnp.isinf(height), Status.OUT_OF_RANGE),
    )
    total, eps = eta * height, Tolerances.of(height).eps

    def newton(z: Array) -> tuple[Array, Array, tuple[()]]:
        """z is where the column has the μ of the mixed sample."""
        mu = mixed.chemical_potential + z
        found, ends = _locate(phases, points, mu[None] - _levels(2, height), hull)
        layers = _layers(hull, mu, height, found.region, ends)
        mass = layers.mass.sum(0)
        excess = jnp.log(mass / total)
        settled = jnp.abs(mass - total) <= layers.noise.sum(0) + 4 * eps * total
        return excess, z - jnp.where(settled, 0, excess * mass / (ends[0][0] - ends[0][1])), ()

    root = increasing_root(newton, jnp.zeros_like(height), height, height / 2, given == Status.OK)
    mu = jnp.where(given == Status.OK, mixed.chemical_potential + root.x, jnp.nan)
    found, profile = _locate(phases, points, mu[None] - _levels(count, height), hull)
    layers = _layers(hull, mu, height, found.region, profile)
    error = jnp.abs(layers.mass.sum(0) - total) + layers.noise.sum(0)
    crossed = layers.region > found.region[-1:]
    verdicts = jnp.where(crossed, row(hull.stacked().status, layers.region - 1), Status.OK)
    causes = jnp.concatenate([given[None], verdicts, found.status])
    cause = row(causes, jnp.argmax(causes != Status.OK, axis=0))
    conserved = error <= max(1e-8, 2e4 * eps) * total
    return mu, found, first_cause((cause != Status.OK, cause), (~conserved, Status.IMPRECISE))


def _mass_balance(
    phases: tuple[Phase, ...],
    mu: Array,
    eta: Array,
    height: Array,
    found: Located,
    hull: Hull,
    points: Points,
) -> Array:
    ends = _states(phases, points, mu - _levels(2, height), found)
    return (_layers(hull, mu[0], height, found.region, ends).mass.sum(0) - eta * height)[None]


@functools.partial(Batched, search=Method(_search, 16, (16,)))
def sedimentation(
    phases: tuple[Phase, ...],
    count: int,
    points: Points,
    eta: Array,
    height: Array,
    hull: Hull,
    found: tuple[Array, Located, Array],
) -> Sedimentation:
    mu, located, status = found
    ok = status == Status.OK
    located = located._replace(status=jnp.broadcast_to(status, located.status.shape))
    mu, eta, height = (jnp.where(ok, x, 1) for x in (mu, eta, height))
    ends = jax.tree.map(lambda x: x[:: count - 1], located)
    balance = functools.partial(_mass_balance, phases)
    (mu,) = implicit.root(balance, mu[None], ok, eta, height, ends, hull, points)

    z = _levels(count, height)
    profile = _states(phases, points, mu[None] - z, located)
    present, region, bottom, top, mass, _ = _layers(hull, mu, height, located.region, profile)
    present &= ok[None]
    thick = present & (top.z > bottom.z)
    mean = jnp.where(thick, mass / jnp.where(thick, top.z - bottom.z, 1), bottom.eta)

    def where(mask: Array, phase: Array, *values: Array) -> list[Any]:
        return [jnp.where(mask, phase, -1), *(jnp.where(mask, x, jnp.nan) for x in values)]

    names = tuple(phase.name for phase in phases)
    own = where(present, row(stable.region_phases(hull), region), bottom.z, top.z, mean)
    phase, z, eta, pressure, mu = where(ok[None], located.phase, z, *profile, mu[None] - z)
    layers = Layers(own[0], own[1], own[2], own[3], status, names)
    return Sedimentation(z, phase, eta, pressure, mu, status, layers, names)

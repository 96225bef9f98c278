"""A common tangent, the tolerances it is held to, and its implicit derivative."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrods._batches.fusion import once, together
from jaxrods._batches.points import Points, gate
from jaxrods._batches.taylor import Evaluator, evaluator, evaluators
from jaxrods._phase import Phase
from jaxrods._solvers.implicit import root


class Tolerances(NamedTuple):
    """Relative tolerances for one precision."""

    eps: float
    step: float  # a Newton step this small leaves an error of about its square
    blur: float  # the most that rounding may move η before a point is IMPRECISE
    least: float  # the lowest pressure; below it the gas's third derivative overflows
    most: float  # the highest; above it η is within rounding of close packing
    edge: float  # this near a window's edge, η could be on either side of it

    @classmethod
    def of(cls, x: Array | np.ndarray) -> "Tolerances":
        eps = float(jnp.finfo(x.dtype).eps)
        if eps < 1e-10:
            return cls(eps, step=1e-6, blur=1e-6, least=1e-100, most=1 / eps, edge=0)
        return cls(eps, step=1e-3, blur=1e-3, least=1e-17, most=0.02 / eps, edge=1e-3)

    def noise(self, mu: Array) -> Array:
        """The rounding error of a difference between two chemical potentials."""
        return 4 * self.eps * (jnp.abs(mu) + 8)

    def imprecise(self, mu: Array, pressure: Array, gap: Array, modulus: Array | float) -> Array:
        """Whether rounding hides a coexistence with this gap in 1/η, and modulus dΠ/d ln η."""
        noise = self.noise(mu)
        return (noise > self.blur * gap * modulus) | (noise > 0.02 * pressure * gap)


class Tangent(NamedTuple):
    """Two phases at the same pressure and chemical potential."""

    eta_1: Array
    eta_2: Array
    pressure: Array
    chemical_potential: Array


def selector(
    phases: tuple[Phase, ...],
    index: Array,
    ok: Array,
    points: Points,
    order: int = 2,
    repeatedly: bool = True,
) -> Evaluator:
    """η -> f, μ and f″ of phases[index]. Where not ok they are 0, 0 and 1, with no derivative."""
    uses = [ok & (index == k) for k in range(len(phases))]
    made = [
        evaluators(points.gate(use), (phase.free_energy, order), repeatedly=repeatedly)[0]
        for phase, use in zip(phases, uses, strict=True)
    ]

    def evaluate(eta: Array) -> tuple[Array, ...]:
        state = tuple(jnp.full_like(eta, x) for x in (0, 0, 1)[: order + 1])
        for own, use in zip(made, uses, strict=True):
            state = jax.tree.map(functools.partial(jnp.where, use), own(gate(use, eta)), state)
        return together(state) if order else (once(state[0]),)

    return evaluate


def selected_state(
    phases: tuple[Phase, ...], index: Array, ok: Array, eta: Array, points: Points, order: int = 2
) -> tuple[Array, ...]:
    """`selector` at one η."""
    return selector(phases, index, ok, points, order, repeatedly=False)(eta)


def each_state(
    phases: tuple[Phase, ...], index: Array, ok: Array, eta: Array, points: Points, order: int
) -> list[Array]:
    """`selected_state` on arrays with the points on their last axis."""
    rows = (jnp.broadcast_to(x, eta.shape).reshape(-1, len(points)) for x in (index, ok, eta))
    found = jax.vmap(functools.partial(selected_state, phases, points=points, order=order))(*rows)
    return [x.reshape(eta.shape) for x in found]


def _sides(
    phases: tuple[Phase, ...], order: int, etas: Array, points: Points, indices: Any, ok: Array
) -> list[Array]:
    """f and its derivatives at both ends of tangents, each shaped (side, slot, point)."""
    if indices is None:
        pairs = zip(phases, etas[:, 0], strict=True)
        both = [evaluator(phase.free_energy, points, order)(eta) for phase, eta in pairs]
        return [jnp.stack(column)[:, None] for column in zip(*both, strict=True)]
    return each_state(phases, indices, ok[None], etas, points, order)


def _contact(phases: tuple[Phase, ...], x: Array, *data: Any) -> Array:
    """The line μη - Π has each phase's slope, and its height, at that phase's η."""
    etas, pressure, mu = x[:2], x[2:3], x[3:]
    f, slopes = _sides(phases, 1, etas, *data)
    return jnp.concatenate([slopes - mu, f - mu * etas + pressure])


def _contact_inverse(phases: tuple[Phase, ...], b: Array, x: Array, *data: Any) -> Array:
    """Solves f″ δη - δμ = b₁ and δΠ - η δμ = b₂ on both sides."""

    give_1, give_2 = together(tuple(1 / _sides(phases, 2, x[:2], *data)[2]))
    d_mu = (b[2] - b[3]) * (1 / (x[1] - x[0]))
    return jnp.stack([(b[0] + d_mu) * give_1, (b[1] + d_mu) * give_2, b[2] + x[0] * d_mu, d_mu])


def differentiable(
    phases: tuple[Phase, ...], tangent: Tangent, indices: Array | None, ok: Array, points: Points
) -> Tangent:
    """Solved tangents shaped (slot, point), now with their derivatives.

    `indices` is (side, slot, point) into `phases`, or None for one slot between phases 0 and 1.
    """
    equations, inverse = (functools.partial(f, phases) for f in (_contact, _contact_inverse))
    return Tangent(*root(equations, jnp.stack(tangent), ok, points, indices, ok, inverse=inverse))

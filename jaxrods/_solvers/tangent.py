"""A common tangent, the tolerances it is held to, and its implicit derivative."""

import functools
import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxrods._batches.blocks import map_blocks
from jaxrods._batches.fusion import in_one_loop
from jaxrods._batches.points import Points, gate
from jaxrods._batches.taylor import evaluator
from jaxrods._phase import Phase

_BLOCK = 1024


class Tolerances(NamedTuple):
    """Relative tolerances for one precision."""

    eps: float
    step: float  # a Newton step this small leaves an error of about its square
    blur: float  # the most that rounding may move η before a point is IMPRECISE
    least: float  # the lowest pressure; below it the gas's third derivative overflows

    @classmethod
    def of(cls, x: Array | np.ndarray) -> "Tolerances":
        eps = float(jnp.finfo(x.dtype).eps)
        return cls(eps, 1e-6, 1e-6, 1e-100) if eps < 1e-10 else cls(eps, 1e-3, 1e-3, 1e-17)

    def noise(self, mu: Array) -> Array:
        """The rounding error of a difference between two chemical potentials."""
        return 4 * self.eps * (jnp.abs(mu) + 8)

    def imprecise(self, mu: Array, pressure: Array, gap: Array, give: Array) -> Array:
        """Whether rounding hides a coexistence with this gap in 1/η, and give = d ln η/dΠ."""
        noise = self.noise(mu)
        return (noise * give > self.blur * gap) | (noise > 0.02 * pressure * gap)


class Tangent(NamedTuple):
    """Two phases at the same pressure and chemical potential."""

    eta_1: Array
    eta_2: Array
    pressure: Array
    chemical_potential: Array


def selected_state(
    phases: tuple[Phase, ...],
    index: Array | int,
    ok: Array,
    eta: Array,
    points: Points,
    order: int = 2,
) -> tuple[Array, ...]:
    """f, μ and f″ of phases[index]. Where not ok they are 0, 0 and 1, and pass no derivative."""
    state = (jnp.zeros_like(eta), jnp.zeros_like(eta), jnp.ones_like(eta))[: order + 1]
    for k in [index] if isinstance(index, int) else range(len(phases)):
        use = ok & (index == k)
        values = evaluator(phases[k].free_energy, points.gate(use), order)(gate(use, eta))
        state = tuple(jnp.where(use, new, old) for new, old in zip(values, state, strict=True))  # type: ignore[assignment]
    return state


def _motion(
    phases: tuple[Phase, ...],
    moving: tuple[bool, ...],
    etas: Array,
    indices: Array | None,
    ok: Array,
    points: Points,
    motion: Points,
) -> Tangent:
    """How tangents shaped (slot, point) move with L/D and the parameters.

    At fixed η let each phase's f/η change by a, and its μ by m. Then dμ = a + dΠ/η in both,
    which gives dΠ and dμ, and dη = (dμ - m)/f″.
    """
    eta_1, eta_2 = jnp.where(ok, etas[0], 0.25), jnp.where(ok, etas[1], 0.5)

    def states(eta_1: Array, at: Points, order: int) -> list[list[Array]]:
        """For each side, f and its derivatives."""
        if indices is None:
            sides = enumerate((eta_1[0], eta_2[0]))
            return [
                [x[None] for x in selected_state(phases, k, ok[0], eta, at, order)]
                for k, eta in sides
            ]
        use, eta = jnp.stack([ok, ok]).ravel(), jnp.stack([eta_1, eta_2]).ravel()
        both = selected_state(phases, indices.ravel(), use, eta, at.tile(2 * len(ok)), order)
        return [[x.reshape(indices.shape)[k] for x in both] for k in range(2)]

    leaves, treedef = jax.tree.flatten(points)

    def slopes(*moved: Array) -> Any:
        new = iter(moved)
        at = [next(new) if m else x for x, m in zip(leaves, moving, strict=True)]
        return states(eta_1, jax.tree.unflatten(treedef, at), 1)

    moved, by = (list(itertools.compress(jax.tree.leaves(x), moving)) for x in (points, motion))
    (df_1, dmu_1), (df_2, dmu_2) = jax.jvp(slopes, moved, by)[1]
    give_1, give_2 = in_one_loop(
        lambda x: tuple(1 / side[2] for side in states(x, points, 2)), eta_1
    )
    d_pressure = (df_2 * eta_1 - df_1 * eta_2) * (1 / (eta_2 - eta_1))
    d_mu = (df_1 + d_pressure) * (1 / eta_1)
    return Tangent((d_mu - dmu_1) * give_1, (d_mu - dmu_2) * give_2, d_pressure, d_mu)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def differentiable(
    phases: tuple[Phase, ...], tangent: Tangent, indices: Array | None, ok: Array, points: Points
) -> Tangent:
    """Solved tangents shaped (slot, point), now with the implicit function theorem's derivative.

    `indices` is (side, slot, point) into `phases`, or None for one slot between phases 0 and 1.
    """
    return tangent


def _differentiable_jvp(phases: tuple[Phase, ...], primals: Any, tangents: Any) -> Any:
    _, indices, ok, points = primals
    # Calling itself makes the rule hold at every order.
    tangent = differentiable(phases, *primals)
    # Only what moves is differentiated; the zeros put in for the rest are never read.
    moving = tuple(not isinstance(x, SymbolicZero) for x in jax.tree.leaves(tangents[3]))
    motion = jax.tree.map(
        lambda x, dx: jnp.zeros_like(x) if isinstance(dx, SymbolicZero) else dx, points, tangents[3]
    )
    # The checkpoint keeps a reverse pass from storing every block's intermediates.
    rule = jax.checkpoint(functools.partial(_motion, phases, moving), prevent_cse=False)
    etas = jnp.stack(tangent[:2])
    return tangent, map_blocks(rule, _BLOCK // len(ok), etas, indices, ok, points, motion)


differentiable.defjvp(_differentiable_jvp, symbolic_zeros=True)

"""Hard rods with ideal non-adsorbing polymer, in free-volume theory.

The polymer coils have diameter qD, and volume fraction φ in a reservoir. With t = 3Γ - 1 the
semi-grand potential of each phase is ω = f - α φ t/(2q³), and every solver takes ω as it takes f.
Pressures are counted from the reservoir's, φ t/(2q³), so that a very dilute gas keeps its digits.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

import jaxrods as rods
from jaxrods._api.arguments import as_phase, model_phases
from jaxrods._api.states import of_one_phase
from jaxrods._batches.leaves import as_float
from jaxrods._batches.points import Points
from jaxrods._batches.programs import Batched
from jaxrods._models.depletion import Mixture, log_alpha, with_polymer
from jaxrods._phase import Phase
from jaxrods._solvers.states import where_defined

__all__ = ["PHASES", "Mixture", "free_volume_fraction", "phase_diagram", "quintuple_point"]


def _phases(params: Any) -> tuple[Phase, ...]:
    return tuple(map(with_polymer, model_phases(params)))


PHASES = _phases(None)
"""The paper's I, N, SmA, AAA and ABC with ω + φ t/(2q³) for their free energy."""


def _mixture(q: Any, phi: Any, params: Any) -> Mixture:
    params = rods.Params() if params is None else params
    return Mixture(q=as_float("q", q), phi=as_float("phi", phi), rods=params)


@Batched
def _free_volume(phases: tuple[Phase], points: Points, eta: Array) -> Array:
    return where_defined(lambda *at: (jnp.exp(log_alpha(phases[0], *at)),), eta, points)[0]


def free_volume_fraction(
    phase: str | Phase, eta: Any, l_over_d: Any, q: Any, params: Any = None
) -> Array:
    """α, the share of a phase's volume open to a coil. The phase holds polymer at αφ.

    >>> print(f"{free_volume_fraction('I', 0.2, 6, q=0.4):.3f}")
    0.601
    """
    among = model_phases(params)
    pure = next((p for p in among if with_polymer(p) is phase), None) or as_phase(phase, among)
    return of_one_phase(_free_volume, pure, l_over_d, _mixture(q, 0, params), eta=eta)


def phase_diagram(l_over_d: Any, q: Any, phi: Any, params: Any = None) -> rods.PhaseDiagram:
    """The stable transitions at each L/D, size ratio q and reservoir concentration φ."""
    return rods.phase_diagram(l_over_d, _mixture(q, phi, params), phases=_phases(params))


def quintuple_point(
    l_over_d: float = 6, q: float = 0.5, params: Any = None
) -> rods.MultiphasePoint:
    """Where all five phases coexist, from rough values of L/D and q. φ is searched for."""
    five = [as_phase(phase.name, _phases(params)) for phase in PHASES]
    free = {"l_over_d": l_over_d, "q": q, "phi": (0, 0.5)}
    return rods.multiphase_point(five, None, _mixture(q, 0, params), free=free)

"""What is solved at each point of a sweep."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrods._api.arguments import as_params, as_phase, as_phases
from jaxrods._api.coexistence import binodal, phase_diagram, slot_count
from jaxrods._batches.leaves import Shared, as_float, check_names
from jaxrods._batches.names import named, replace_named
from jaxrods._phase import Phase
from jaxrods._results import PhaseDiagram


@dataclasses.dataclass(frozen=True)
class Task:
    """Stable diagrams of so many slots, or with no slots the binodal of two phases."""

    phases: tuple[Phase, ...]
    slots: int | None
    varied: tuple[str, ...]

    @classmethod
    def of(
        cls,
        pair: Sequence[str | Phase] | None,
        phases: Sequence[str | Phase] | None,
        max_transitions: int | None,
        varied: tuple[str, ...],
        params: Any,
    ) -> "Task":
        competing = as_phases(phases, params)
        if pair is None:
            return cls(competing, int(slot_count(competing, max_transitions)), varied)
        if isinstance(pair, str | Phase) or len(pair) != 2:
            raise ValueError(f"pair must be two phases, such as ('N', 'SmA'), not {pair!r}")
        if max_transitions is not None:
            raise ValueError("max_transitions is for diagrams; a pair has one transition")
        one, two = (as_phase(phase, competing) for phase in pair)
        if one is not two:
            as_phases([one, two], params)  # the output tells them apart by name
        return cls((one, two), None, varied)

    def params_at(self, params: Any, values: Sequence[Array]) -> Any:
        return replace_named(params, dict(zip(self.varied, values, strict=True)))

    def solve(self, coordinates: Sequence[Array], params: Any) -> PhaseDiagram:
        """A binodal comes back as a diagram of one slot, so that both are written alike."""
        l_over_d, params = coordinates[0], self.params_at(params, coordinates[1:])
        if self.slots is not None:
            return phase_diagram(l_over_d, params, phases=self.phases, max_transitions=self.slots)
        one, two = self.phases
        found = binodal(one, two, l_over_d, params)
        names = tuple(dict.fromkeys((one.name, two.name)))
        sides = (jnp.full_like(found.status, k) for k in (0, len(names) - 1))
        slot = [x[:, None] for x in (*sides, *found)]
        return PhaseDiagram(*slot, status=found.status, phases=names)  # type: ignore[misc, arg-type]


def base_params(params: Any, task: Task) -> Any:
    """The parameters with one number in each leaf that is not `Shared`; varied ones hold 0."""
    params, varied = as_params(params, task.phases), task.varied
    leaves = named(params)
    check_names(varied, leaves)
    for name, leaf in leaves.items():
        if isinstance(leaf, Shared):
            if name in varied:
                raise ValueError(f"{name} is Shared, so every point gets it whole; it cannot vary")
        elif np.ndim(leaf) and name not in varied:
            raise ValueError(
                f"the parameter {name} has shape {np.shape(leaf)}; to sweep it pass "
                f"vary={{{name!r}: values}}, or wrap it in Shared if every point needs it whole"
            )
    return replace_named(params, dict.fromkeys(varied, as_float("vary", 0)))

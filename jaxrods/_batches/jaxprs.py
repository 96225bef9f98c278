"""Reading and replaying the equations of a traced function."""

from collections.abc import Iterable
from typing import Any

from jaxrods._batches import unpromised


def is_plain(jaxpr: Any) -> bool:
    """Whether it is a list of pure operations on arrays, in terms that this JAX still has."""
    return (
        unpromised.Literal is not None
        and not jaxpr.effects
        and all(
            not equation.effects
            and hasattr(equation.primitive, "get_bind_params")
            and all(type(v.aval).__name__ == "ShapedArray" for v in equation.outvars)
            for equation in jaxpr.eqns
        )
    )


def read(known: dict[Any, Any], v: Any) -> Any:
    return v.val if isinstance(v, unpromised.Literal) else known[v]


def variables(atoms: Iterable[Any]) -> list[Any]:
    return [v for v in atoms if not isinstance(v, unpromised.Literal)]


def needed(jaxpr: Any) -> list[Any]:
    """The equations that the output depends on."""
    live = set(variables(jaxpr.outvars))
    equations = []
    for equation in reversed(jaxpr.eqns):
        if live.intersection(equation.outvars):
            live.update(variables(equation.invars))
            equations.append(equation)
    return equations[::-1]


def bind(equation: Any, *values: Any) -> list[Any]:
    primitive = equation.primitive
    out = primitive.bind(*values, **primitive.get_bind_params(equation.params))
    return list(out) if primitive.multiple_results else [out]

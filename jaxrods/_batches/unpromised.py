"""The names that JAX does not promise to keep. Without them jaxrods is slower, and still right."""

import importlib
from typing import Any


def _optional(module: str, name: str) -> Any:
    try:
        return getattr(importlib.import_module(module), name, None)
    except ImportError:
        return None


Literal = _optional("jax.extend.core", "Literal")
ClosedJaxpr = _optional("jax.extend.core", "ClosedJaxpr")
jaxpr_as_fun = _optional("jax.extend.core", "jaxpr_as_fun")
_find_top_trace = _optional("jax.extend.core", "find_top_trace")


def is_traced(x: Any) -> bool:
    return type(x).__name__.endswith("Tracer")


def transforming() -> bool:
    """Whether the caller may be under jit, vmap, grad or the like."""
    return _find_top_trace is None or type(_find_top_trace(())).__name__ != "EvalTrace"

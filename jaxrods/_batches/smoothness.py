"""Reading off a function's operations whether it could have a kink or a step in η."""

import contextlib
from typing import Any

import jax

_MARK = "jaxrods_smooth"


def vouched_for(smooth: bool) -> Any:
    """A context whose operations are known to add up to something smooth."""
    return jax.named_scope(_MARK) if smooth else contextlib.nullcontext()

"""One procedure for several cases, compiled once for all of them.

The procedure gets `own`, which picks its case's row of an array, or its function from a list.
An accelerator would have to ask the host at each such switch, so there the cases are written out.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrods._batches.devices import platform, varying
from jaxrods._batches.fusion import together

Own = Callable[[Any], Any]


def cells(table: Array) -> list[list[Array]]:
    """The arrays of a table shaped (row, column, point). XLA would copy out each whole row."""
    return [[table[i, j] for j in range(table.shape[1])] for i in range(len(table))]


def _own(k: Array, options: Any) -> Any:
    if not isinstance(options, list):
        return lax.dynamic_index_in_dim(options, k, keepdims=False, allow_negative_indices=False)
    distinct = list(dict.fromkeys(options))
    index = _own(k, np.array([distinct.index(function) for function in options], "i"))
    cases = [lambda *args, f=f: together(f(*args)) for f in distinct]
    return functools.partial(lax.switch, index, cases)


def map_cases(procedure: Callable[[Own], Array], count: int) -> Array:
    """The results of all cases, stacked."""
    if platform() != "cpu" or count == 1:
        return jnp.stack([procedure(operator.itemgetter(k)) for k in range(count)])
    return lax.map(lambda k: procedure(functools.partial(_own, k)), np.arange(count, dtype="i"))


def update_cases(procedure: Callable[..., Array], needed: Array, *tables: Array) -> Array:
    """The first table, with procedure(own, *rows) for each row. One that is not needed may stay."""

    def new_row(own: Own, *rows: Array) -> Array:
        return procedure(own, *map(list, rows))

    if platform() != "cpu" or len(needed) == 1:
        return map_cases(lambda own: new_row(own, *map(own, tables)), len(needed))

    def case(k: Array, table: Array) -> Array:
        own = functools.partial(_own, k)
        # Cut out before the branch: XLA does not vectorise a loop that reads at a varying offset.
        rows = map(own, (table, *tables[1:]))
        row = lax.cond(own(needed), functools.partial(new_row, own), lambda *old: old[0], *rows)
        return lax.dynamic_update_index_in_dim(table, row, k, 0, allow_negative_indices=False)

    return lax.fori_loop(jnp.int32(0), jnp.int32(len(needed)), case, varying(tables[0], needed))

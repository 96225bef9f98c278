"""The adjustable numbers of the calibrated model."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax

from jaxrods._phase import Parameters


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Calibrated(Parameters):
    """The coefficients of the calibrated model, an immutable pytree like `Params`.

    A name begins with its phase. One that ends in two digits ij multiplies the i-th power of that
    phase's measure of density and the j-th power of u = 1/(1 + L/D). No value can move the second
    virial coefficient, Onsager's limit, the freezing of spheres or close packing.
    """

    # Provisional: not yet a preset.
    i_h0: Any = 0.929398
    i_h1: Any = 0.744943
    i_damp0: Any = 0.586935
    i_damp1: Any = 0.300138
    i_soft: Any = 1.8706
    i_reach: Any = 6.25196
    p_bend: Any = -0.691841
    p_turn: Any = 0.798526
    p_lock: Any = 0.185462
    p_swell: Any = 0.368167
    n_20: Any = 2.49894
    n_21: Any = 19.4981
    n_30: Any = 12.8765
    n_40: Any = -38.6624
    nc_10: Any = 37.9432
    nc_20: Any = -180.904
    nc_21: Any = 353.243
    sma_00: Any = 3.82709
    sma_01: Any = -1.18963
    sma_02: Any = 2.06657
    sma_10: Any = -1.17706
    sma_11: Any = 3.27409
    sma_12: Any = -24.5882
    sma_20: Any = 1.37125
    sma_21: Any = -1.39455
    sma_30: Any = -0.68068
    sma_31: Any = -9.76005
    aaa_00: Any = -0.194265
    aaa_01: Any = -2.35038
    aaa_10: Any = 0.581972
    aaa_11: Any = 1.57136
    aaa_20: Any = -0.869391
    abc_00: Any = 4.02661
    abc_01: Any = -0.998665
    abc_02: Any = 3.0166
    abc_03: Any = -4.58841
    abc_04: Any = 2.62163
    abc_10: Any = 0.132985
    abc_11: Any = 0.292148
    abc_12: Any = -1.73694
    abc_20: Any = -0.172294
    abc_21: Any = -4.58868

    _positive = ("i_damp0", "i_damp1", "i_reach", "p_lock")
    _free = ("i_damp0", "p_turn", "n_20", "nc_10", "sma_00", "sma_10", "aaa_00", "abc_00", "abc_10")


def horner(coefficients: Sequence[Any], x: Any) -> Any:
    """Σ cᵢ xⁱ. A coefficient of None is 0, and costs no addition."""
    total = coefficients[-1]
    for c in reversed(coefficients[:-1]):
        total = total * x if c is None else total * x + c
    return total


def _in_order(terms: dict[int, Any]) -> list[Any]:
    return [terms.get(power) for power in range(max(terms) + 1)]


def polynomial(params: Calibrated, l_over_d: Any, *prefixes: str) -> list[Any]:
    """For each power i of the density, the sum of all prefix_ij uʲ."""
    rows: dict[int, dict[int, Any]] = {}
    for name, value in vars(params).items():
        prefix, powers = name.split("_")
        if prefix in prefixes and powers.isdigit():
            i, j = map(int, powers)
            row = rows.setdefault(i, {})
            row[j] = row[j] + value if j in row else value
    return _in_order({i: horner(_in_order(row), 1 / (1 + l_over_d)) for i, row in rows.items()})

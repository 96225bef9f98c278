"""Where the paper's phases appear only in their own order, so that a diagram need not check it."""

import functools
import math
import operator

from jax import Array

from jaxrods._models.paper.params import Params

# Within these ranges no phase returns once it has been left, as the tests check on random draws.
ORDERED_RANGES = {
    "a_smectic": (0.3, 0.52),
    "a_aaa": (0.165, 0.285),
    "a_abc": (0.175, 0.3),
    "a_exponent": (0.65, 1.0),
    "h_short": (0.65, 1.0),
    "b": (0.98, 1.2),
    "gamma_t": (-math.inf, 10.0),
    "nematic_shift": (-0.3, -0.139),
}


def in_order(names: tuple[str, ...], l_over_d: Array, params: Params) -> Array:
    """Whether the phases are known to appear in the order I, N, SmA, AAA, ABC or not at all."""
    values = ((getattr(params, name), ends) for name, ends in ORDERED_RANGES.items())
    inside = ((x >= low) & (x <= high) for x, (low, high) in values)
    # The shortest rods' crystal can pack so poorly that the fluid returns at its window's edge.
    fluid_returns = (l_over_d < 1.3) & (params.b > 1.17)
    # Against Parsons-Lee fluids, a thin smectic can get in between I and N.
    smectic_early = (l_over_d > 6) & (params.gamma_t > l_over_d + 1.5)
    all_five = names == ("I", "N", "SmA", "AAA", "ABC")
    return functools.reduce(operator.and_, inside, ~fluid_returns & ~smectic_early & all_five)

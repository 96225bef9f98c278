"""The engine's own logarithms against NumPy's."""

import numpy as np
import pytest

from jaxrods._runtime import xla

ROUNDING = 4 * np.finfo(float).eps


@pytest.mark.parametrize("x", [np.geomspace(1e-300, 1e300, 10_001), np.linspace(0.5, 2, 10_001)])
def test_the_series_for_the_logarithm_is_exact_to_rounding(x):
    np.testing.assert_allclose(xla._log(x), np.log(x), rtol=ROUNDING, atol=0)

"""The engine's own logarithms against NumPy's."""

import jax
import numpy as np
import pytest

from jaxrods._runtime import xla

ROUNDING = 4 * np.finfo(float).eps


@pytest.mark.parametrize("x", [np.geomspace(1e-300, 1e300, 10_001), np.linspace(0.5, 2, 10_001)])
def test_the_series_for_the_logarithm_is_exact_to_rounding(x):
    np.testing.assert_allclose(xla._log(x), np.log(x), rtol=ROUNDING, atol=0)


def test_log1p_keeps_the_digits_of_small_numbers():
    small = np.geomspace(1e-300, 0.999, 5001)
    x = np.concatenate([small, -small, 1 / small])
    np.testing.assert_allclose(jax.jit(xla.log1p)(x), np.log1p(x), rtol=ROUNDING, atol=0)


@pytest.mark.parametrize(("name", "pole"), [("log", 0.0), ("log1p", -1.0)])
def test_a_logarithm_is_infinite_or_undefined_where_it_should_be(name, pole):
    x = np.array([pole, np.inf, pole - 1e-9, -5.0, -np.inf, np.nan])
    np.testing.assert_array_equal(jax.jit(getattr(xla, name))(x), [-np.inf, np.inf, *[np.nan] * 4])

"""Stable states and columns under gravity, against the phases' own equations of state."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import DRAWS, NAMES, draw
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad

import jaxrods as rods
from jaxrods import Status


@pytest.mark.parametrize("seed", range(DRAWS))
@pytest.mark.parametrize("given", ["pressure", "chemical_potential"])
def test_the_stable_state_is_the_one_that_a_sample_takes(given, seed):
    rng, (l_over_d, params) = np.random.default_rng(seed), draw(256, seed, longest=1e4)
    eta = np.r_[rng.uniform(0, 0.74, 200), 10 ** rng.uniform(-60, -1, 56)]
    sample = jax.device_get(rods.equilibrium(eta, l_over_d, params))
    found = jax.device_get(rods.stable_state(l_over_d, params, **{given: getattr(sample, given)}))
    assert_array_equal(found.ok, sample.ok)
    one = sample.ok & ~sample.two_phase
    assert set(found.phase[one]) == set(range(5))
    assert_array_equal(found.phase[one], sample.phase_1[one])
    # Exactly at a transition it is the denser phase.
    assert_allclose(found.eta, sample.eta_2, rtol=1e-9)
    assert_allclose(found.pressure, sample.pressure, rtol=1e-9)
    assert_allclose(found.chemical_potential, sample.chemical_potential, rtol=1e-9)


def test_a_gas_too_thin_for_its_formulas_is_ideal():
    mu = np.array([-50.0, -300, -700, -1e4])
    found = rods.stable_state([5], chemical_potential=mu)
    assert_allclose([found.eta, found.pressure], [np.exp(mu)] * 2, rtol=1e-12)


@pytest.mark.slow
def test_states_outside_the_model_are_flagged():
    found = rods.stable_state([5, 5, 5, 5, 0.5], pressure=[0, -1, np.inf, np.nan, 1])
    assert found.to_dict()["status"].tolist() == ["OUT_OF_RANGE"] * 3 + [
        "INVALID_INPUT",
        "OUT_OF_RANGE",
    ]
    # Here the crystal takes over from the fluid at a pressure below that of its window's edge.
    params = rods.Params(a_abc=0.18, b=1)
    found = rods.stable_state([1], params, pressure=[11, 18, 30])
    assert found.status.tolist() == [Status.OK, Status.WINDOW_EDGE, Status.OK]
    assert rods.sedimentation(0.7, [500], [1], params).status == Status.WINDOW_EDGE
    with pytest.raises(TypeError, match="either pressure"):
        rods.stable_state(5, pressure=1, chemical_potential=1)
    with pytest.raises(ValueError, match="points must be"):
        rods.sedimentation(0.3, 1, 5, points=1)


@pytest.mark.parametrize("seed", range(DRAWS))
def test_columns_of_any_height_keep_their_rods(seed):
    rng = np.random.default_rng(seed)
    l_over_d, height = 1e4 ** rng.uniform(size=32), 10 ** rng.uniform(-6, 6, 32)
    eta = np.r_[rng.uniform(0, 0.74, 24), 10 ** rng.uniform(-12, -1, 8)]
    found = jax.device_get(rods.sedimentation(eta, height, l_over_d))
    layers = found.layers
    assert found.ok.all()
    assert_allclose(np.nansum(layers.eta * (layers.top - layers.bottom), 1), eta * height, 1e-9)
    assert_allclose(np.nanmax(layers.top, 1), height)
    assert_allclose(found.z[:, -1], height)
    assert (np.diff(found.eta) <= 1e-14).all()
    weight = found.pressure[:, 0] - found.pressure[:, -1]
    assert_allclose(weight[height > 1e-3], (eta * height)[height > 1e-3], rtol=1e-8)


@pytest.mark.parametrize(("eta", "height"), [(0.45, 40), (0.48, 1e-5), (0.05, 30)])
def test_the_profile_integrates_to_the_sample(eta, height):
    column = rods.sedimentation([eta], height, [5])
    bottom, layers = float(column.chemical_potential[0, 0]), column.layers.to_dict()

    def profile(z):
        return float(rods.stable_state([5], chemical_potential=bottom - z).eta[0])

    limits = zip(layers["bottom"], layers["top"], strict=True)
    mass = sum(quad(profile, *ends, epsrel=1e-10, epsabs=0)[0] for ends in limits)
    assert mass == pytest.approx(eta * height, rel=1e-9)
    inside = np.searchsorted(layers["top"], column.z[0])
    assert_array_equal(column.to_dict()["phase"], layers["phase"][inside])


def test_a_full_layer_is_as_thick_as_its_range_of_chemical_potential():
    layers = rods.sedimentation([0.45], 100, [10]).layers.to_dict()
    assert layers["phase"].tolist() == NAMES[::-1]
    ranges = np.diff(rods.phase_diagram([10]).chemical_potential[0])
    assert_allclose((layers["top"] - layers["bottom"])[-2:0:-1], ranges)


@pytest.mark.slow
def test_derivatives_agree_with_differences_and_failed_points_pass_none():
    @jax.jit
    @jax.value_and_grad
    def loss(t):
        eta, height = jnp.array([0.4, 0.01, 0.4]) + 0.1 * t, jnp.array([10, 200, -1]) + 5 * t
        at, fluids = (5 + t, rods.Params(gamma_t=6 + t)), ["I", "N"]
        column = rods.sedimentation(eta, height, *at, points=3, phases=fluids)
        state = rods.stable_state(*at, pressure=height / 8, phases=fluids)
        found = [column.eta[:, 0], column.layers.top[:, 0], column.layers.eta[:, 0], state.eta]
        return jnp.sum(jnp.where(column.ok[None], jnp.stack(found), 0) ** 2 / height[None])

    assert_allclose(loss(0.0)[1], (loss(1e-5)[0] - loss(-1e-5)[0]) / 2e-5, rtol=1e-7)

"""With any coefficients an answer is the convex hull's, or is flagged. Nearby ones have one."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import DRAWS, in_short_calls
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import isotonic_regression

import jaxrods as rods
from jaxrods import Status, depletion
from jaxrods._models.calibrated import Calibrated
from jaxrods._models.calibrated.uncertainty import error_axes, shifted
from jaxrods._models.charge import Twisted, with_twist
from jaxrods._runtime import Points
from jaxrods._solvers.diagram import rungs
from jaxrods._solvers.diagram.ladder import ladder
from jaxrods._solvers.single_phase.convexity import are_convex

PRESET, PHASES = Calibrated(), Calibrated.phases
COUNT = 8192


def lengths(count, seed=0):
    """A fifth below 1, and as many from there to 12 as beyond, where less happens."""
    rng = np.random.default_rng(seed)
    kinds = rng.uniform(0, 1, count), rng.uniform(1, 12, count), 12 * 25 ** rng.random(count)
    return np.choose(rng.choice(3, count, p=[0.2, 0.4, 0.4]), kinds)


def drawn(count, errors, seed=0):
    """Straight from the covariance, with no regard to bounds."""
    axes = error_axes(PRESET)
    return shifted((errors * np.random.default_rng(seed).normal(size=(count, len(axes))) @ axes).T)


@jax.jit
@jax.vmap
def on_a_grid(l_over_d, params, more):
    """η, and each phase's f, which is infinite outside its window."""
    lows, highs = map(jnp.stack, zip(*(p.window(l_over_d, params) for p in PHASES), strict=True))
    gas = jnp.geomspace(0.01 / (1 + l_over_d), 0.2, 300)
    below_tops = (highs[:, None] - jnp.geomspace(1e-6, 0.2, 60)[None]).ravel()
    eta = jnp.sort(jnp.r_[gas, jnp.linspace(0.2003, 0.75, 700), below_tops, lows, more])
    f = jnp.stack([jax.vmap(p.free_energy, (0, None, None))(eta, l_over_d, params) for p in PHASES])
    return eta, jnp.where((eta[None] >= lows[:, None]) & (eta[None] < highs[:, None]), f, jnp.inf)


def grids(l_over_d, params, more):
    for k in range(0, len(l_over_d), 512):
        part = jax.tree.map(lambda x, k=k: x[k : k + 512], (l_over_d, params, more))
        yield from zip(*map(np.asarray, on_a_grid(*part)), strict=True)


def lower_hull(eta, f):
    """Its slopes are the isotonic regression of the slopes between neighbours."""
    steps = np.diff(eta)
    corners = isotonic_regression(np.diff(f) / steps, weights=steps).blocks
    return np.interp(eta, eta[corners], f[corners])


def misfit(eta, f, ends, phases):
    """The most by which a diagram's hull differs from the brute-force one, in kT a rod."""
    kept = (eta > 0) & np.isfinite(f).any(0) & (np.diff(eta, prepend=0) > 1e-13)
    eta, f = eta[kept], f[:, kept]
    passed = np.searchsorted(ends[1::2], eta + 1e-12)
    claimed = f[phases[passed], np.arange(len(eta))]
    stable = np.append(ends[::2], 1)[passed] > eta - 1e-12
    claimed = np.interp(eta, eta[stable], claimed[stable])
    return np.nan_to_num(np.abs(claimed - lower_hull(eta, f.min(0))) / eta, nan=np.inf).max()


def wrong_diagrams(l_over_d, params, diagram):
    ends = np.stack([diagram.eta_1, diagram.eta_2], -1).reshape(len(l_over_d), -1)
    wrong = []
    for k, (eta, f) in enumerate(grids(l_over_d, params, ends)):
        used = diagram.transition_ok[k]
        at = ends[k, used.repeat(2)], np.r_[0, diagram.phase_2[k, used]]
        if diagram.ok[k] and misfit(eta, f, *at) > 1e-8:
            wrong.append(k)
    return wrong


def test_the_brute_force_hull_tells_a_wrong_diagram():
    l_over_d, params = np.linspace(4.5, 9, 8), drawn(8, 0)
    right = jax.device_get(rods.phase_diagram(l_over_d, params))
    assert wrong_diagrams(l_over_d, params, right) == []
    assert len(wrong_diagrams(l_over_d, params.replace(sma_00=params.sma_00 + 1e-3), right)) == 8


@pytest.mark.parametrize("seed", range(DRAWS))
@pytest.mark.parametrize(("errors", "solved"), [(1, 0.99), (3, 0.7), (10, 0.2)])
@pytest.mark.slow
def test_no_diagram_is_wrong_and_ok(errors, solved, seed):
    l_over_d, params = lengths(COUNT, seed), drawn(COUNT, errors, seed)
    large = jax.device_get(rods.phase_diagram(l_over_d, params))
    assert wrong_diagrams(l_over_d, params, large) == []
    assert large.ok.mean() > solved
    small = in_short_calls(rods.phase_diagram, l_over_d, params)
    assert wrong_diagrams(l_over_d, params, small) == []
    # At ten errors the march now and then loses its bracket, where the ladder does not.
    same = (small.status != Status.NOT_CONVERGED) | (errors < 10)
    assert same.mean() > 0.999
    assert_array_equal(small.status[same], large.status[same])
    assert_allclose(small.eta_2[same], large.eta_2[same], rtol=1e-7)


@pytest.mark.parametrize("pair", [(0, 2), (2, 3), (0, 1)], ids=["I-N", "N-SmA", "I-P"])
@pytest.mark.slow
def test_no_binodal_has_one_of_its_phases_below_it(pair):
    l_over_d, params = lengths(2048), drawn(2048, np.resize([1, 3, 10], 2048)[:, None])
    found = jax.device_get(rods.binodal(*(PHASES[k] for k in pair), l_over_d, params))
    assert found.ok.sum() > 100
    for k, (eta, f) in enumerate(grids(l_over_d, params, np.zeros((2048, 10)))):
        line = found.chemical_potential[k] * eta - found.pressure[k]
        assert not (f[pair, :] < line - 1e-8 * eta)[:, eta > 0].any()


@pytest.mark.parametrize("longest", [1, 12, 300])
@pytest.mark.slow
def test_nearly_all_draws_of_long_rods_and_of_short_ones_have_a_diagram(longest):
    l_over_d = np.linspace(0, longest, COUNT)
    assert rods.phase_diagram(l_over_d, drawn(COUNT, 1, seed=5)).ok.mean() > 0.99


def term(k, eta, l_over_d, params):
    size = jnp.where(params["phase"] == k, 0.15, 0)
    return eta * size * jnp.cos(params["rate"] * eta + params["at"])


@pytest.mark.parametrize("rate", [0, np.pi], ids=["a shift", "a smooth term"])
@pytest.mark.slow
def test_each_phase_can_be_moved_by_015_kt(rate):
    phases = [p.plus(functools.partial(term, k)) for k, p in enumerate(PHASES)]
    at = np.array([0, np.pi, *[2.0, 5.0] * (rate > 0)])[:, None]
    params = {"rods": PRESET, "phase": np.arange(6.0)[:, None, None], "rate": rate, "at": at}
    found = rods.phase_diagram(lengths(500), params, phases=phases)
    assert found.ok.mean(-1).min() >= 0.99


def test_the_cases_that_ran_into_a_window_have_a_diagram():
    shift = 0.15 * 9  # n_01 multiplies 1/(1 + L/D)
    params = PRESET.replace(
        i_h0=np.array([0.9832, *[PRESET.i_h0] * 3]),
        n_01=PRESET.n_01 - np.array([0, shift, 0, 0]),
        sma_00=PRESET.sma_00 - np.array([0, 0, 0.15, 0]),
        aaa_00=PRESET.aaa_00 + np.array([0, 0, 0, 0.15]),
    )
    l_over_d = np.array([6.0, 8, 20, 100])
    found = jax.device_get(rods.phase_diagram(l_over_d, params))
    assert found.ok.all()
    assert found.sequence()[3] == "I-N-SmA-ABC-AAA-ABC"
    assert wrong_diagrams(l_over_d, jax.tree.map(lambda x: np.resize(x, 4), params), found) == []


@pytest.mark.parametrize(
    ("l_over_d", "changes", "status"),
    [
        (5.18, {"i_soft": 6.2}, Status.NOT_CONVEX),
        (5.18, {"i_soft": 5.65}, Status.NOT_CONVEX),
        (0.4435, {"abc_03": 4.2277}, Status.REVERSED),
        (0.22, {"p_swell": -0.05}, Status.INVALID_INPUT),
        (0.22, {"p_swell": -1e-9}, Status.INVALID_INPUT),
        (0.01, {"i_damp0": -0.5}, Status.INVALID_INPUT),
    ],
)
@pytest.mark.parametrize("count", [3, pytest.param(1025, marks=pytest.mark.slow)])
def test_an_unsound_model_is_flagged_at_any_size_of_batch(l_over_d, changes, status, count):
    found = rods.phase_diagram(np.full(count, l_over_d), PRESET.replace(**changes))
    assert_array_equal(found.status, status)


@pytest.mark.slow
def test_every_function_flags_a_fluid_with_a_loop_unless_it_is_told_to_expect_one():
    params, eta = PRESET.replace(i_soft=6.2), np.array([0.45, 0.48, 0.51])
    for found in (
        rods.equilibrium(eta, 5.18, params),
        rods.stable_state(5.18, params, pressure=[4.3, 4.4]),
        rods.sedimentation(eta, 1, 5.18, params, points=3),
        rods.binodal("I", "ABC", [5.18], params),
    ):
        assert_array_equal(found.status, Status.NOT_CONVEX)
    assert np.isnan(rods.volume_fraction("I", [4.3, 4.4], 5.18, params)).all()
    looped = [phase.plus(lambda *at: 0.0) for phase in PHASES]
    found = rods.equilibrium(eta, 5.18, params, phases=looped)
    assert found.ok.all()
    assert_array_equal([found.phase_1, found.phase_2], 0)
    assert (found.eta_1 < 0.45).all()
    assert np.ptp(found.pressure) == 0


@pytest.mark.slow
def test_polymer_does_not_hide_a_crystal_with_no_lower_bound():
    found = depletion.phase_diagram([0.22], 0.4, 0.05, PRESET.replace(p_swell=-0.05))
    assert_array_equal(found.status, Status.INVALID_INPUT)


@pytest.mark.slow
def test_polymer_makes_no_false_nematic_of_the_continuation():
    found = depletion.phase_diagram([5.06, 4.28], [0.5, 0.25], [0.082, 0.053], PRESET)
    assert found.ok.all()
    assert found.sequence().tolist() == ["I-N-SmA-ABC", "I-ABC"]


def least_curvature(phase, l_over_d, params):
    """Of η f″, over the phase's window and its domain."""
    share = np.r_[np.geomspace(1e-7, 0.05, 200), np.linspace(0.051, 0.999, 200)]

    def at_point(l_over_d, params):
        curvature = jax.grad(jax.grad(lambda eta: phase.free_energy(eta, l_over_d, params)))
        low, high = (phase.domain or phase.window)(l_over_d, params)
        eta = low + (high - low) * share
        return jnp.where(low >= high, jnp.inf, (eta * jax.vmap(curvature)(eta)).min())

    return jax.jit(jax.vmap(at_point))(l_over_d, params)


@pytest.mark.parametrize("phase", [*rods.PHASES, rods.NUMERICAL_SMECTIC], ids=str)
@pytest.mark.slow
def test_the_papers_phases_are_convex_wherever_they_are_defined(phase):
    rng = np.random.default_rng(0)
    n = 40 if phase is rods.NUMERICAL_SMECTIC else 2000
    values = {name: x * 10 ** rng.uniform(-1, 1, n) for name, x in vars(rods.Params()).items()}
    values |= {"a_exponent": 10 ** rng.uniform(-2, 1, n) - 0.9, "b": rng.uniform(0.1, 3, n)}
    assert (least_curvature(phase, 1e6 ** rng.random(n) ** 3, rods.Params(**values)) > 0).all()


@pytest.mark.parametrize("phase", [PHASES[k] for k in (0, 1, 3, 4, 5)], ids=str)
def test_a_phase_is_convex_wherever_its_formula_promises_it(phase):
    rng, count = np.random.default_rng(0), 4000
    shape = len(vars(PRESET)), count
    factors = 10 ** rng.uniform(-0.5, 1.2, shape) * rng.choice([1, -1], shape, p=[0.9, 0.1])
    l_over_d = lengths(count) if phase.name != "P" else rng.uniform(0, 0.5, count)
    params = jax.tree.unflatten(jax.tree.structure(PRESET), factors)
    params = jax.tree.map(np.multiply, PRESET, params)
    promised, convex = phase.checked(l_over_d, params), least_curvature(phase, l_over_d, params) > 0
    assert 0.05 < promised.mean() <= convex.mean() < 0.99
    assert convex[promised].all()


@pytest.mark.slow
def test_the_ladders_reach_spares_draws_the_march(monkeypatch):
    l_over_d = np.geomspace(3, 300, 4 * COUNT)
    points = Points.broadcast(l_over_d, drawn(len(l_over_d), 1), l_over_d.shape)
    convex = jax.jit(are_convex, static_argnums=0)(PHASES, points)

    def share_left():
        _, settled = jax.jit(lambda points: ladder(PHASES, points, 5, convex))(points)
        return np.mean(convex & ~settled)

    limited = share_left()
    monkeypatch.setattr(rungs, "_LEAST_REACH", rungs.FIRST_REACH)
    assert limited < 0.0125 < share_left()


def test_the_papers_crystals_are_undefined_where_they_would_be_concave():
    params = rods.Params(a_exponent=-4.0)
    assert (np.diff(rods.pressure("ABC", [0.1, 0.11], 5, params)) < 0).all()
    assert_array_equal(rods.phase_diagram([2, 5], params).status, Status.INVALID_INPUT)


@pytest.mark.parametrize("phase", PHASES[2:], ids=str)
@pytest.mark.slow
def test_the_twist_of_charged_rods_leaves_the_preset_convex(phase):
    l_over_d, twist = (x.ravel() for x in np.meshgrid(np.geomspace(2.5, 1e4, 60), np.r_[0:1:21j]))
    params = Twisted(twist, drawn(len(twist), 0))
    assert (least_curvature(with_twist(phase), l_over_d, params) > 0).all()

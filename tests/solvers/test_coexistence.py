"""Binodals, diagrams and equilibria against references, a brute-force hull and each other."""

import functools
import itertools

import jax
import numpy as np
import pytest
from helpers import (
    DRAWS,
    NAMES,
    PAIRS,
    TABLE,
    TOLERANCES,
    assert_matches_hull,
    assert_reference,
    draw,
    draw_widely,
    hull,
    in_short_calls,
    pick,
    quick_first,
    reference,
)
from numpy.testing import assert_allclose, assert_array_equal

import jaxrods as rods
from jaxrods import Status
from jaxrods._models.paper.order import ORDERED_RANGES

BATCH = 33_001  # takes the ladder, on threads, and ends in a short chunk

diagram = functools.partial(in_short_calls, rods.phase_diagram)


def binodal(one, two, *args):
    return in_short_calls(functools.partial(rods.binodal, one, two), *args)


def large_diagram(l_over_d, params):
    arguments = jax.tree.map(lambda x: np.resize(x, BATCH) * 1.0, (l_over_d, params))
    return jax.tree.map(lambda x: np.asarray(x)[: len(l_over_d)], rods.phase_diagram(*arguments))


@pytest.mark.parametrize("pair", quick_first(PAIRS, 3), ids="-".join)
def test_binodals(pair):
    assert_reference(binodal(*pair, TABLE["l_over_d"]), pair)
    # A binodal on its own finds every transition that is stable among all five phases.
    l_over_d, params = draw(2048, seed=1)
    stable, found = diagram(l_over_d, params).transition(*pair), binodal(*pair, l_over_d, params)
    assert stable.ok.sum() > 20
    assert_same_values(*jax.tree.map(lambda x: np.asarray(x)[stable.ok], (found, stable)))
    assert set(found.status) <= {
        Status.OK,
        Status.NO_COEXISTENCE,
        Status.WINDOW_EDGE,
        Status.REVERSED,
    }
    assert (found.eta_1 < found.eta_2)[found.ok].all()
    assert np.isnan(np.array(found[:4])[:, ~found.ok]).all()


@pytest.mark.parametrize("solve", [diagram, large_diagram])
def test_reference_diagram(solve):
    found = solve(TABLE["l_over_d"], rods.Params())
    assert found.ok.all()
    for pair in PAIRS:
        assert_reference(found.transition(*pair), pair)
    counts = [(TABLE["l_over_d"] == x).sum() for x in TABLE["l_over_d"]]
    assert_array_equal(found.transition_ok.sum(axis=1), counts)


def test_every_good_binodal_is_a_common_tangent_inside_both_windows():
    l_over_d, params = draw(1024, seed=2, longest=30)
    found = binodal("N", "SmA", l_over_d, params)
    assert 100 < found.ok.sum() < 1024
    for name, eta in (("N", found.eta_1), ("SmA", found.eta_2)):
        for function in (rods.pressure, rods.chemical_potential):
            expected = getattr(found, function.__name__)
            assert_allclose(function(name, eta, l_over_d, params), expected, rtol=1e-9)
        assert (rods.structure(name, eta, l_over_d, params).kappa[found.ok] >= 4).all()


@pytest.mark.parametrize("pair", [("I", "SmA"), ("SmA", "AAA")], ids="-".join)
def test_a_binodal_keeps_its_digits_beside_a_windows_edge(pair):
    l_over_d, params = draw_widely(16_384, seed=2)
    found = jax.device_get(binodal(*pair, l_over_d, params))
    eta = found.eta_2 if pair[1] == "SmA" else found.eta_1
    assert (eta * (3 * l_over_d + 3) / (3 * l_over_d + 2) > 0.799).sum() > 3
    for name, eta in zip(pair, found[:2], strict=True):
        own = np.asarray(rods.chemical_potential(name, eta, l_over_d, params))
        assert_allclose(own[found.ok], found.chemical_potential[found.ok], rtol=2e-9)


def test_phases_may_come_in_either_order_and_any_case():
    forward, backward = binodal("N", "SmA", [5]), binodal("sma", "n", [5])
    assert_array_equal([forward.eta_1, forward.eta_2], [backward.eta_2, backward.eta_1])


@pytest.mark.parametrize("solve", [diagram, large_diagram])
def test_sequences_on_both_sides_of_each_triple_point(solve):
    triple = reference("triple_points")["l_over_d"]
    l_over_d = (triple[:, None] + np.array([-1e-4, -1e-8, 1e-8, 1e-4])).ravel()
    sequences = ["I-ABC", "I-SmA-ABC", "I-N-SmA-ABC", "I-N-SmA-AAA-ABC"]
    expected = [s for pair in itertools.pairwise(sequences) for s in np.repeat(pair, 2)]
    found = solve(l_over_d, rods.Params())
    assert found.ok.all()
    assert_array_equal(found.sequence(), expected)


@pytest.mark.parametrize("seed", range(DRAWS))
def test_random_diagrams_are_all_solved_or_end_on_an_edge(seed):
    found = large_diagram(*draw(BATCH, seed))
    assert set(found.status) == {Status.OK, Status.WINDOW_EDGE}
    assert (~found.ok).mean() < 0.01
    assert len(set(found.sequence())) >= 8
    assert not (np.diff(found.pressure) < 0).any()
    assert not (found.eta_1 >= found.eta_2).any()


@pytest.mark.parametrize("seed", range(DRAWS))
def test_ladder_agrees_with_the_march_into_the_corners_of_its_ranges(seed):
    rng = np.random.default_rng(seed)
    ranges = ORDERED_RANGES | {"gamma_t": (-2, 10)}
    corners = {
        k: low + (high - low) * rng.beta(0.2, 0.2, BATCH) for k, (low, high) in ranges.items()
    }
    l_over_d, params = 1e6 ** rng.uniform(0, 1, BATCH) ** 2, rods.Params(**corners)
    assert_same_diagrams(large_diagram(l_over_d, params), diagram(l_over_d, params))


@pytest.mark.parametrize("seed", range(DRAWS))
@pytest.mark.slow
def test_certified_ladder_agrees_with_the_march_and_the_hull_where_phases_return(seed):
    l_over_d, params = draw_widely(BATCH, seed)
    quick = large_diagram(l_over_d, params)
    assert_same_diagrams(quick, diagram(l_over_d, params))
    assert 0.2 < (~quick.ok).mean() < 0.5
    wide = quick.ok & (l_over_d < 60) & ~(quick.eta_2 - quick.eta_1 < 0.005).any(axis=1)
    for k in {sequence: k for k, sequence in enumerate(quick.sequence()) if wide[k]}.values():
        at = l_over_d[k], pick(params, k)
        gaps = hull(lambda name, eta, at=at: rods.free_energy(name, eta, *at), *at)
        assert_matches_hull(quick, k, gaps, atol=2e-3 if "AAA-ABC" in quick.sequence()[k] else 2e-4)


@pytest.mark.slow
def test_a_convex_term_on_every_phase_takes_the_ladder_only_while_it_is_convex():
    phases = [p.plus(lambda eta, _, params: params["a"] * eta**2, convex=True) for p in rods.PHASES]
    l_over_d, own = draw(2048, seed=4, longest=60)
    params = {"rods": own, "a": np.resize([3.0, 0.5, -0.5, -30], 2048)}
    solve = functools.partial(rods.phase_diagram, phases=phases)
    quick = jax.device_get(solve(l_over_d, params))
    assert_same_diagrams(quick, in_short_calls(solve, l_over_d, params))
    assert_array_equal(quick.status[3::4], Status.NOT_CONVEX)
    for k in np.flatnonzero(quick.ok)[:6]:
        at, a = (l_over_d[k], pick(own, k)), params["a"][k]
        gaps = hull(
            lambda name, eta, at=at, a=a: rods.free_energy(name, eta, *at) + a * eta**2, *at
        )
        assert_matches_hull(quick, k, gaps, atol=2e-3 if "AAA-ABC" in quick.sequence()[k] else 2e-4)


@pytest.mark.slow
def test_a_term_that_underflows_in_float32_is_not_overlooked():
    # In float64 it lowers the fluid near η = 0.7 by enough to bring it back.
    def term(eta, _, params):
        return -params["tiny"] * params["huge"] * params["huge"] * eta**2 * (eta - 0.3) ** 4

    phases = [rods.PHASES[0].plus(term, convex=True), *rods.PHASES[1:]]
    params = {"rods": rods.Params(), "tiny": np.geomspace(1e-60, 1e-56, 2048), "huge": 1e30}
    solve = functools.partial(rods.phase_diagram, phases=phases)
    l_over_d = np.resize([1.5, 2, 3, 5], 2048)
    quick, sure = solve(l_over_d, params), in_short_calls(solve, l_over_d, params)
    assert 0.2 < sure.ok.mean() < 0.9
    assert_array_equal(quick.status, sure.status)


def assert_same_values(quick, sure):
    # Rounding in μ moves a transition by its noise over the step in volume, which for two crystals
    # with nearly the same A can be very small.
    delta_v = 1 / sure.eta_1 - 1 / sure.eta_2
    blur = 2e-15 * (np.abs(sure.chemical_potential) + 8) / (delta_v * sure.pressure)
    for key in TOLERANCES:
        found, expected = getattr(quick, key), getattr(sure, key)
        scale = np.abs(expected) + (key == "chemical_potential")
        assert_array_equal(np.isnan(found), np.isnan(expected))
        assert np.nanmax(np.abs(found - expected) / (scale * (1e-9 + blur))) < 1, key


def assert_same_diagrams(quick, sure):
    for key in ("status", "transition_status", "phase_1", "phase_2"):
        assert_array_equal(getattr(quick, key), getattr(sure, key))
    assert_same_values(quick, sure)
    assert_allclose(quick.eta_1, sure.eta_1, rtol=1e-6)
    assert np.nanquantile(np.abs(quick.eta_2 / sure.eta_2 - 1), 0.99) < 1e-10


@pytest.mark.parametrize("seed", range(DRAWS))
@pytest.mark.slow
def test_brute_force_hull_agrees(seed):
    l_over_d, params = draw(2048, seed, longest=60)
    found = diagram(l_over_d, params)
    # Two of each outcome, edges included.
    outcomes = np.char.add(found.sequence(), found.status.astype(str))
    chosen = [k for outcome in np.unique(outcomes) for k in np.flatnonzero(outcomes == outcome)[:2]]
    assert len(chosen) >= 18
    for k in chosen:
        at = l_over_d[k], pick(params, k)
        gaps = hull(lambda name, eta, at=at: rods.free_energy(name, eta, *at), *at)
        assert_matches_hull(found, k, gaps, atol=2e-3 if "AAA-ABC" in outcomes[k] else 2e-4)


def test_a_phase_that_returns_is_never_reported_as_good():
    # With B above √(3/2), AAA packs more densely than ABC and wins again at high pressure.
    found = diagram([5.0], rods.Params(b=1.26, a_abc=0.2))
    assert found.sequence()[0].endswith("ABC-AAA")
    assert found.status[0] == Status.REVERSED
    assert np.isnan(found.transition("ABC", "AAA").pressure[0])


@pytest.mark.slow
def test_a_large_batch_sees_a_fluid_return_between_two_crystals():
    values = 0.29077345, 0.15624066, 0.35500985, 0.51669508, 1.17207766, 1.18669522, 12.414834, -0.2
    params = rods.Params(**dict(zip(vars(rods.Params()), values, strict=True)))
    gaps = hull(lambda name, eta: rods.free_energy(name, eta, 1.0369177, params), 1.0369177, params)
    assert [gap[1] for gap in gaps] == ["AAA", "I", "ABC"]
    with jax.enable_x64(False):
        assert rods.phase_diagram(np.full(2000, 1.0369177), params).sequence()[0] == "I-AAA-I-ABC"


def test_a_large_batch_sees_the_fluid_return_too():
    params = rods.Params(a_aaa=0.165, a_abc=0.3, h_short=1, b=1.2, gamma_t=10)
    for solve in (diagram, large_diagram):
        found = solve(np.array([1.0]), params)
        assert found.sequence()[0].endswith("I-ABC")
        assert found.status[0] != Status.OK


@pytest.mark.parametrize("solve", [functools.partial(binodal, "N", "SmA"), diagram, large_diagram])
def test_failed_points_name_their_cause_and_leave_the_others_alone(solve):
    good = solve(np.array([5.0, 6, 7, 8, 9, 10, 11, 12]), rods.Params())
    mixed = solve(
        np.array([5.0, np.nan, -1, 0.99, 2e6, 10, 11, 12]),
        rods.Params(a_smectic=np.array([0.41] * 5 + [-1, np.nan, 0.41])),
    )
    invalid, outside = Status.INVALID_INPUT, Status.OUT_OF_RANGE
    assert_array_equal(mixed.status, [0, invalid, outside, outside, outside, invalid, invalid, 0])
    assert np.isnan(mixed.pressure[1:-1]).all()
    for key in TOLERANCES:
        assert_array_equal(getattr(mixed, key)[[0, -1]], getattr(good, key)[[0, -1]])


def test_equilibrium_obeys_the_lever_rule():
    eta = np.r_[np.linspace(0.02, 0.86, 200), -1e-9, -1, 0.9, np.nan]
    found, d = jax.device_get(rods.equilibrium(eta, 5)), diagram([5.0])
    assert_array_equal(found.status[200:], [Status.OUT_OF_RANGE] * 3 + [Status.INVALID_INPUT])
    assert np.isnan(found.pressure[200:]).all()
    eta, e = eta[:200], jax.tree.map(lambda x: x[:200], found)
    assert e.ok.all()
    assert_allclose(e.fraction_1 * e.eta_1 + e.fraction_2 * e.eta_2, eta, rtol=1e-13)
    assert (np.diff(e.pressure) >= 0).all()
    inside = (eta[:, None] > d.eta_1) & (eta[:, None] < d.eta_2)
    assert_array_equal(e.two_phase, inside.any(axis=1))
    assert_allclose(e.pressure[e.two_phase], d.pressure[0, inside.argmax(1)][e.two_phase])
    assert set(e.phase_1) == {0, 1, 2, 4}
    for k in set(e.phase_1):
        pressure = rods.pressure(NAMES[k], e.eta_1, 5)
        assert_allclose(pressure[e.phase_1 == k], e.pressure[e.phase_1 == k], rtol=1e-9)


def test_equilibrium_flags_only_the_tangent_that_ends_on_an_edge():
    eta = np.linspace(0.3, 0.8, 204)
    status = np.asarray(rods.equilibrium(eta, 1, rods.Params(a_abc=0.18, b=1.0)).status)
    assert [k for k, _ in itertools.groupby(status)] == [Status.OK, Status.WINDOW_EDGE, Status.OK]


def test_float32_is_close_or_flagged():
    l_over_d = np.r_[np.linspace(1, 50, 128), np.geomspace(50, 1e6, 128)]
    exact = diagram(l_over_d)
    with jax.enable_x64(False):
        rough = jax.device_get(rods.phase_diagram(l_over_d))
        crystals = jax.device_get(rods.binodal("AAA", "ABC", l_over_d))
    assert rough.eta_1.dtype == crystals.eta_1.dtype == np.float32
    assert rough.ok[:128].all()
    assert crystals.ok[:128][l_over_d[:128] > 5.7].all()
    assert_array_equal(rough.sequence()[rough.ok], exact.sequence()[rough.ok])
    for found, truth, ok in (
        (rough, exact, rough.transition_ok),
        (crystals, binodal("AAA", "ABC", l_over_d), crystals.ok),
    ):
        assert_allclose(found.eta_1[ok], truth.eta_1[ok], rtol=0, atol=1e-3)
        assert_allclose(found.eta_2[ok], truth.eta_2[ok], rtol=0, atol=1e-3)
        assert found.status[-1] == Status.IMPRECISE


@pytest.mark.parametrize("seed", range(DRAWS))
@pytest.mark.slow
def test_no_point_is_good_in_float32_that_float64_flags_or_places_elsewhere(seed):
    l_over_d, params = draw_widely(100_000, seed)
    exact = jax.device_get(rods.phase_diagram(l_over_d, params))
    with jax.enable_x64(False):
        rough = jax.device_get(rods.phase_diagram(l_over_d, params))
    ok = rough.ok
    assert ok.sum() > 0.7 * exact.ok.sum()
    assert exact.ok[ok].all()
    assert_array_equal(rough.phase_2[ok], exact.phase_2[ok])
    assert_allclose(
        [rough.eta_1[ok], rough.eta_2[ok]], [exact.eta_1[ok], exact.eta_2[ok]], rtol=1e-3
    )
    # Only a tangent within rounding of a window's edge may be put on the wrong side of it.
    lost = rough.status[exact.ok & ~ok]
    assert set(lost) <= {Status.IMPRECISE, Status.WINDOW_EDGE}
    assert (lost == Status.WINDOW_EDGE).sum() < 10

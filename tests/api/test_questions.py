"""What sweeps and larger models ask: a phase's range, a sample's free energy, the dilute limit."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import quick_first, reference
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import ConvexHull

import jaxrods as rods
from jaxrods import Status, depletion

CALIBRATED = rods.load_params("calibrated-1")
NAN, INF = np.nan, np.inf


def made_up(phases, statuses, status=Status.OK):
    """Of phases a, b and c. Transition k has η = (2k + 1, 2k + 2)/10 and Π = k + 1."""
    one, two = (np.array([*x, -1], "i") for x in (phases[:-1], phases[1:]))
    verdicts = np.array([*statuses, Status.NOT_STABLE], "i")
    k = np.where(verdicts == Status.OK, np.arange(len(one)), NAN)
    values = (2 * k + 1) / 10, (2 * k + 2) / 10, k + 1, k
    return rods.PhaseDiagram(one, two, *values, verdicts, np.int32(status), ("a", "b", "c"))


def test_the_smectics_range_is_found_whatever_its_neighbours():
    table = reference("coexistence")
    lengths = np.unique(table["l_over_d"])
    found = rods.phase_diagram(lengths).stable_range("sma")
    start, end = (table[side] == "SmA" for side in ("phase_2", "phase_1"))
    assert len({*table["phase_1"][start], *table["phase_2"][end]}) == 4
    assert_array_equal(lengths[found.ok], table["l_over_d"][start])
    assert_array_equal(found.status[~found.ok], Status.NOT_STABLE)
    assert "failed" not in repr(found)
    ends = table["eta_2"][start], table["eta_1"][end], *(table["pressure"][k] for k in (start, end))
    assert_allclose(np.array(found[:4])[:, found.ok], ends, rtol=1e-7)


@pytest.mark.parametrize(
    ("phase", "stretch", "expected"),
    [
        ("a", 0, (0, 0.1, 0, 1, Status.OK)),
        ("a", 1, (0.2, 0.3, 1, 2, Status.OK)),
        ("a", 2, (NAN, NAN, NAN, NAN, Status.NOT_STABLE)),
        ("c", 0, (0.4, INF, 2, INF, Status.OK)),
    ],
)
def test_open_ends_and_a_phase_that_is_stable_twice(phase, stretch, expected):
    assert_allclose(made_up([0, 0, 2], [0, 0]).stable_range(phase, stretch), expected)


def test_a_range_is_flagged_only_by_what_bounds_it():
    edge = made_up([0, 1, 2], [Status.OK, Status.WINDOW_EDGE], Status.WINDOW_EDGE)
    assert [edge.stable_range(k).status for k in "abc"] == [Status.OK, *[Status.WINDOW_EDGE] * 2]
    short = made_up([0, 1], [Status.OK], Status.IMPRECISE)
    assert [short.stable_range(k).status for k in "abc"] == [Status.OK, *[Status.IMPRECISE] * 2]
    assert "1 of 1 points failed, IMPRECISE" in repr(short.stable_range("b"))
    assert made_up([0], []).stable_range("a").status == Status.NO_COEXISTENCE
    with pytest.raises(ValueError, match="unknown phase 'd'"):
        edge.stable_range("d")


def test_a_samples_free_energy_is_the_convex_hull():
    eta = np.linspace(0.3, 0.66, 256)
    windows = {"I": (0.2, 0.45), "N": (0.38, 0.5), "SmA": (0.47, 0.62), "ABC": (0.59, 0.7)}
    grids = {name: np.linspace(*ends, 256) for name, ends in windows.items()}
    points = np.vstack([np.c_[x, rods.free_energy(name, x, 5)] for name, x in grids.items()])
    across, up, offset = (x := ConvexHull(points).equations)[x[:, 1] < 0].T
    hull = (-(np.outer(eta, across) + offset) / up).max(axis=1)
    found = rods.equilibrium(eta, 5)
    assert found.two_phase.sum() > 50
    assert_allclose(found.free_energy, hull, rtol=0, atol=5e-5)  # the chords' error
    assert_allclose(found.to_dict()["free_energy"], found.free_energy, rtol=1e-13, atol=1e-13)
    empty = rods.equilibrium([0, -1e-9], 5)
    assert_array_equal(empty.status, [Status.OK, Status.OUT_OF_RANGE])
    values = empty.free_energy, empty.pressure, empty.chemical_potential
    assert_array_equal(values, [[0, NAN], [0, NAN], [-INF, NAN]])


@pytest.mark.slow
def test_derivatives_of_a_samples_free_energy_and_of_a_range():
    eta, h = jnp.array([0, 1e-20, 0.2, 0.39, 0.44, 0.48, 2]), 1e-5

    def total(eta, l_over_d):
        found = rods.equilibrium(eta, l_over_d)
        widths = rods.phase_diagram(l_over_d * jnp.array([0.4, 1])).stable_range("SmA")
        width = jnp.where(widths.ok, widths.eta_max - widths.eta_min, 0).sum()
        return jnp.where(found.ok, found.free_energy, 0).sum() + width, found.chemical_potential

    both = jax.jit(jax.value_and_grad(total, (0, 1), has_aux=True))
    (_, mu), (slope, in_length) = both(eta, 5.0)
    assert_allclose(slope, np.nan_to_num(mu, neginf=-INF), rtol=1e-10)
    up, down = (both(eta, 5.0 + x)[0][0] for x in (h, -h))
    assert_allclose(in_length, (up - down) / (2 * h), rtol=1e-6)


def virials(model, gamma=6.0):
    """B₂ and B₃ in units of v₀ at L/D = 5, from each model's series written out by hand."""
    t = 3 * gamma - 1
    b = 3 * (gamma - 1) ** 2 / t
    if model == "calibrated-1":
        h = CALIBRATED.i_h0 + CALIBRATED.i_h1 * np.log(1.5)
        return 4 + b, 10 + 2 * b * (1 + h)
    spt = 1 + 2 * (3 + b) + 12 * gamma * (2 * gamma - 1 + (gamma - 1) ** 2) / t**2
    return 4 + b, (spt + 10 * (1 + b / 4)) / 2  # the two theories weigh the same at Γ = 6


@pytest.mark.parametrize(
    "case", quick_first([(m, x) for x in (True, False) for m in ("paper", "calibrated-1")], 1)
)
def test_the_dilute_limit(case):
    model, double = case
    params = rods.load_params(model)

    @jax.jit
    @jax.vmap
    def values(eta):
        found = [lambda x: rods.pressure("I", x, 5, params)]
        for _ in range(3):
            found.append(jax.grad(found[-1]))
        others = (f("I", eta, 5, params) for f in (rods.free_energy, rods.chemical_potential))
        return jnp.stack([*others, *(f(eta) for f in found)])

    with jax.enable_x64(double):
        empty, thin = np.asarray(values(jnp.array([0, 1e-20])), float)
    (b_2, b_3), log, rtol = virials(model), np.log(1e-20), 1e-13 if double else 1e-5
    assert_allclose(empty, [0, -INF, 0, 1, 2 * b_2, 6 * b_3], rtol=rtol)
    assert_allclose(thin, [1e-20 * (log - 1), log, 1e-20, 1, 2 * b_2, 6 * b_3], rtol=rtol)


@pytest.mark.slow
def test_no_pressure_means_no_rods():
    def eta(pressure):
        return rods.volume_fraction("I", pressure, 5)

    slope = jax.grad(eta)
    found = jax.jit(lambda x: (eta(x), slope(x), jax.grad(slope)(x)))(0.0)
    assert_allclose(found, [0, 1, -2 * virials("paper")[0]], rtol=1e-13)


@pytest.mark.parametrize(
    ("free_energy", "second_virial"),
    [
        (lambda x, *_: x * jnp.log(x / (1 - x)) - 3 * x**2, -2),
        (lambda x, *_: -x - jax.jit(lambda y: y * -jnp.log(5 * y))(x) + x**2, 1),
    ],
)
def test_so_has_a_phase_of_ones_own(free_energy, second_virial):
    phase = rods.Phase("own", free_energy, lambda *_: (0.0, 0.9))
    eta = np.array([0, 1e-4, 0.3, -0.1])
    found = rods.pressure(phase, eta, 5)
    slope = jax.grad(free_energy)(0.3)
    assert_allclose(found[::2], [0, 0.3 * slope - free_energy(0.3)], rtol=1e-13)
    assert_allclose((found[1] - 1e-4) / 1e-8, second_virial, rtol=1e-3)
    assert np.isnan(found[3])


def test_a_mixture_is_solved_with_its_polymer():
    mixture = depletion.Mixture(q=0.4, phi=0.15)
    alpha = depletion.free_volume_fraction("I", [0.2 - 1e-6, 0.2, 0.2 + 1e-6], 5, 0.4)
    polymer = 0.15 * 17 / (2 * 0.4**3) * (alpha[1] - 0.2 * (alpha[2] - alpha[0]) / 2e-6 - 1)
    expected = rods.pressure("I", 0.2, 5) + polymer
    for phase, params in [("I", mixture), (rods.PHASES[0], mixture), ("i", {"mine": mixture})]:
        assert_allclose(rods.pressure(phase, 0.2, 5, params), expected, rtol=1e-8)
    assert rods.pressure("I", 0, 5, mixture) == 0
    with pytest.raises(TypeError, match="rods alone"):
        depletion.phase_diagram(5, 0.4, 0.1, mixture)


@pytest.mark.slow
def test_polymer_adds_as_much_to_the_short_formula_of_the_smectic():
    mixture, eta = depletion.Mixture(q=0.4, phi=0.05), np.array([0.5, 0.55])
    short, whole = rods.leading_order_smectic_pressure, functools.partial(rods.pressure, "SmA")
    added = [f(eta, 5, mixture) - f(eta, 5) for f in (short, whole)]
    assert_allclose(*added, rtol=1e-12)
    assert (added[0] < -1).all()


@pytest.mark.slow
def test_a_mixture_has_the_phases_of_its_rods():
    mixture = depletion.Mixture(q=0.4, phi=0.15).replace(rods=CALIBRATED)
    found = rods.phase_diagram(5, mixture)
    assert (found.sequence(), "P" in found.phases) == ("I-ABC", True)
    assert_array_equal(found.eta_1, depletion.phase_diagram(5, 0.4, 0.15, CALIBRATED).eta_1)

"""Thin rods, against Onsager's theory solved in Legendre's polynomials by other code."""

import csv

import numpy as np
import pytest
from helpers import ROOT, reference
from samples import THIN, classes, densities, each_phase
from scipy import special

from jaxrods import Status, mixtures

ROWS = list(csv.DictReader((ROOT / "tests/reference/mixtures.csv").read_text().splitlines()))
FLEXIBLE, TRIPLE = reference("flexible"), reference("three_phases")


def case(row):
    """Wormlike rods compile a program of their own."""
    slow = [pytest.mark.slow] * (row["persistence"] != "inf")
    return pytest.param(row, marks=slow, id="-".join(list(row.values())[:5]))


@pytest.mark.parametrize("row", [case(row) for row in ROWS])
def test_cloud_points_shadows_and_splits(row):
    kind, a, b, persistence, share, *expected = row.values()
    a, b = float(a), float(b)
    if kind == "two":
        lengths = classes([THIN, a * THIN], [1 - b, b])
    else:
        lengths = getattr(mixtures, kind)(THIN, a, b * THIN)
    mean = float(lengths.mean)
    s = mixtures.split(float(share), lengths, persistence=float(persistence) * mean)
    found = [x * mean for x in (s.eta, s.eta_1, s.eta_2)]
    found += [s.l_over_d_1 / mean, s.l_over_d_2 / mean, s.pressure * mean, s.order_parameter]
    np.testing.assert_allclose(found, np.array(expected, float), rtol=2e-4)


@pytest.mark.parametrize("k", range(len(FLEXIBLE["c_1"])))
@pytest.mark.slow
def test_wormlike_rods_of_one_length(k):
    bends, *expected = (column[k] for column in FLEXIBLE.values())
    s = mixtures.split(0.5, classes(THIN), persistence=THIN / bends)
    found = s.eta_1 * THIN, s.eta_2 * THIN, s.pressure * THIN, s.order_parameter
    np.testing.assert_allclose(found, expected, rtol=2e-3)


def separated(c_short, c_long, ratio):
    """The sample with these c, and the pressure, in the units of the short rods."""
    lengths = classes([THIN, ratio * THIN], [c_short, c_long])
    found = mixtures.equilibrium((c_short + ratio * c_long) / THIN, lengths)
    return found, float(found.pressure * THIN**2 / lengths.mean)


@pytest.mark.parametrize("shares", [(1, 1, 1), (8, 1, 1), (1, 1, 8), (1, 30, 0.1)])
def test_an_isotropic_and_two_nematic_phases_coexist(shares):
    long, c = (np.array([TRIPLE[f"{name}_{k}"][0] for k in (1, 2, 3)]) for name in ("long", "c"))
    shares = np.array(shares) / sum(shares)
    found, pressure = separated(shares @ (c * (1 - long)), shares @ (c * long), 4)
    assert found.phase_count == 3
    assert each_phase(found, "phase").tolist() == [0, 1, 1]
    assert pressure == pytest.approx(TRIPLE["pressure"][0], rel=2e-4)
    np.testing.assert_allclose(each_phase(found, "weights")[:, 1], long, rtol=2e-3)
    np.testing.assert_allclose(densities(found).sum(axis=1) * THIN**2, c, rtol=2e-4)
    np.testing.assert_allclose(each_phase(found, "fraction"), shares, atol=1e-3)  # 2e-4 in c


def test_a_split_has_two_nematics_where_one_would_be_metastable():
    found = mixtures.split(0.7, classes([THIN, 4 * THIN], [0.9, 0.1]))
    assert found.phase_count == 3
    assert found.fraction_2 + found.fraction_3 == pytest.approx(0.7)
    assert found.pressure * THIN / 1.3 == pytest.approx(TRIPLE["pressure"][0], rel=2e-4)


ORDERS = np.arange(0, 300, 2)
COSINE, WEIGHTS = (x[250:] for x in special.roots_legendre(500))
BASIS = np.sqrt(2 * ORDERS + 1)[:, None] * special.eval_legendre(ORDERS[:, None], COSINE)
_X, _W = special.roots_chebyu(500)
KERNEL = 2 / np.pi * special.eval_legendre(ORDERS[:, None], _X) @ _W


def potentials(long, ratio, pressure, sharpness):
    """μ of both lengths at each share of long rods, in the phase that this start leads to."""
    x, lengths = np.stack([1 - long, long], -1), np.array([1, ratio])
    field = np.tile(sharpness * (1 - COSINE**2), (len(x), 1))
    for _ in range(250):
        weight = np.exp(-lengths[:, None] * (field - field.min(-1, keepdims=True))[:, None])
        z = weight @ WEIGHTS
        log_z = np.log(z) - lengths * field.min(-1, keepdims=True)
        mass = (np.einsum("pi,pij->pj", x * lengths / z, weight) * WEIGHTS) @ BASIS.T
        virial = mass**2 @ KERNEL
        c = (np.sqrt(1 + 4 * virial * pressure) - 1) / (2 * virial)
        field = 2 * c[:, None] * (KERNEL * mass) @ BASIS
    return np.log(c[:, None] * x) - log_z


@pytest.mark.parametrize("seed", range(12))
def test_no_phase_of_any_composition_lies_below_the_tangent_plane(seed):
    rng = np.random.default_rng(seed)
    ratio, long = rng.uniform(2.5, 4.5), 10 ** rng.uniform(-2.5, -0.3)
    c = rng.uniform(2, 6) / (1 + long * (ratio - 1))
    found, pressure = separated(c * (1 - long), c * long, ratio)
    assert found.status == Status.OK
    own = [
        potentials(each_phase(found, "weights")[k, 1:2], ratio, pressure, 20 * phase)[0]
        for k, phase in enumerate(each_phase(found, "phase"))
    ]
    np.testing.assert_allclose(own, [own[0]] * 3, atol=2e-3)
    trial = special.expit(np.linspace(-16, 6, 45))
    for sharpness in 0, 20:
        above = potentials(trial, ratio, pressure, sharpness) - own[0]
        assert ((1 - trial) * above[:, 0] + trial * above[:, 1]).min() > -2e-3

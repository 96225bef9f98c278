"""Pressures from contacts, and free energies, against values that are known otherwise.

Each statistical tolerance is at least five times the standard deviation over 12 seeds, noted
beside it.
"""

import ast
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from fitting import simulator
from fitting.analysis.averages import along_route
from fitting.simulator.contacts import kernel
from fitting.simulator.geometry import rod_volume
from fitting.simulator.integration import dilute
from fitting.simulator.order import measure, phase_of
from fitting.simulator.routes import begin, follow
from fitting.simulator.settings import Chain, Route
from fitting.simulator.virials import count_clusters, second_virial

SPHERES = Route("spheres", 0.0, "I", (1.0,), 0.28, 2.0, 4, 8, 8, 500, 4000, 1, 0, seed=1)
FCC = Route("fcc", 0.0, "P", (6.055,), 0.543, 0.7841, 8, 6, 6, 500, 1000, 0, 15_000, seed=1)
RODS = Route("rods", 5.0, "I", (0.08,), 0.05, 7.0, 4, 8, 8, 0, 1000, 0, 0, seed=1)
B3, B4 = 0.4195, 0.0527  # over powers of B2 at L/D = 5, from mrdennison13/Spherocylinders


def measured(route):
    (found,) = along_route(follow(route))
    assert found.rejection != "ended with an overlap"
    return {name: estimate.value for name, estimate in found.measured.items()}


def test_the_kernel_extrapolates_a_cubic_to_contact():
    x, weights = np.polynomial.legendre.leggauss(5)
    moments = [sum(weights / 2 * [kernel(t) * t**k for t in (x + 1) / 2]) for k in range(4)]
    assert moments == pytest.approx([1, 0, 0, 0], abs=1e-9)


@pytest.mark.slow
def test_contacts_and_insertion_follow_carnahan_starling():
    eta = 0.28
    pressure = eta * (1 + eta + eta**2 - eta**3) / (1 - eta) ** 3
    mu = np.log(eta) + eta * (8 - 9 * eta + 3 * eta**2) / (1 - eta) ** 3
    found = measured(replace(SPHERES, pressures=(pressure,), sweeps=12_000))
    assert found["eta"] == pytest.approx(eta, abs=0.003)  # 0.0005
    assert found["insertion"] == pytest.approx(mu, abs=0.12)  # 0.016; so few read 0.03 low


@pytest.mark.slow
def test_frenkel_ladd_gives_the_potential_of_spheres_at_freezing():
    assert measured(FCC)["integration"] == pytest.approx(15.42, abs=0.06)  # 0.011


@pytest.mark.slow
def test_fields_that_come_and_go_leave_the_free_energy_of_a_dilute_gas():
    """The path of a smectic, whose fields alone are worth 1.5 kT, must end at the virial series."""
    sampler = begin(RODS)
    x = second_virial(5) * sampler.eta
    expected = np.log(sampler.eta) - 1 + x + B3 * x**2 / 2 + B4 * x**3 / 3
    reference, parts = dilute(sampler, "SmA", 1 + x, 10_000)
    assert reference + sum(parts) == pytest.approx(expected, abs=0.09)  # 0.015


@pytest.mark.parametrize(("length", "b3", "b4"), [(0.0, 5 / 8, 0.28695), (5.0, B3, B4)])
def test_third_and_fourth_virial_coefficients(length, b3, b4):
    record = count_clusters(Chain("chain", length, 1_000_000, seed=1))
    assert np.mean(record["b3"]) == pytest.approx(b3, abs=0.004)  # 0.0006
    assert np.mean(record["b4"]) == pytest.approx(b4, abs=0.007)  # 0.0011


def test_the_second_virial_coefficient_tends_to_onsagers():
    assert second_virial(0) == 4
    assert second_virial(1e6) * rod_volume(1e6) == pytest.approx(np.pi / 4 * 1e12, rel=1e-5)


@pytest.mark.slow
def test_a_layered_box_is_steered_to_the_same_pressure_along_every_edge():
    route = Route("ABC", 2.0, "ABC", (22.0,), 0.69, 2.97, 6, 8, 8, 0, 1000, 0, 0, seed=1)
    sampler = begin(route)
    sampler.prepare(30)
    samples = [sampler.sample(22.0, settling=turn < 60) for turn in range(200)]
    pressures = np.mean([sample.pressures for sample in samples[100:]], axis=0)
    assert [pressures[:2].mean(), pressures[2]] == pytest.approx([22, 22], rel=0.03)  # 0.005
    assert phase_of(measure(sampler.rods, 6)) == "ABC"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"pressures": ()}, "at least one pressure"),
        ({"pressures": (6.0, -1.0)}, "positive"),
        ({"jumps": 1}, "reinserted"),
        ({"layers": 9}, "even number of layers"),
        ({"eta": 0.75}, "overlaps"),
    ],
)
def test_impossible_routes_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        follow(replace(FCC, **change))


def test_the_simulator_imports_neither_the_theory_nor_the_studies():
    modules = set()
    for path in Path(simulator.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                modules |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                modules.add(node.module)
    own = {name for name in modules if name.startswith(("jaxrods", "fitting"))}
    assert own
    assert all(name.startswith("fitting.simulator.") for name in own)

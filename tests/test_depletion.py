"""Rods with polymer, against the pure rods, a brute-force hull and the five-phase point."""

import csv
import functools
import io

import jax
import numpy as np
import pytest
from helpers import DRAWS, GRID, NAMES, assert_matches_hull, hull, inside_window, reference
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import jaxrods as rods
from jaxrods import depletion, plot
from jaxrods.cli import main


def diagram(*arguments):
    return jax.device_get(depletion.phase_diagram(*arguments))


def free_volume(name, eta, l_over_d, q):
    """α of the theory page, written out anew."""
    gamma, y = l_over_d + 1, eta / (1 - eta)
    t, pressure = 3 * gamma - 1, np.asarray(rods.pressure(name, eta, l_over_d))
    a, b = (6 * gamma * q + 3 * (gamma + 1) * q**2) / t, (6 * gamma * q / t) ** 2 / 2
    with np.errstate(over="ignore"):  # outside the window
        return (1 - eta) * np.exp(-a * y - b * y**2 - 2 * q**3 / t * pressure)


def omega(name, eta, l_over_d, q, phi):
    polymer = phi * (3 * l_over_d + 2) / (2 * q**3)
    return rods.free_energy(name, eta, l_over_d) - free_volume(name, eta, l_over_d, q) * polymer


def test_without_polymer_the_diagram_is_that_of_pure_rods():
    table = reference("coexistence")
    found = diagram(np.unique(table["l_over_d"]), 0.4, 0)
    assert found.ok.all()
    assert_array_equal(np.take(NAMES, found.phase_2[found.transition_ok]), table["phase_2"])
    for key in ("eta_1", "eta_2", "pressure"):
        assert_allclose(getattr(found, key)[found.transition_ok], table[key], rtol=1e-9)


@pytest.mark.parametrize("seed", range(DRAWS))
def test_brute_force_hull_agrees(seed):
    between = functools.partial(np.random.default_rng(seed).uniform, size=256)
    # Half of the points are where long rods and coils about their width make two nematics.
    l_over_d = np.r_[60 ** between(0, 1), between(50, 150)]
    q = np.r_[10 ** between(-1, 0.6), between(1, 1.6)]
    phi = q * np.r_[between(0, 0.6), between(2, 5) / l_over_d[256:]]
    found = diagram(l_over_d, q, phi)
    # A point may fail only if its gas is too thin for float64. Then ln η = μ - its excess at η = 0.
    for k in np.flatnonzero(~found.ok):
        assert found.status[k] == rods.Status.IMPRECISE
        at = l_over_d[k], q[k], phi[k]
        gas = omega("I", GRID, *at)
        dilute = np.searchsorted(GRID, 1e-7)
        slope = (gas[dilute] - gas[0]) / GRID[dilute] - np.log(GRID[dilute]) + 1
        mu = min(
            np.nanmin(((omega(name, GRID, *at) - gas[0]) / GRID)[inside_window(name, at[0], None)])
            for name in NAMES[1:]
        )
        assert mu - slope < np.log(1e-100) + 14  # the march may overshoot by one stride
    # One of each sequence, but no loop too narrow for the hull's grid to resolve.
    clear = found.ok & ~((found.phase_1 == found.phase_2) & (found.eta_2 - found.eta_1 < 0.02)).any(
        axis=1
    )
    chosen = {sequence: k for k, sequence in enumerate(found.sequence()) if clear[k]}
    assert any("I-I" in sequence for sequence in chosen)
    assert any("N-N" in sequence for sequence in chosen)
    for sequence, k in chosen.items():
        potential = functools.partial(omega, l_over_d=l_over_d[k], q=q[k], phi=phi[k])
        gaps = hull(potential, l_over_d[k], None)
        assert_matches_hull(found, k, gaps, atol=2e-3 if "AAA-ABC" in sequence else 2e-4)


@pytest.mark.parametrize("rough", [(6, 0.5), (5, 0.4), (8, 0.6)])
def test_five_phases_coexist_at_one_point(rough):
    point, table = jax.device_get(depletion.quintuple_point(*rough)), reference("quintuple_point")
    found = [*point.eta, *(point.free[name] for name in ("l_over_d", "q", "phi"))]
    assert_allclose(found, np.concatenate(list(table.values())), rtol=1e-6)


def test_impossible_polymer_is_flagged():
    assert_array_equal(diagram(6, [0.4, 0], [-0.1, 0.1]).status, rods.Status.INVALID_INPUT)


def test_the_command_lists_tie_lines_and_landmarks(capsys):
    assert main(["depletion", "--l-over-d", "6", "--q", "1", "--csv", "-"]) == 0
    printed = capsys.readouterr()
    assert "critical point I at phi" in printed.err
    assert "triple line I-I-N at phi" in printed.err
    rows = list(csv.DictReader(io.StringIO(printed.out)))
    for row, side in ((row, side) for row in rows for side in "12"):
        phi, eta = float(row["phi"]), np.full(30, float(row[f"eta_{side}"]))
        alpha = free_volume(row[f"phase_{side}"], eta, 6, 1)[0]
        assert float(row[f"phi_{side}"]) == pytest.approx(alpha * phi)


@pytest.mark.parametrize("concentration", ["reservoir", "system"])
def test_tie_lines_slope_only_in_the_systems_concentration(concentration):
    ax = plot.depletion_diagram(6, 1, concentration=concentration, ax=Figure().subplots())
    assert {"critical point", "triple line"} <= {line.get_gid() for line in ax.lines}
    assert [text.get_text() for text in ax.texts if len(text.get_text()) > 3] == []
    rises = np.array([np.diff(x.get_ydata()) for x in ax.lines if x.get_gid() == "tie line"])
    assert len(rises) > 14
    assert (rises == 0).all() if concentration == "reservoir" else (rises < 0).all()

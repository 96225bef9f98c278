"""Chemical potentials, stability rows and the plastic crystal. All data here is synthetic."""

import io
from importlib import resources

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from jaxrods.data import DataError, Dataset, read, shipped
from jaxrods.data._write import write_csv

POINTS = (
    "l_over_d,phase,eta,pressure,eta_err,pressure_err,chemical_potential,chemical_potential_err\n"
    "0.0,P,0.55,6.5,,,16.5,0.02\n0.0,I,0.01,0.0104,,,-4.5,\n0.2,I,0.3,1.2,,,,\n"
)
STABILITY = (
    "l_over_d,phase_1,phase_2,pressure,delta_mu,delta_mu_err\n"
    "5.0,AAA,ABC,14.0,-0.25,0.03\n0.2,P,ABC,9.0,0.0,\n"
)


def test_both_are_read_and_written(save):
    data = read(save(f"{POINTS}\n{STABILITY}"))
    assert_array_equal(data.pressures.chemical_potential, [16.5, -4.5, np.nan])
    assert data.stability.delta_mu.tolist() == [-0.25, 0]
    assert data.stability.origin.tolist() == ["rods.csv:7", "rods.csv:8"]
    assert repr(data) == "<Dataset: 3 pressures, 0 coexistence rows, 2 stability rows, 1 notes>"
    write_csv(data, stream := io.StringIO())
    assert stream.getvalue() == f"{POINTS}\n{STABILITY}"


def test_stability_from_arrays():
    source = {"Δμ": ["0.10(2)", -1], "pressure": 9}
    rows = read(Dataset(), source, l_over_d=0, phase="rotator-ABC").stability
    assert (*rows.phase_1, *rows.phase_2) == ("P", "P", "ABC", "ABC")
    assert_array_equal([rows.delta_mu, rows.delta_mu_err], [[0.1, -1], [0.02, np.nan]])


def test_rows_can_be_built_without_chemical_potentials():
    rows = type(Dataset().pressures)([5], ["I"], [0.3], [2], [0], [0], ["a"])
    assert_array_equal(rows.chemical_potential_err, [np.nan])
    assert Dataset(rows, Dataset().coexistence, ("note",)).notes == ("note",)


@pytest.mark.parametrize("header", ["eta,pressure,mu", "eta,Z,βμ", "eta,PD3/kT,chemical_potential"])
def test_an_uncertain_zero_of_mu_needs_confirming(save, header):
    path = save(f"{header}\n0.3,2,7\n")
    data = read(path, l_over_d=5)
    assert np.isnan(data.pressures.chemical_potential).all()
    assert any("papers differ in the zero" in note for note in data.notes)
    data = read(path, l_over_d=5, columns={header.split(",")[-1]: "chemical_potential"})
    assert data.pressures.chemical_potential.tolist() == [7]


def test_delta_mu_beside_densities(save):
    assert "unused column 'Δμ'" in read(save("L/D,eta,pressure,Δμ\n5,0.3,2,0.1\n")).notes[0]
    pair = "L/D,eta_I,eta_N,pressure,delta_mu\n5,0.4,0.42,5,"
    assert len(read(save(pair + "1e-9")).coexistence) == 1
    with pytest.raises(DataError, match=r"line 2.*do not coexist"):
        read(save(pair + "0.4"))


@pytest.mark.parametrize(
    ("row", "message"),
    [("5,I,N,4,,", "needs a pressure and delta_mu"), ("5,I,,4,1,", "stability row needs both")],
)
def test_incomplete_stability_rows(save, row, message):
    with pytest.raises(DataError, match=f"line 4.*{message}"):
        read(save(STABILITY + row))


def test_a_small_p_is_not_the_plastic_crystal(save):
    assert read(save("L/D,eta_I,eta_P\n0,0.49,0.54\n")).coexistence.phase_2.tolist() == ["P"]
    rows = read(save("L/D,eta_I,eta_N,phi_p\n5,0.4,0.42,0.1\n")).coexistence
    assert rows.phase_2.tolist() == ["N"]


def test_every_shipped_row_is_read():
    data, expected = shipped(), []
    for file in (resources.files("jaxrods.data") / "tables").iterdir():
        if file.name.endswith(".csv"):
            lines = enumerate(file.read_text("utf-8").splitlines(), 1)
            expected += [f"{file.name}:{n}" for n, line in lines if line[:1].isdigit()]
    found = [*data.pressures.origin, *data.coexistence.origin, *data.stability.origin]
    assert expected
    assert sorted(found) == sorted(expected)

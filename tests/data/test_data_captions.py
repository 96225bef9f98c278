"""Units, values and series that a file states beside its names. All data here is synthetic."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxrods.data import DataError, read

V0 = np.pi / 6 + np.pi * 5 / 4
ONE, TWO = "0.3 2\n", "0.4 5\n"


def points(data):
    rows = data.pressures
    return list(zip(rows.l_over_d, rows.phase, rows.eta, rows.pressure, strict=True))


@pytest.mark.parametrize(
    "text",
    [
        "L/D,eta,pressure\n[-],[-],[kT/D^3]\n5,0.3,2",
        "L/D,eta,pressure\n,,kT/D^3\n5,0.3,2",
        "L/D,eta,pressure\n1,1,k_B T/σ³\n5,0.3,2",
        "L/D,eta,pressure\nD,fraction,kT/D^3\n5,0.3,2",
        "L/D,eta,pressure\n,,kT D^-3\n5,0.3,2",
        "L/D,eta,pressure\n,,\\i(k)\\-(B)T/D\\+(3)\n5,0.3,2",
        "# pressure unit: kT/D^3\nL/D,eta,pressure\n5,0.3,2",
        "# units: eta in %, P is given in kT/D^3\nL/D,eta,P\n5,30,2",
        ",,kT/D^3\nL/D,eta,pressure\n5,0.3,2",
        "L/D;eta;P*\n-;%;(kT/D³)\n5;30;2",
        "eta,L/D,P\n%,,kT/D^3\n30,5,2",
        "L/D\teta\tP\n\t%\tkT/D^3\n5\t30\t2",
        "L/D,eta,pressure\n#,,kT/D^3\n5,0.3,2",
        "L/D,eta,pressure\n# units: -, -, kT/D^3\n5,0.3,2",
        "L/D,eta,pressure\n# [-] [-] [kT/D^3]\n5,0.3,2",
        "L/D,eta,pressure\n# units: kT/D^3\n5,0.3,2",
        "L/D,eta,pressure\n# pressure in units of kT/D^3\n5,0.3,2",
        "L/D eta pressure\n[-] [-] [kT/D^3]\n5 0.3 2",
        "L/D eta pressure\n        (kT/D^3)\n5 0.3 2",
        "# L/D eta pressure\n# - - kT/D^3\n5 0.3 2",
        "# L/D eta pressure\n- - kT/D^3\n5 0.3 2",
        "# Pressures are in kT/D^3.\n# L/D eta pressure\n5 0.3 2",
        "# P* = PD^3/kT, rho* = rho v0\nL/D,rho*,P*\n5,0.3,2",
        f"L/D,density,P\n,1/D^3,kT/D^3\n5,{0.3 / V0},2",
        "| L/D | eta | P |\n|-|-|-|\n| | | kT/D³ |\n| 5 | 0.3 | 2 |",
    ],
)
def test_units_apart_from_the_names(save, text):
    data = read(save(text))
    assert_allclose([*data.pressures.eta, *data.pressures.pressure], [0.3, 2 * V0], rtol=1e-15)
    assert not any("skipped" in note for note in data.notes)


def test_units_apply_to_errors_and_to_columns_named_by_option(save):
    rows = read(save("L/D,eta,err,P,err\n,,%,kT/D^3,\n5,0.3,1,2,0.1")).pressures
    assert_allclose([*rows.eta_err, *rows.pressure_err], [np.nan, 0.1 * V0])
    rows = read(save("a,b\n-,kT/D^3\n0.3,2"), columns="eta,pressure", l_over_d=5).pressures
    assert_allclose(rows.pressure, 2 * V0)


def test_less_than_one_per_cent_gets_a_note(save):
    data = read(save("L/D,eta (%),Z\n900,0.3,4"))
    assert data.pressures.eta.tolist() == [0.003]
    assert "'0.3' was read as less than 1%" in data.notes[-1]


def test_joined_files_keep_their_own_units(save):
    head, row = "L/D,eta,pressure\n", "5,0.3,2\n"
    text = head + row + head + ",,kT/D^3\n" + row + head + row
    assert_allclose(read(save(text)).pressures.pressure, [2, 2 * V0, 2])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f"# L/D = 5\n# eta pressure\n{ONE}\n# L/D = 10\n{TWO}", [(5, ""), (10, "")]),
        (f"# L/D = 4 to 5\n# L/D = 4\neta pressure\n{ONE}# L/D = 5\n{TWO}", [(4, ""), (5, "")]),
        (f"eta pressure\nL/D = 5\n{ONE}L/D: 10\n{TWO}", [(5, ""), (10, "")]),
        ("L/D,5\neta,pressure\n0.3,2\nL/D,10\neta,pressure\n0.4,5", [(5, ""), (10, "")]),
        ("Rods (L/D = 3,5);\neta;pressure\n0,3;2\nNematic;\n0,4;5", [(3.5, ""), (3.5, "N")]),
        (
            f"# L/D = 5, 1020 rods, phase = I\n# eta pressure\n{ONE}# Nematic phase\n{TWO}",
            [(5, "I"), (5, "N")],
        ),
        (f"# L/D = 5, iso\n# eta pressure\n{ONE}# columnar\n{TWO}", [(5, "I"), (5, "")]),
        (f"# iso\n# L/D = 5\neta pressure\n{ONE}# L/D = 4\n{TWO}", [(5, "I"), (4, "I")]),
        (f"# L/D = 5\n# iso\neta pressure\n{ONE}# L/D = 4\n{TWO}", [(5, "I"), (4, "")]),
        (f"# L/D = 5, iso\neta pressure\n{ONE}# 0.35 3\n{TWO}", [(5, "I"), (5, "I")]),
        (f"# L/D = 5\neta pressure\n{ONE}\npressure eta\n5 0.4", [(5, ""), (5, "")]),
        (f"## $L/D = 5$\neta pressure\n{ONE}nematic branch\n{TWO}", [(5, ""), (5, "N")]),
        ("# L/D = 5, nematic\nL/D,phase,eta,pressure\n4,I,0.3,2\n,,0.4,5", [(4, "I"), (5, "N")]),
    ],
)
def test_values_above_a_block(save, text, expected):
    data = read(save(text))
    assert points(data) == [(*expected[0], 0.3, 2), (*expected[1], 0.4, 5)]
    assert any(f"took L/D = {expected[1][0]} for line" in note for note in data.notes)


def test_a_transition_above_a_block(save):
    rows = read(
        save("# I-N transition\nL/D,eta_1,eta_2\n5,0.4,0.42\n# N-SmA\n5,0.46,0.49")
    ).coexistence
    assert (*rows.phase_1, *rows.phase_2) == ("I", "N", "N", "SmA")


@pytest.mark.parametrize(
    "text",
    [
        "L/D = 3 to 5",
        "L/D = 3, 4 and 5",
        "L/D = 3,5",
        "L/D = 3-5",
        "L/D > 3",
        "L/D = 4\n# L/D = 6",
        "aspect ratio = 6",
        "L = 4",
        "converted from kT/D^3",
        "volumes in D^3",
    ],
)
def test_text_that_settles_nothing_gets_a_note(save, text):
    data = read(save(f"# {text}\n# eta pressure\n{ONE}"), l_over_d=5)
    assert points(data) == [(5, "", 0.3, 2)]
    assert any("unit" in note or "value" in note for note in data.notes)


@pytest.mark.parametrize("text", ["1 + L/D = 6", "(L+D)/D = 6", "N", "1 L/D 2 eta"])
def test_text_that_is_not_about_l_over_d(save, text):
    assert read(save(f"# {text}\neta pressure\n{ONE}"), l_over_d=5).pressures.l_over_d == 5


@pytest.mark.parametrize("text", ["0.3 2 # L/D = 4", "0.3 2\n# L/D = 4", "0.3 2\n# in kT/D^3"])
def test_text_after_a_row_gets_a_note(save, text):
    data = read(save(f"eta pressure\n{text}"), l_over_d=5)
    assert "looks like a unit or a value" in data.notes[0]


BOTH = [(5, "I", 0.3, 2), (5, "I", 0.35, 3), (5, "N", 0.4, 5)]
UNNAMED = [(5, "", eta, pressure) for _, _, eta, pressure in BOTH]
LENGTHS = [*UNNAMED[:2], (4, "", 0.4, 5)]
RAGGED = "\n0.3,2,0.4,5\n0.35,3,,\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("eta_I,P_I,eta_N,P_N" + RAGGED, BOTH),
        ("phi (iso),P (iso),phi (nematic),P (nematic)" + RAGGED, BOTH),
        ("eta_I,eta_N,P_I,P_N\n0.3,0.4,2,5\n0.35,,3,", BOTH),
        ("eta_I P_I eta_N P_N\n0.3 2 0.4 5\n0.35 3 - -", BOTH),
        ("eta,P_I,P_N\n0.3,2,\n0.35,3,\n0.4,,5", BOTH),
        ("Iso,,Nem,\neta,P,eta,P" + RAGGED, BOTH),
        ("eta,P,eta,P\n,I,,N" + RAGGED, BOTH),
        ("I,,N,\neta,P,eta,P\n0.3,2,0.4,5\n0.35,3", BOTH),
        ("phase,eta,P,,phase,eta,P\nI,0.3,2,,N,0.4,5\nI,0.35,3,,,,", BOTH),
        ("iso eta,iso P,nem eta,nem P" + RAGGED, BOTH),
        ("# L/D=5  L/D=4\neta P eta P\n0.3 2 0.4 5\n0.35 3 - -", LENGTHS),
        ("eta,P,eta,P" + RAGGED, UNNAMED),
        ("eta,P,eta.1,P.1" + RAGGED, UNNAMED),
        ("eta1,P1,eta2,P2,eta3,P3\n0.3,2,0.35,3,0.4,5", UNNAMED),
        ("L/D = 5,,L/D = 4,\neta,P,eta,P" + RAGGED, LENGTHS),
        ("eta,P (L/D=5),P (L/D=4)\n0.3,2,\n0.35,3,\n0.4,,5", LENGTHS),
        ("L/D,eta,P,L/D,eta,P\n5,0.3,2,4,0.4,5\n5,0.35,3,,,", LENGTHS),
    ],
)
def test_series_side_by_side(save, text, expected):
    length = None if "L/D" in text else 5
    data = read(save(text), l_over_d=length, pressure_unit="Pv0/kT")
    assert points(data) == expected
    assert len(data.coexistence) == 0


def test_each_series_has_its_own_errors_and_units():
    names = ["L/D", "eta_I", "eta_I_err", "Z_I", "eta_N", "Pv0/kT_N", "err"]
    rows = read(pd.DataFrame([[5, 0.25, 0.01, 8, 0.4, 5, 0.2]], columns=names)).pressures
    found = [rows.pressure, rows.eta_err, rows.pressure_err]
    assert_array_equal(found, [[2, 5], [0.01, np.nan], [np.nan, 0.2]])


@pytest.mark.parametrize("text", ["P_I,P_N\n0.4,0.42,5,5.01", "Z_I,Z_N\n0.4,0.42,12.5,11.9"])
def test_two_phases_at_equal_pressures_coexist(save, text):
    data = read(save("eta_I,eta_N," + text), l_over_d=5, pressure_unit="Pv0/kT")
    assert (len(data.pressures), *data.coexistence.eta_2) == (0, 0.42)


DIGITIZER = "Iso,,Nem,\nX,Y,X,Y" + RAGGED
GRACE = (
    '@    title "Rods, L/D = 5"\n@    xaxis  label "\\xh\\f{}"\n@    yaxis  label "Pv\\s0\\N/kT"\n'
    '@ s0 legend "iso"\n@ s1 legend "nem"\n'
)
BARE = {"columns": "eta,pressure", "l_over_d": 5}


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ('"L.D" "phase" "eta" "Pv0.kT"\n"1" 5 "I" 0.3 2\n"7" 5 "I" 0.35 3', {}, BOTH[:2]),
        ('"L.D"\t"eta"\t"pressure"\t"S"\n"1"\t5\t0.3\t2\t', {}, UNNAMED[:1]),
        ('"","L.D","eta","pressure"\n"1",5,0.3,2', {}, UNNAMED[:1]),
        ("  L.D eta pressure\n1   5 0.3        2", {}, UNNAMED[:1]),
        ("L.D eta pressure\n1 5 0.3 2", {"columns": "skip,L/D,eta,pressure"}, UNNAMED[:1]),
        (
            "eta(X)\tP(Y)\tC(yEr±)\n\tkT/v0\t\n\tL/D = 5, iso\t\n0,3\t2\t--\n0,35\t3\t0,1",
            {},
            BOTH[:2],
        ),
        (
            "Long Name\teta\tP\nUnits\t\tkT/v0\nComments\tmean\trun A\n1\t0.3\t2",
            {"l_over_d": 5},
            UNNAMED[:1],
        ),
        ("{{3/10, 2.`15.}, {3.5*^-1,\n Around[3, 0.1]}, {0.4, 5}}", BARE, UNNAMED),
        (
            '(* L/D = 5 *)\ndata = {{"\\[Eta]", "pressure"}, {0.3, 2}, {0.35, 3},\n'
            "(* L/D = 4 *) {0.4, 5}};",
            {},
            LENGTHS,
        ),
        (GRACE + "@TYPE xy\n0.3 2\n0.35 3\n&\n0.4 5\n&\n", {}, BOTH),
        (GRACE + "@target G0.S1\n@type xydy\n0.4 5 0.1\n&\n", {}, BOTH[2:]),
        (GRACE + "0.3 2 nan\n0.35 3 nan\n0.4 nan 5\n", {}, BOTH),
        ("@TYPE xy\n0.3 2\n0.35 3\n&\n0.4 5\n&\n", BARE, UNNAMED),
        ("#! FIELDS eta pressure\n#! SET l_over_d 5\n#! SET phase N\n 0.4 5", {}, BOTH[2:]),
        (DIGITIZER, BARE | {"columns": "eta,pressure,eta,pressure"}, BOTH),
        (DIGITIZER, BARE | {"columns": "skip,skip,eta,pressure"}, BOTH[2:]),
        ("x,Iso,Nem\n0.3,2,\n0.35,3,\n0.4,,5", BARE | {"columns": "eta,pressure,pressure"}, BOTH),
        ("0,3; 2\n0,35; 3\n0,4; 5", BARE, UNNAMED),
        ("0.3,2,0.4,5\n0.35,3", BARE | {"columns": "skip,skip,eta,pressure"}, UNNAMED[2:]),
        (
            "# time averaged results\n# eta pressure S\n0.3 2 0\n0.35 3 0\n0.4 5 1",
            {"l_over_d": 5},
            UNNAMED,
        ),
        ("eta,pressure\n30%,2\n35%,3\n40%,5", {"l_over_d": 5}, UNNAMED),
        ("N,P\n0.3,2", BARE, UNNAMED[:1]),
        ("# columns: L/D packing fraction Pv0/kT\n5 0.3 2", {}, UNNAMED[:1]),
        ("# 1: L/D 2: eta 3: pressure\n5 0.3 2", {}, UNNAMED[:1]),
        ("L/D packing fraction P\n5 0.3 2", {"pressure_unit": "Pv0/kT"}, UNNAMED[:1]),
        ("L/D,eta,P,x,y,z\n5,0.3,2,9,9,20", {"pressure_unit": "Pv0/kT"}, UNNAMED[:1]),
        ("L/D,eta,theta,phi,pressure\n5,0.3,1,0.7,2", {}, UNNAMED[:1]),
        ("L/D,x,y,eta,z\n5,1,1,0.4,12.5", {"columns": "z=Z"}, UNNAMED[2:]),
        ("step,L/D,eta,pressure\n1,5,0.3,2\n2,5,0.35,3\n3,5,0.4,5", {}, UNNAMED),
    ],
)
def test_conventions_of_tools(save, text, options, expected):
    assert points(read(save(text), **options)) == expected


LOG = "0 0.301 2.1\n100 0.302 1.9\n200 0.301 2.2\n300 0.303 2.3\n"


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("eta,pressure\n,bar\n0.3,2", {}, "line 2: column 'pressure' cannot be in the unit 'bar'"),
        ("# pressure in MPa\neta,pressure\n0.3,2", {}, "cannot be in the unit 'MPa'"),
        ("eta,Pv0/kT\n,kT/D^3\n0.3,2", {}, "cannot be in the unit"),
        ("L/D,eta,pressure\n-,kT/D^3\n5,0.3,2", {}, "column 'eta' cannot be in the unit"),
        ("eta,pressure\nwt%,\n0.3,2", {}, "cannot be in the unit"),
        ("eta,pressure\n,kT/L^3\n0.3,2", {}, "does not say its unit"),
        ("eta,pressure\n,reduced\n0.3,2", {}, "does not say its unit"),
        ("eta,P\n,kT/D^3\n0.3,2", {"pressure_unit": "Z"}, "but pressure_unit= says Z"),
        (f"eta Z\n{ONE}# L/D = 10\n{TWO}", {}, "line 3 gives L/D = 10, which l_over_d= contra"),
        (f"# nematic\neta Z\n{ONE}", {"phase": "I"}, "line 1 gives phase = N, which phase= "),
        (f"# L/D = 5\neta Z\n{ONE}# L/D > 5\n{TWO}", {"l_over_d": None}, "line 5: gives no L/D"),
        ("eta,Z,eta,Z\n0.3,8,0.4,\n", {}, "line 2, column 4 .*gives no value"),
        ("eta,pressure\n,N/m^2\n0.3,2", {}, "cannot be in the unit"),
        ("eta_I,P_I,eta_N\n0.3,2,0.4", {}, "only one phase has a pressure, 'P_I'"),
        ("eta_4,Z_4,eta_5,Z_5\n0.3,8,0.4,9", {}, "no column for the density"),
        ("t eta Z\n0 .3 2\n1 .31 2.2\n2 .305 2\n3 .3 2.1", {}, "a time series"),
        ("eta,Z,Z\n0.3,8,9\n", {}, "give the same quantity"),
        ("eta,P,x,y,z\n0.3,2,9,9,20", {}, "'P' does not say its unit"),
        ("eta,P,z\n0.3,2,20", {}, "'P' does not say its unit"),
        ("eta,X,Y,Z\n0.3,9,9,20", {}, "no column for the pressure"),
        ("a,b,c,Z\n1,1,0.3,8", {}, "no column for the density"),
        ("L/D eta Z\n1 0.5 0.3 8", {}, "4 cells, but 3 columns.*skip"),
        (" L/D eta Z\n1 0.5 0.3 8", {}, "4 cells, but 3 columns"),
        ("#! FIELDS eta pressure\n0.3 0.2 2", {}, "3 cells, but 2 columns"),
        ("# columns: eta pressure\n0.3 0.2 2", {}, "3 cells, but 2 columns"),
        ("packing fraction pressure\n0.3 2 0.1", {}, "3 cells, but 2 columns"),
        ("{{0.3, 2}, 7, {0.4, 5}}", BARE, "'7' is outside any row"),
        ("step eta pressure\n" + LOG, {}, "line 1: column 'step' .*a time series"),
        ("#! FIELDS time a b\n" + LOG, {}, "a time series"),
        ("# t a b\n" + LOG, {"columns": "skip,eta,pressure"}, "a time series"),
        (f"run 3 300\nStep Density Press\n{LOG}Loop time of 2.5 on 1 procs", {}, "a time series"),
        (
            '@ xaxis label "Time (ps)"\n@ s0 legend "Density"\n@ s1 legend "Pressure"\n' + LOG,
            {},
            "a time series",
        ),
    ],
)
def test_refusals(save, text, options, message):
    with pytest.raises(DataError, match=message):
        read(save(text), **{"l_over_d": 5} | options)


def test_a_log_in_arrays_is_refused_unless_its_clock_is_skipped():
    log = {"time": [0, 1, 2], "eta": [0.301, 0.302, 0.301], "pressure": 2, "L/D": 5}
    with pytest.raises(DataError, match="a time series"):
        read(log)
    assert len(read(log, columns={"time": "skip"}).pressures) == 3

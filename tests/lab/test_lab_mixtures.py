"""Many lengths, bending and counterions in the laboratory's units. The lengths are made up."""

import csv
import io
import math
import shlex

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import constants, stats

from jaxrods import lab, mixtures, plot
from jaxrods.cli import main

BODY = {"diameter": "10 nm", "density": "3 g/mL"}
WIDE = BODY | {"length": "200 nm", "length_spread": "50%"}
COMMAND = "--diameter 10nm --density 3g/mL"
DNA = {"length": "50 nm", "diameter": "2 nm", "density": "1.7 g/mL", "charge": "5.88 e/nm"}


def run(words, capsys, status=0):
    assert main(["lab", *shlex.split(f"{COMMAND} {words}")]) == status
    return capsys.readouterr()


def rows(printed):
    return list(csv.DictReader(io.StringIO(printed.out)))


def volume(length, diameter=10):
    return math.pi * diameter**2 * (length - diameter) / 4 + math.pi * diameter**3 / 6


@pytest.mark.parametrize(
    ("name", "cylinders"),
    [
        ("schulz", stats.gamma(1.9**2, scale=100 / 1.9)),
        ("lognormal", stats.lognorm(math.log1p(1.9**-2) ** 0.5, scale=190 / (1 + 1.9**-2) ** 0.5)),
    ],
)
def test_a_spread_is_that_of_the_lengths_from_tip_to_tip_before_the_cut(name, cylinders):
    assert (cylinders.mean(), cylinders.std()) == pytest.approx((190, 100))
    mean = 10 + cylinders.expect(ub=590, conditional=True)
    for spread in ("50%", "0.1 um"):
        given = WIDE | {"length_spread": spread, "distribution": name, "molar_mass": "20 MDa"}
        s = lab.suspension(**given)
        assert s.length_nm == pytest.approx(mean, rel=1e-5)
        assert s.molar_mass_g_per_mol == pytest.approx(2e7 * volume(mean) / volume(200), rel=1e-5)


@pytest.mark.slow
def test_a_sample_keeps_its_mass_its_number_and_each_length():
    s = lab.suspension(**WIDE)
    found = jax.device_get(lab.sample(s, ([300, 600], "mg/mL")))
    assert found.ok.all()
    share, number = np.nan_to_num(found.volume_share), np.nan_to_num(found.micromolar)
    assert_allclose(np.nansum(share * found.mg_per_ml, -1), [300, 600], rtol=1e-8)
    each = np.nansum((share * number)[..., None] * found.length_weights, -2)
    mass = 3e-21 * constants.N_A * volume(float(s.length_nm))  # g/mol
    assert_allclose(each, np.outer([300e6 / mass, 600e6 / mass], s.mixture.weights), rtol=1e-7)
    assert found.mean_length_nm[1, 0] < s.length_nm < found.mean_length_nm[1, 1]
    assert found.nematic_share[1] == found.volume_share[1, 1]


@pytest.mark.slow
def test_the_command_gives_the_cloud_points_of_a_file(tmp_path, capsys):
    lengths = 100 + np.random.default_rng(0).gamma(4, 25, 2000)
    np.savetxt(path := tmp_path / "synthetic.txt", lengths)
    (row,) = rows(run(f"--lengths {path} --length-unit nm --csv -", capsys))
    assert (row["phase_1"], row["phase_2"], row["status"]) == ("I", "N", "OK")
    ends = [float(row[f"mg_per_ml_{k}"]) for k in "12"]
    s = lab.suspension(lengths=(lengths, "nm"), **BODY)
    outside = lab.sample(s, (np.multiply(ends, [0.999, 1.001]), "mg/mL")).nematic_share
    inside = lab.sample(s, (np.multiply(ends, [1.001, 0.999]), "mg/mL")).nematic_share
    assert outside.tolist() == [0, 1]
    assert 0 < inside[0] < 0.01
    assert 0.99 < inside[1] < 1
    assert "2,000 measured rods" in run(f"--lengths {path} --length-unit nm", capsys).out
    assert "also an input" in run(f"--lengths {path} --csv {path}", capsys, 2).err
    assert "--length-unit nm" in run(f"--lengths {path}", capsys, 2).err


@pytest.mark.slow
def test_the_classes_give_the_cloud_points_of_all_the_rods():
    lengths = 30 + np.random.default_rng(1).lognormal(5, 0.4, 300)
    found = lab.transitions(lab.suspension(lengths=(lengths, "nm"), **BODY))
    whole = mixtures.Lengths(lengths / 10 - 1, np.ones(300))
    expected = [100 * mixtures.split(share, whole).eta for share in (0.0, 1.0)]
    assert_allclose([found.vol_percent_1[0], found.vol_percent_2[0]], expected, rtol=1e-5)


@pytest.mark.slow
def test_measured_rods_of_one_length_are_rods_of_one_length():
    many, one = (
        lab.transitions(lab.suspension(**BODY, **given)).transition("I", "N")
        for given in ({"lengths": ([200] * 50, "nm")}, {"length": "200 nm"})
    )
    assert_allclose(many.vol_percent_1, one.vol_percent_1, atol=0.1)
    assert_allclose(many.vol_percent_2, one.vol_percent_2, atol=0.1)
    assert_allclose(many.pressure_pa, one.pressure_pa, rtol=0.02)


@pytest.mark.parametrize(
    ("lengths", "counts", "words"),
    [
        ([200, 600], [99, 1], "a few long rods decide the onset"),
        ([200, 220], [99, 1], None),
        ([25, 30], [1, 1], "too short for a nematic"),
        ([55, 60], [1, 1], "a layered one may come first"),
    ],
)
@pytest.mark.slow
def test_doubts_about_the_lengths_are_told(lengths, counts, words):
    s = lab.suspension(lengths=lab.Histogram(lengths, counts), **BODY)
    found = lab.sample(s, ([45, 50], "vol%")) if lengths[0] == 55 else lab.transitions(s)
    assert words in " ".join(found.warnings) if words else not found.warnings


@pytest.mark.slow
def test_a_series_gives_a_table_and_a_plot(tmp_path, capsys):
    words = "--length 200nm --length-spread 50% --concentration 5vol%,20vol%"
    printed = run(f"{words} --csv - --plot {tmp_path / 'a.png'}", capsys)
    dilute, split = rows(printed)
    assert (dilute["nematic_share"], dilute["phase_1"], dilute["phase_2"]) == ("0.0", "I", "")
    low, high, share = (
        float(split[x]) for x in ("vol_percent_1", "vol_percent_2", "nematic_share")
    )
    assert share == pytest.approx((20 - low) / (high - low))
    assert float(split["mean_length_nm_1"]) < float(split["mean_length_nm_2"])
    assert (tmp_path / "a.png").stat().st_size
    found = lab.sample(lab.suspension(**WIDE), ([20, 5], "vol%"))
    (line,) = plot.shares(found, x="vol_percent", ax=Figure().subplots()).lines
    assert_allclose(line.get_xydata(), [[5, 0], [20, 100 * share]])


def test_a_series_of_one_length_follows_the_lever_rule(capsys):
    row, *_ = rows(run("--length 200nm --csv -", capsys))
    low, high = (float(row[f"mg_per_ml_{k}"]) for k in "12")
    series = rows(run("--length 200nm --concentration 400mg/mL:550mg/mL:7 --csv -", capsys))
    expected = np.clip((np.linspace(400, 550, 7) - low) / (high - low), 0, 1)
    assert_allclose([float(row["nematic_share"]) for row in series], expected, atol=1e-9)


def test_free_counterions_count_as_half_their_concentration_in_salt():
    s = jax.device_get(lab.suspension(**DNA, salt="10 mM", counterions="24%"))
    eta = np.array([0, 0.01, 0.1, 0.5])
    molar = eta / volume(50, 2) * 1e24 / constants.N_A  # of rods
    layer = lab.double_layer(2, 5.88, 10 + 500 * molar * 50 * 5.88 * 0.24)
    _, swelling, twist = s.mixture.screening.at(eta)
    assert_allclose(2 * swelling, layer.effective_diameter, rtol=1e-7)
    assert_allclose(twist, layer.twist, rtol=1e-7)


@pytest.mark.slow
def test_counterions_delay_the_onset_and_none_leave_it():
    alone = lab.transitions(lab.suspension(**DNA, salt="100 mM")).transition("I", "N")
    s = lab.suspension(**DNA, salt="100 mM", counterions=([0, 24, 100], "%"))
    found = lab.transitions(s)
    assert found.ok.all()
    assert float(found.mg_per_ml_1[0, 0]) == pytest.approx(float(alone.mg_per_ml_1), rel=0.01)
    assert np.all(np.diff(found.mg_per_ml_1[:, 0]) > 0)
    assert np.all(np.diff(found.first_drop.effective_diameter_nm[1:, :2]) < 0)
    assert not any("outnumber" in text for text in found.warnings)


@pytest.mark.slow
def test_counterions_that_outnumber_the_salt_act_about_as_that_much_salt():
    found = lab.transitions(lab.suspension(**DNA, salt="10 mM", counterions=True))
    assert found.ok
    strength = 10 + 0.5e-3 * found.first_drop.micromolar[0] * 50 * 5.88
    fixed = lab.transitions(lab.suspension(**DNA, salt=([10, float(strength)], "mM")))
    low, high = fixed.mg_per_ml_1[:, 0].tolist()
    assert 2 * low < float(found.mg_per_ml_1[0]) == pytest.approx(high, rel=0.3)


@pytest.mark.slow
def test_traced_inputs_have_the_derivatives_of_differences():
    def onset(x):
        s = lab.suspension(
            **WIDE | {"length_spread": (x[0], "%"), "persistence_length": (x[1], "um")},
            charge="2 e/nm",
            salt=(x[2], "mM"),
            counterions=True,
        )
        return lab.transitions(s).transition("I", "N").mg_per_ml_1

    x = np.array([30.0, 2.0, 50.0])
    steps = np.diag(1e-4 * x)
    expected = [(onset(x + h) - onset(x - h)) / (2 * h.sum()) for h in steps]
    slopes = jax.jit(jax.grad(onset))(x)
    assert_allclose(slopes, expected, rtol=1e-5)
    assert np.sign(slopes).tolist() == [-1, -1, 1]


@pytest.mark.slow
def test_traced_lengths_keep_their_mean():
    lengths = np.linspace(100, 300, 100)
    mean = jax.jit(lambda scale: lab.suspension(lengths=(scale * lengths, "nm"), **BODY).length_nm)
    assert jax.jvp(mean, (1.5,), (1.0,)) == pytest.approx((300, 200))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--length-spread 50", "length spread needs a unit, as in 50% or 100nm"),
        ("--length-spread -5%", "must be above 0"),
        ("--length-spread 50% --distribution normal", "schulz or lognormal, not 'normal'"),
        ("--length-spread 50% --longest 150nm", "longer than the mean"),
        ("--longest 600nm", "needs a length spread"),
        ("--length-unit nm", "need --lengths FILE"),
        ("--persistence-length 0nm", "must be above 0"),
        ("--counterions", "need the rods' charge"),
        ("--charge 1e/nm --salt 1mM --counterions 150%", "cannot be above 100%"),
        ("--length-spread 50% --params paper", "needs the parameters of calibrated-1"),
        (
            "--length-spread 50% --concentration 5wt% --height 5cm",
            "gravity cannot be combined with a spread of lengths: settling",
        ),
        (
            "--persistence-length 2um --concentration 5wt% --polymer-radius 9nm "
            "--polymer-molar-mass 1MDa --polymer-concentration 1mg/mL",
            "polymer cannot be combined with a persistence length",
        ),
        ("--concentration 5wt%:9wt%:3 --height 5cm", "takes one concentration"),
        ("--concentration 5wt%,9vol%", "one measure, not wt% and vol%"),
        ("--concentration 5wt%:9wt%:1001", "from 1 to 1,000"),
        ("--concentration 5wt%,9wt% --length 1um,2um", "only one of --length and --concentration"),
    ],
)
def test_what_cannot_be_done_gets_one_message(words, message, capsys):
    printed = run(f"--length 200nm {words}", capsys, status=2)
    (line,) = printed.err.splitlines()
    assert message in line
    assert printed.out == ""


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "give the rods' length"),
        ({"lengths": ([90, 200], "nm"), "length": "1 um"}, "have their own mean"),
        ({"lengths": ([[90, 200]], "nm")}, "must be one list"),
        ({"lengths": ([90, -200], "nm")}, "must be above 0"),
        ({"lengths": ([2, 3], "nm")}, "less than the diameter; check the lengths' unit"),
        ({"lengths": lab.Histogram([90, 200], [0, 0])}, "all 0"),
    ],
)
def test_bad_lengths_are_refused_in_python(given, message):
    with pytest.raises(ValueError, match=message):
        lab.suspension(**BODY, **given)

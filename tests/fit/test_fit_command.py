"""`jaxrods fit`, the files it writes, and its plots."""

import csv
import dataclasses
import json
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest
from fit_synthetic import TRUTH, noiseless, noisy, vector
from matplotlib.figure import Figure

import jaxrods as rods
from jaxrods.cli import main
from jaxrods.data._write import write_csv
from jaxrods.fitting import Errors, FitResult, fit
from jaxrods.fitting._output.storage import to_csv
from jaxrods.plot import fit as plot

SAMPLE = Path(__file__).with_name("result_format_1.json")


@pytest.fixture
def table(tmp_path):
    with (path := tmp_path / "synthetic.csv").open("w") as file:
        write_csv(noisy(0), file)
    return str(path)


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr("jaxrods.cli.fit._pictures", lambda result: [b"", b""])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_folder_holds_everything(table, tmp_path, capsys):
    out = tmp_path / "new" / "result"
    assert main(["fit", table, "--out", str(out)]) == 0
    printed = capsys.readouterr()
    expected, result = fit(table, validate=True), FitResult.load(out)
    assert rods.load_params(out / "params.json") == result.params == expected.params
    assert printed.out == (out / "report.md").read_text("utf-8") == result.report()
    assert printed.out == expected.report()
    assert "warning: the fit changed the sequence of phases" in printed.err
    rows = list(csv.DictReader((out / "residuals.csv").read_text().splitlines()))
    assert sum(float(row["residual_after"]) ** 2 for row in rows) == pytest.approx(result.chi2)
    assert rows[0]["origin"] == "synthetic.csv:2"
    for name in ("equations_of_state.png", "phase_diagram.png"):
        assert matplotlib.image.imread(out / name).std() > 0.05


@pytest.mark.usefixtures("no_pictures")
def test_options_reach_the_fit(table, tmp_path):
    words = "--free h_short --fix a_aaa --bound b=1.12: --prior gamma_t=6:0.1 --robust off"
    words += " --model-eta-error 0.002 --method lm --no-validate"
    assert main(["fit", table, "--out", str(tmp_path), *words.split()]) == 0
    result = FitResult.load(tmp_path)
    expected = fit(
        table,
        free=["a_smectic", "a_abc", "h_short", "b", "gamma_t"],
        bounds={"b": (1.12, None)},
        priors={"gamma_t": (6, 0.1)},
        errors=Errors(model_eta=0.002, robust=None),
    )
    assert (result.method, result.folds) == ("lm", ())
    assert result.values == pytest.approx(expected.values, rel=1e-6)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--free B", "did you mean 'b'"),
        ("--bound b=1", "write it as b=1:1.2"),
        ("--bound b=1:2,b=1:3", "given twice"),
        ("--prior b=1:", "positive standard deviation"),
        ("--robust much", "not a number"),
        ("--params spt", "gamma_t starts at -inf"),
        ("--out {table}", "is not a folder"),
        ("--out {table}/inside", "is not a folder"),
    ],
)
def test_bad_options_give_one_message_and_no_folder(words, message, table, tmp_path, capsys):
    words = [word.format(table=table) for word in words.split()]
    assert main(["fit", table, "--out", str(tmp_path / "out"), *words]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (tmp_path / "out").exists()


def test_an_input_is_never_overwritten(table, tmp_path, capsys):
    data = Path(table).rename(tmp_path / "residuals.csv")
    before = contents(tmp_path)
    assert main(["fit", str(data), "--out", str(tmp_path)]) == 2
    assert "also an input" in capsys.readouterr().err
    assert contents(tmp_path) == before


@pytest.mark.usefixtures("no_pictures")
def test_a_full_disk_leaves_the_earlier_result_whole(table, tmp_path, monkeypatch, capsys):
    out = tmp_path / "out"
    assert main(["fit", table, "--out", str(out), "--no-validate"]) == 0
    before = contents(out)

    def no_room(path, mode):
        if "report.md" in str(path):
            raise OSError(28, "No space left on device")
        return open(path, mode)

    monkeypatch.setattr("jaxrods._files.open", no_room, raising=False)
    assert main(["fit", table, "--out", str(out), "--fix", "b"]) == 2
    assert "no space left" in capsys.readouterr().err
    assert contents(out) == before


def test_format_1_still_loads_and_saves_unchanged(tmp_path):
    result = FitResult.load(SAMPLE)
    assert result.names == ("b", "gamma_t")
    assert result.params.b == json.loads(SAMPLE.read_text())["params"]["b"]
    assert (len(result.residuals), len(result.folds), len(result.bootstrap)) == (14, 2, 3)
    result.save(tmp_path / "again.json")
    again, sample = (json.loads(path.read_text()) for path in (tmp_path / "again.json", SAMPLE))
    for key in ("chi2", "chi2_before"):  # these are summed anew
        assert again.pop(key) == pytest.approx(sample.pop(key))
    assert again == sample


def test_format_2_still_loads_and_saves_unchanged(tmp_path):
    result = FitResult.load(sample := SAMPLE.with_name("result_format_2.json"))
    assert result.residuals.quantity.tolist() == ["eta", "eta", "chemical_potential", "delta_mu"]
    assert result.errors == Errors(model_delta_mu=0.05)
    result.save(tmp_path / "again.json")
    again, sample = (json.loads(path.read_text()) for path in (tmp_path / "again.json", sample))
    for key in ("chi2", "chi2_before"):
        assert again.pop(key) == pytest.approx(sample.pop(key))
    assert again == sample


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3}, "upgrade jaxrods"),
        ({"format": "other"}, "not the result of a fit"),
        ({"residuals": {}}, "damaged"),
        ({"names": ["c"]}, "damaged"),
        ({"covariance": [1]}, "reshape"),
    ],
)
def test_other_files_are_refused(change, message, tmp_path):
    (path := tmp_path / "result.json").write_text(
        json.dumps(json.loads(SAMPLE.read_text()) | change)
    )
    with pytest.raises(ValueError, match=message):
        FitResult.load(path)


def test_users_text_stays_text():
    result = FitResult.load(SAMPLE)
    nasty = "=cmd|[a](b) <i>$x$"
    table = dataclasses.replace(result.residuals, origin=[nasty] * len(result.residuals))
    assert to_csv(table).splitlines()[1].startswith(f"'{nasty},")
    report = dataclasses.replace(result, notes=(nasty + "\n# x",)).report()
    assert report.endswith("- =cmd\\|\\[a\\](b) \\<i\\>\\$x\\$\\\\n# x\n")


def test_a_file_name_starts_no_heading_list_or_code():
    names = ("# h.csv", "1. x.csv", "12) x.csv", "- x.csv", "+ x.csv", "    x.csv", "1.5.csv")
    report = dataclasses.replace(FitResult.load(SAMPLE), notes=names).report()
    shown = (r"\# h.csv", r"1\. x.csv", r"12\) x.csv", r"\- x.csv", r"\+ x.csv", "x.csv", "1.5.csv")
    assert report.splitlines()[-len(names) :] == [f"- {name}" for name in shown]


def test_a_result_and_its_band_are_tables():
    result = FitResult.load(SAMPLE)
    assert result.to_dict()["measured"].tolist() == result.residuals.measured.tolist()
    band = result.band([2, 5])
    table = band.to_dict()
    assert table["phase_2"].tolist() == ["ABC", "N", "SmA", "ABC"]
    assert table["eta_2_err"].tolist() == band.eta_2_err[band.diagram.transition_ok].tolist()
    assert table["eta_2"][0] == band.diagram.eta_2[0, 0]


def test_the_plots_draw_the_model_before_and_after():
    result = fit(noiseless())
    np.testing.assert_allclose(vector(result.params), vector(TRUTH), rtol=1e-6)
    panels = plot.equations_of_state(result, Figure()).axes
    assert [ax.get_title() for ax in panels] == [f"$L/D$ = {x}" for x in (4, 5, 10)]
    rows = noiseless().pressures
    rows = rows[(rows.l_over_d == 4) & (rows.phase == "ABC")]
    for gid, near in (("before", False), ("after", True)):
        eta, pressure = [line for line in panels[0].lines if line.get_gid() == gid][-1].get_data()
        assert np.allclose(np.interp(rows.pressure, pressure, eta), rows.eta, atol=1e-4) == near

    ax = plot.phase_diagram(result, [1.5, 2, 2.5], Figure().subplots())
    outline = next(c for c in ax.collections if c.get_gid() == "band").get_paths()[0].vertices
    band, edges = result.band(2.0), outline[outline[:, 0] == 2, 1]
    assert edges.mean() == pytest.approx(noiseless().coexistence.eta_1[0], rel=1e-6)
    assert np.ptp(edges) == pytest.approx(2 * 1.96 * band.eta_1_err[0])

"""Fits of a model other than the paper's: the calibrated one, with its six phases."""

import json

import numpy as np
import pytest

import jaxrods as rods
from jaxrods.cli import main
from jaxrods.data import read
from jaxrods.data._write import write_csv
from jaxrods.fitting import FitResult, fit

START = rods.load_params("calibrated-1")
TRUTH = START.replace(**{name: getattr(START, name) + 0.005 for name in START._free})


@pytest.fixture(scope="module")
def data():
    """Synthetic: every stable transition, and its two ends again as single phases."""
    table = rods.phase_diagram([0, 0.1, 0.3, 1, 3.6, 5, 10, 20], TRUTH).to_dict()
    shared = {name: table[name] for name in ("l_over_d", "pressure")}
    mu = {"chemical_potential": table["chemical_potential"]}
    ends = [shared | mu | {k: table[f"{k}_{n}"] for k in ("phase", "eta")} for n in (1, 2)]
    return read(*ends, shared | {k: table[k] for k in ("phase_1", "phase_2", "eta_1", "eta_2")})


def test_the_models_own_choice_of_parameters_is_recovered(data):
    result = fit(data, START)
    assert set(result.names) == set(START._free)
    assert result.values == pytest.approx({k: getattr(TRUTH, k) for k in START._free}, abs=1e-4)
    assert not np.isnan(result.residuals.after).any()
    assert "P" in result.residuals.phase
    with pytest.raises(ValueError, match="must be positive"):
        fit(data, START.replace(**{START._positive[0]: -1.0}), free=START._positive[0])


def test_the_command_writes_files_that_carry_the_model(data, tmp_path, capsys):
    with (path := tmp_path / "synthetic.csv").open("w") as file:
        write_csv(data, file)
    words = ["--params", "calibrated-1", "--no-validate", "--out"]
    assert main(["fit", str(path), *words, str(tmp_path)]) == 0
    result = FitResult.load(tmp_path)
    assert rods.load_params(tmp_path / "params.json") == result.params == fit(data, START).params
    assert (result.start, result.report()) == (START, capsys.readouterr().out)
    assert json.loads((tmp_path / "result.json").read_text())["version"] == 2
    assert result.band(0.2).diagram.sequence() == "I-P-ABC"
    assert "| after  | 0 " in result.report()

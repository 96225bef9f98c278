"""The preset refit-1 is the optimum that its study finds on the shipped data."""

import numpy as np
import pytest

import jaxrods as rods
from fitting import refit
from jaxrods.fitting._inputs.parameters import diagram_at


@pytest.fixture(scope="module")
def best():
    return refit.choose(list(refit.candidates(refit.data_of("refit-1")).values()), "refit-1")


def test_the_preset_is_the_optimum(best):
    assert vars(rods.load_params("refit-1")) == pytest.approx(vars(best.params), rel=1e-5)


def test_it_predicts_the_pressures_left_out_better_than_the_paper(best):
    assert refit.errors(best, "validation")[0] < 0.55 * refit.errors(best, "before")[0]


def test_its_diagram_is_sound_for_all_lengths():
    l_over_d = np.r_[np.linspace(1, 30, 2048), np.geomspace(30, 1e6, 512)]
    diagram = diagram_at(l_over_d, rods.load_params("refit-1"), rods.PHASES)
    assert diagram.ok.all()
    assert diagram.sequence()[[0, -1]].tolist() == ["I-ABC", "I-N-SmA-AAA-ABC"]

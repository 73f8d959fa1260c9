"""The figures that the README gives, at a smaller size."""

from statistics import geometric_mean

import numpy as np
import pytest

import phimesh
from benchmarks import black_box, learning
from benchmarks.black_boxes import KINDS
from tests.live import blocks

pytestmark = pytest.mark.slow


def test_values_beside_those_of_cma_es_and_cobyqa():
    kinds = [kind for kind in KINDS if kind not in (*black_box.NOT_COMPARED, "smooth")]
    counts = np.array([black_box.values(kind, seed) for kind in kinds for seed in (201, 202)])
    ours, cma_es, cobyqa = counts.T
    assert geometric_mean(ours / cma_es) < 0.32
    assert geometric_mean(ours / cobyqa) < 3.4


@pytest.mark.parametrize(("features", "classes", "seed"), [(20, 3, 1), (25, 4, 2), (50, 6, 3)])
def test_many_coordinates_take_about_as_many_values_as_l_bfgs_b(features, classes, seed):
    figures = learning.measure(features, classes, seed)
    assert figures.values < 1.3 * figures.central_values
    assert figures.rounds < 1.3 * figures.central_values / 3
    assert figures.message_bytes < 1300 + 10 * features * classes


def test_a_solved_run_with_many_coordinates_is_not_called_stalled():
    model = learning.Classifier(20, 3, 4)
    assert phimesh.simulate(model.scenario(150)).diagnosis == ["stalled"]
    solved = phimesh.simulate(model.scenario(900))
    assert model.missing(model.total(solved.solution)) < 1e-6 and solved.diagnosis == []


@pytest.mark.parametrize(("features", "classes"), [(6, 3), (15, 3)])
def test_minibatches_are_learnt_with_the_same_draws_and_else_diagnosed(features, classes, caplog):
    model = learning.Classifier(features, classes, 5)
    scenario = model.scenario(800, cost=model.minibatch_cost, same_draws=True)
    learnt = phimesh.simulate(scenario)
    assert model.missing(model.total(learnt.solution)) < 0.05
    assert learnt.diagnosis == [] and not caplog.text
    drowned = phimesh.simulate(scenario.having({"problem.same_draws": False, "rounds": 400}))
    assert drowned.diagnosis == ["stalled"] and "problem.same_draws" in caplog.text


def test_the_guide_to_training_prints_what_it_says(capsys):
    exec("".join(blocks("guides/training.md", "python")), {})
    assert capsys.readouterr().out == "0.72 []\n0.73 []\n"

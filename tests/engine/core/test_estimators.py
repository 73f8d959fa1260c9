import re

import numpy as np
import pytest

import phimesh
from phimesh.lab.advice.warnings import advice
from tests import beyond, centres
from tests.building import built_from

QUERIES = {"two-point": (2, 4), "central": (2, 6), "one-point": (1, 3), "residual": (1, 3)}
SLOPE = np.array([1.0, -2.0, 4.0])


def rounds_of(count, cost=lambda node, t, x: SLOPE @ x + x @ x, **keys):
    problem = {"problem.cost": cost, "problem.dimension": 3, "method.smoothing": 0.2}
    config = (built := built_from(centres.scenario().having(problem | keys))).config
    now = config.round_of("1", built.problem.cost(0), print)
    estimator = phimesh.Estimator(config.setting)
    for t in range(count):
        now._begin(t, 0.0)
        yield now, estimator


@pytest.mark.parametrize("name", QUERIES)
@pytest.mark.parametrize("kind", ["none", "simplex"])
def test_each_estimator_is_unbiased_within_the_set(name, kind):
    keys = {"method.estimator": name, "method.directions": 2, "method.shrink": 0.5}
    x, rounds = np.full(3, 1 / 3), rounds_of(1500, constraint={"kind": kind}, **keys)
    found = np.array([estimator.gradient(now, x) for now, estimator in rounds])
    expected = SLOPE + 2 * x if kind == "none" else SLOPE - SLOPE.mean()
    assert (abs(found.mean(axis=0) - expected) < 4 * found.std(axis=0) / 1500**0.5).all()


def test_more_directions_cut_the_variance_in_proportion():
    def variance(k):
        rounds = rounds_of(800, **{"method.directions": k})
        return np.var([one.gradient(now, np.zeros(3)) for now, one in rounds], axis=0).sum()

    assert variance(1) / variance(4) == pytest.approx(4, rel=0.2)


@pytest.mark.parametrize("name", QUERIES)
def test_the_queries_in_a_round(name):
    for directions, queries in zip((1, 3), QUERIES[name], strict=True):
        scenario = centres.scenario(rounds=5, method={"estimator": name, "directions": directions})
        assert phimesh.simulate(scenario).summary["nodes"]["1"]["queries"] == 5 * queries


def test_residual_takes_no_step_from_a_round_with_no_cost():
    def cost(node, t, x):
        return np.nan if t == 3 else 1e6

    keys = {"problem.cost": cost, "method.estimator": "residual"}
    assert not phimesh.simulate(centres.scenario(rounds=8).having(keys)).x.any()


def test_noise_is_seeded_and_new_for_every_value():
    def values(seed):
        rounds = rounds_of(600, lambda *_: 0.0, seed=seed, **{"problem.query_noise": 0.1})
        return np.array([[now.cost(SLOPE), *now.cost(np.zeros((2, 3)))] for now, _ in rounds])

    np.testing.assert_allclose(np.cov(values(1).T), 0.01 * np.eye(3), atol=0.002)
    assert (values(1) == values(1)).all() and (values(1) != values(2)).all()


def test_scoring_is_free_of_the_noise():
    keys = {"rounds": 50, "method.name": "subgradient", "problem.objective": True}
    quiet, noisy = (
        phimesh.simulate(phimesh.Scenario.load("custom", keys | {"problem.query_noise": sd}))
        for sd in (0, 5)
    )
    for figure in "objective", "worst_average_regret":
        assert noisy.summary[figure] == quiet.summary[figure]


def test_the_advice_on_swamped_smoothing_is_valid_and_cures_it():
    short = {"rounds": 600, "method.step": 0.15}
    (warning,) = advice(built_from(centres.scenario().having(beyond.SWAMPED.keys | short)))
    cure = {key: float(value) for key, value in re.findall(r"(method\.\w+) = ([\d.]*\d)", warning)}
    assert not list(
        advice(built_from(centres.scenario().having(beyond.SWAMPED.keys | short | cure)))
    )
    assert beyond.SWAMPED.measure(**short)[0] > 2
    assert beyond.SWAMPED.measure(**short | cure)[0] < 0.3


@pytest.mark.parametrize("noise", [0, 0.1, 30])
@pytest.mark.parametrize("kind", ["none", "simplex"])
def test_advice_for_one_value_a_round_fits_the_set(kind, noise):
    keys = {"method.estimator": "one-point", "problem.query_noise": noise}
    scenario = centres.scenario(constraint={"kind": kind}).having(keys)
    (warning,) = advice(built_from(scenario))
    cure = {k: float(value) for k, value in re.findall(r"(method\.\w+) = ([\d.e+-]*\d)", warning)}
    assert not list(advice(built_from(scenario.having(cure))))


@pytest.mark.long
@pytest.mark.parametrize("name", beyond.NOISE)
def test_each_estimator_bears_noise(name):
    case = beyond.NOISE[name]
    worst, bias = case.measure(seed=11)
    assert worst < case.worst and bias < case.bias

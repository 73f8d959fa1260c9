"""`values`: how many values of its cost a node has asked for."""

from collections import Counter

import numpy as np
import pytest

import phimesh
from phimesh.lab.experiments.tables import trials_table
from phimesh.lab.results.spending import Spending
from phimesh.lab.results.stored import load_run
from phimesh.lab.sim import single
from tests.live import command, sets, summary, table

CRASH = {"kind": "crash", "nodes": [2], "start": 10, "stop": 25}


def test_a_series_counts_the_values_before_each_round():
    keys = {"rounds": 9000, "method.directions": 2, "problem.objective": False}
    result = phimesh.simulate(phimesh.Scenario.load("quartic", keys))
    np.testing.assert_array_equal(result.series["values"], 3 * result.series["round"])
    assert result.summary["values"] == 3 * 9000


@pytest.mark.parametrize("engine", ["rounds", "agents"])
def test_it_is_what_the_costs_were_asked_but_for_scoring(engine):
    calls = Counter()

    def cost(node, t, x):
        calls[t] += 1
        return float((x[0] - int(node)) ** 2 + x[1] ** 2)

    problem = {"kind": "python", "dimension": 2, "cost": cost, "objective": False}
    keys = {"rounds": 60, "problem": problem, "network": {"nodes": 3}, "faults": [CRASH]}
    keys |= {"method": {"name": "trust-region"}, "constraint": {"kind": "ball", "radius": 9}}
    scenario = phimesh.Scenario(keys)
    calls.clear()
    result = phimesh.simulate(scenario, engine=engine)
    before = np.cumsum([0, *(calls[t] for t in range(60))]) / 3
    np.testing.assert_allclose(result.series["values"], before[:-1])
    assert result.summary["values"] == pytest.approx(before[-1])
    scored = phimesh.simulate(scenario.having({"problem.objective": True}), engine=engine)
    assert scored.summary["values"] == result.summary["values"]


def test_a_batch_counts_as_the_nodes_do(monkeypatch):
    scenario = phimesh.Scenario.load("quartic", {"rounds": 300, "faults": [CRASH]})
    batched = phimesh.simulate(scenario)
    (case,) = phimesh.sweep(scenario, trials=2)
    monkeypatch.setattr(single, "can_batch", lambda scenario: False)
    alone = phimesh.simulate(scenario)
    np.testing.assert_array_equal(batched.series["values"], alone.series["values"])
    assert case.figure("values")["mean"] == alone.summary["values"]
    assert case.spent("values")[-1] == alone.series["values"][-1]
    assert case.spent("bytes")[-1] == pytest.approx(alone.summary["messages"]["bytes"], rel=0.005)


def test_a_users_metric_of_that_name_keeps_its_column(tmp_path):
    metrics = {"values": lambda t, x: -7.0}
    scenario = phimesh.Scenario.load("quartic", {"rounds": 20, "problem.metrics": metrics})
    result = phimesh.simulate(scenario, tmp_path, report=False)
    assert (tmp_path / "series.csv").read_text().count("values") == 1
    assert set(load_run(tmp_path).series["values"]) == {-7}
    assert (result.summary["values"], result.summary["metrics"]) == (40, {"values": -7})
    (case,) = phimesh.sweep(scenario)
    assert case.figure("values")["mean"] == -7
    assert case.spent("values")[-1] == 38
    assert trials_table([case])[0][-3:] == ["bytes", "values", "diagnosis"]


def test_it_moves_no_earlier_column_of_the_trials():
    header, (row,) = trials_table(phimesh.sweep(phimesh.Scenario.load("quartic", {"rounds": 5})))
    assert (header[-3:], row[-1]) == (["bytes", "diagnosis", "values"], 10)


def test_counters_that_come_late_are_filed_under_their_rounds():
    spending = Spending(1, None)
    assert np.isnan(spending.before(np.array([3.0]))).all()
    spending.follow("a", {"round": 100, "queries": 200, "sent_bytes": 1000})
    spending.follow("b", {"round": 8192, "queries": 8192, "sent_bytes": 0})
    spending.follow("a", {"round": 200, "queries": 200, "sent_bytes": 2000})
    values, size = spending.before(np.array([50.0, 150, 8192]))
    np.testing.assert_allclose(values, [150, 350, 8392])
    np.testing.assert_allclose(size, [500, 1500, 2000])


@pytest.mark.slow
def test_real_processes_count_them_too(tmp_path):
    command("run", "quartic", *sets(rounds=200), "--processes=1", "--no-report", "--out", tmp_path)
    assert summary(tmp_path)["values"] == 400
    rows = table(tmp_path / "series.csv")
    assert all(abs(float(row["values"]) - 2 * int(row["round"])) <= 2 for row in rows)

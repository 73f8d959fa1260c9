import numpy as np
import pytest

import phimesh
from phimesh.examples.meeting import home
from phimesh.lab.results.last_tenth import MAX_POOLS, LastTenth


def test_final_error_leaves_dead_nodes_out_of_the_optimum_and_of_the_distance():
    keys = {"rounds": 305, "faults": [{"kind": "crash", "nodes": [3], "start": 100}]}
    result = phimesh.simulate(phimesh.Scenario.load("custom", keys))
    away = np.delete(result.x[-31:], 2, axis=1) - np.mean([home(k) for k in "1245678"], axis=0)
    worst = np.linalg.norm(away, axis=2).max(axis=1).mean()
    assert result.summary["final_error"] == pytest.approx(worst)


def test_final_error_is_unknown_without_an_optimum():
    problem = {"kind": "python", "dimension": 2, "cost": "meeting.py:cost"}
    scenario = phimesh.Scenario.load("custom", {"rounds": 20, "problem": problem})
    assert phimesh.simulate(scenario).summary["final_error"] is None


def test_the_last_tenth_of_a_long_run_takes_bounded_memory():
    tail = LastTenth()
    for rounds in np.arange(500_000).reshape(-1, 250):
        tail.add(rounds, np.where(rounds % 7, rounds, np.nan))
    assert len(tail._pools) <= MAX_POOLS
    assert tail.mean == pytest.approx(475_000, rel=1e-4)

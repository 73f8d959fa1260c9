import numpy as np
import pytest
from scipy.optimize import minimize

import phimesh
from phimesh.examples.meeting import home
from tests.building import built_from

# An undirected path: balanced, but its nodes' degrees differ.
PATH = [[1, 2], [2, 1], [2, 3], [3, 2], [3, 4], [4, 3]]
W = np.array([[2, 1, 0, 0], [1, 1, 1, 0], [0, 1, 1, 1], [0, 0, 1, 2]]) / 3
HOMES, STEP = np.array([home(node) for node in "1234"]), 0.4


def decisions(name, **keys):
    overrides = {
        "rounds": 25,
        "network": {"nodes": 4, "graphs": [PATH]},
        "constraint": {"kind": "box", "lower": -1, "upper": 1},
        "method": {"name": name, "step": STEP, "schedule": "constant", **keys},
        "mixing.leak": 0,
    }
    return phimesh.simulate(phimesh.Scenario.load("custom", overrides)).x


def test_mirror_descent():
    a = np.array([[0.9, 0.1], [0.0, 0.8]])
    x = decisions("mirror-descent", dynamics=a)
    np.testing.assert_allclose(
        x[1:], np.clip(W @ x - STEP * (x - HOMES), -1, 1)[:-1] @ a.T, atol=1e-12
    )


def test_gradient_tracking():
    x = np.zeros((4, 2))
    y = x - HOMES
    for found in decisions("gradient-tracking"):
        np.testing.assert_allclose(found, x, atol=1e-10)
        following = W @ (x - STEP * y)
        x, y = following, W @ y + following - x


def test_pseudoconvex_solves_its_subproblem():
    p = np.diag([1.0, 3.0])
    x = decisions("pseudoconvex", metric=[1, 3])
    for i in range(4):
        linear = STEP * (x[5, i] - HOMES[i]) - 2 * p @ (W @ x[5])[i]
        best = minimize(lambda z, c=linear: z @ p @ z + c @ z, x[5, i], bounds=[(-1, 1)] * 2)
        np.testing.assert_allclose(x[6, i], best.x, atol=1e-5)


@pytest.mark.parametrize("name", ["mirror-descent", "gradient-tracking", "pseudoconvex"])
def test_an_unbalanced_network_is_refused_unless_the_user_insists(name):
    keys = {"method.name": name, "rounds": 5, "method.step": 0.01}
    with pytest.raises(phimesh.InputError, match=r"doubly stochastic.*insist"):
        phimesh.Scenario.load("quartic", keys)
    result = phimesh.simulate(phimesh.Scenario.load("quartic", keys | {"method.insist": True}))
    assert result.summary["complete"]


def tracking(*faults):
    method = {"name": "gradient-tracking", "schedule": "constant", "step": 0.05}
    return phimesh.Scenario.load("custom", {"rounds": 500, "method": method, "faults": faults})


@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "loss", "probability": 0.3},
        {"kind": "partition", "groups": [[1, 2, 3], [4, 5, 6, 7, 8]], "start": 5, "stop": 100},
    ],
)
def test_gradient_tracking_keeps_its_sum_when_messages_are_only_late(fault, caplog):
    assert phimesh.simulate(tracking(fault)).summary["final_error"] < 1e-5
    assert not caplog.records


def test_gradient_tracking_warns_of_a_crash_which_breaks_its_sum(caplog):
    result = phimesh.simulate(tracking({"kind": "crash", "nodes": [3], "start": 100, "stop": 200}))
    assert "conserves a sum" in caplog.text
    assert result.summary["final_error"] > 0.01


def test_the_fingerprint_hashes_the_leak_that_gradient_tracking_does_not_apply():
    assert built_from(tracking()).fingerprint == 1180718221  # as release 0.1.0 computes it

"""Nodes of 0.4.0 cannot share a search with later ones."""

import numpy as np
import pytest

import phimesh
from tests.building import built_from
from tests.live import until
from tests.releases import release

COST = "def cost(node, t, x):\n    return ((x - int(node)) ** 2).sum()\n"
SCENARIO = """
rounds = 1_000_000_000
rate_hz = 100
timing = "clocked"
problem = {{ kind = "python", dimension = 2, cost = "cost.py:cost" }}
network.nodes = 4
method.name = "{method}"
"""


def write(folder, method):
    (folder / "cost.py").write_text(COST)
    (folder / "both.toml").write_text(SCENARIO.format(method=method))
    return folder / "both.toml"


def test_nodes_must_agree_on_same_draws(tmp_path):
    scenario = phimesh.Scenario.load(write(tmp_path, "zeroth-order"))
    usual = built_from(scenario)
    same = built_from(scenario.having({"problem.same_draws": True}))
    assert same.fingerprint == usual.fingerprint
    assert same.settings["problem.same_draws"] != usual.settings["problem.same_draws"]


@pytest.mark.slow
def test_both_say_so_and_each_side_solves_its_own_costs(tmp_path, start, private_broker, spy):
    file = write(tmp_path, "trust-region")

    def nodes(*names, env=None):
        ids = [f"--id={name}" for name in names]
        return start("node", file, *ids, "--broker", private_broker.address, env=env)

    def are_at(best, *names):
        return all(
            np.allclose(spy.json("both", name).get("x", 0), best, atol=1e-4) for name in names
        )

    old = nodes("1", "2", env=release("0.4.0", tmp_path))
    new = nodes("3", "4")
    until(lambda: are_at(1.5, "1", "2") and are_at(3.5, "3", "4"))
    assert "runs a different scenario" in old.output and "upgrade all the nodes" in new.output
    assert "without the costs of 2 silent" in old.output
    assert "without the costs of 2 silent" in new.output

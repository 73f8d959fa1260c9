"""The fault `python`: a user's own losses, delays and sleep."""

import numpy as np
import pytest

import phimesh
from phimesh.engine.protocol.orders import parse_fault
from tests.building import built_from
from tests.live import command, sets, table

RADIO = """
def link(t, sender, receiver, rng):
    return None if rng.random() < 0.3 else rng.integers(3)

def asleep(t, node, rng):
    return (t + 5 * int(node)) % 20 < 4 or rng.random() < 0.05
"""


def simulate(*faults, engine="rounds", **keys):
    keys = {"rounds": 60, "network.nodes": 4, "faults": list(faults), **keys}
    return phimesh.simulate(phimesh.Scenario.load("custom", keys), engine=engine)


def test_link_delays_and_loses_as_the_built_in_kinds_do():
    def link(t, sender, receiver, rng):
        return None if (sender, receiver) == ("1", "2") else 1.5

    span = {"start": 10, "stop": 30}
    own = simulate({"kind": "python", "link": link, **span})
    loss = {"kind": "loss", "probability": 1, "links": [[1, 2]], **span}
    np.testing.assert_array_equal(own.x, simulate(loss, {"kind": "delay", "rounds": 2, **span}).x)
    assert own.summary["messages"]["lost"] == 20
    assert own.summary["faults"][0]["description"] == "python link=link"


@pytest.mark.parametrize("engine", ["rounds", "agents"])
@pytest.mark.parametrize("timing", ["lockstep", "clocked"])
def test_asleep_is_a_pause_and_is_asked_only_about_the_run(engine, timing):
    plan = np.arange(60) % 20 >= 15
    fault = {"kind": "python", "nodes": [3], "asleep": lambda t, node, rng: plan[t]}
    pause = {"kind": "pause", "nodes": [3], "start": 15, "stop": 20, "every": 20}
    own, usual = (simulate(one, engine=engine, timing=timing) for one in (fault, pause))
    np.testing.assert_array_equal(own.x, usual.x)
    np.testing.assert_array_equal(np.isnan(own.phi[:, 2]), plan)


def test_the_draws_differ_by_seed_node_and_round():
    fault = {"kind": "python", "asleep": lambda t, node, rng: rng.random() < 0.3}
    first, second = (np.isnan(simulate(fault, seed=seed).phi) for seed in (1, 2))
    assert 0.2 < first.mean() < 0.4
    assert (first[:, 0] != first[:, 1]).any()
    assert (first[:50] != second[:50]).any()


def test_a_long_sleep_breaks_no_invariant():
    fault = {"kind": "python", "asleep": lambda t, node, rng: node == "2" and 10 <= t < 400}
    result = simulate(fault, rounds=450, expect={"invariants": True})
    assert result.summary["expect"]["invariants"]["passed"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "needs link or asleep"),
        ({"link": "nowhere.py:link"}, "faults.0: link: there is no file"),
        ({"link": lambda t, a, b, rng: 0, "nodes": [1]}, "For `link`, use links"),
        ({"link": lambda t, a, b, rng: -1}, r"faults.0.link: in round 0, for \d → \d, .* -1"),
        ({"link": lambda t, a, b, rng: True}, "or None for a lost message"),
        ({"link": lambda t, a, b, rng: float("nan")}, "a delay of 0 to 2,000"),
        ({"link": lambda t, a, b: 0}, r"called with \(t, sender, receiver, rng\)"),
        ({"asleep": lambda t, node, rng: None}, "True or False"),
        ({"asleep": lambda t, node, rng: 1 / (t - 7) > 9}, "round 7, .*test_python.py, line"),
    ],
)
@pytest.mark.parametrize("engine", ["rounds", "agents"])
def test_a_mistake_is_named(keys, words, engine):
    with pytest.raises(phimesh.InputError, match=words):
        simulate({"kind": "python", **keys}, engine=engine)


def test_an_order_cannot_name_code():
    scenario = built_from(phimesh.Scenario.load("custom"))
    fault = parse_fault({"kind": "python", "link": "meeting.py:cost"})
    assert "may not name code" in scenario.flaw_in(fault, injected=True)


@pytest.mark.slow
def test_real_processes_have_the_simulators_faults_and_the_folder_replays_them(tmp_path):
    (tmp_path / "radio.py").write_text(RADIO)
    command("init", "custom", cwd=tmp_path)
    with (tmp_path / "custom.toml").open("a") as file:
        file.write('[[faults]]\nkind = "python"\nlink = "radio.py:link"\n')
        file.write('asleep = "radio.py:asleep"\n')
        file.write('[[faults]]\nkind = "crash"\nnodes = [2]\nstart = 40\nstop = 50\n')
    keys = sets(rounds=80, network__nodes=3)
    command("run", "custom.toml", *keys, "--processes=3", "--no-report", "--out=r", cwd=tmp_path)
    (tmp_path / "radio.py").unlink()
    command("sim", "r", "--no-report", "--out=s", cwd=tmp_path)
    live, replayed = (table(tmp_path / name / "trajectory.csv") for name in "rs")
    assert 150 < len(live) < 200
    assert live == replayed

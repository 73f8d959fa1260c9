"""Long cycles, and graphs that never repeat."""

import networkx
import numpy as np
import pytest

import phimesh
from benchmarks.adversity import NETWORKS, WAYPOINTS, gossip, on_network
from phimesh.engine.scenario.moving import waypoints
from phimesh.lab.results.notes import notes
from tests.live import command, sets, table


def custom(rounds=60, faults=(), **network):
    keys = {"rounds": rounds, "network": {"nodes": 8, **network}, "faults": list(faults)}
    return phimesh.Scenario.load("custom", keys)


def test_a_lost_share_comes_with_its_links_next_message():
    once, often = (on_network(name, rounds=600, seed=1) for name in list(NETWORKS)[:2])
    assert often == pytest.approx(once, rel=1e-6)


@pytest.mark.parametrize(
    "network",
    [
        {"graphs": gossip},
        {"graphs": lambda t: networkx.cycle_graph(np.random.default_rng(t).permutation(8) + 1)},
        WAYPOINTS,
        {"topology": "radio", "range": 1.5, "positions": lambda t: np.roll(range(8), t)[:, None]},
    ],
)
def test_both_engines_keep_phi_and_give_the_same_numbers(network):
    lossy = custom(faults=[{"kind": "loss", "probability": 0.2, "stop": 15}], **network)
    by_rounds, by_agents = (phimesh.simulate(lossy, engine=e) for e in ("rounds", "agents"))
    assert np.array_equal(by_rounds.x, by_agents.x)
    assert by_rounds.summary["total_phi"] == pytest.approx(8, abs=0.6)
    assert by_rounds.summary["messages"]["refused"] == {}


def test_a_dead_link_of_a_long_cycle_is_soon_left_out():
    ring = [[k, k % 8 + 1] for k in range(1, 9)] + [[1, 3], [3, 2]]
    dead = {"kind": "loss", "probability": 1.0, "links": [[1, 2]]}
    result = phimesh.simulate(custom(200, [dead], graphs=[ring] * 100))
    assert result.series["total_phi"][-1] > result.series["total_phi"][50]


def test_waypoints_keep_their_speed_and_their_square():
    positions = waypoints(1, ["a", "b"], 0.05)
    path = np.array([positions(t) for t in range(1300)])
    steps = np.linalg.norm(np.diff(path, axis=0), axis=2)
    assert 0 <= path.min() < 0.1 and 0.9 < path.max() <= 1
    assert steps.min() > 0 and steps.max() < 0.055
    assert np.median(steps) == pytest.approx(0.05, rel=0.05)
    assert positions(10**12).shape == (2, 2)


@pytest.mark.parametrize("engine", ["rounds", "agents"])
@pytest.mark.parametrize(
    ("late", "words"),
    [(lambda: 1 / 0, "ZeroDivisionError"), (lambda: [[1, 9]], "unknown node '9'"), (int, "a list")],
)
def test_a_function_that_fails_ends_the_run_with_the_round_and_the_line(late, words, engine):
    failing = custom(graphs=lambda t: gossip(t) if t < 20 else late())
    with pytest.raises(phimesh.InputError, match=rf"round 20, .*test_moving.py, line .*{words}"):
        phimesh.simulate(failing, engine=engine)


def test_a_function_that_the_nodes_would_disagree_on_is_refused():
    rng = np.random.default_rng(1)
    with pytest.raises(phimesh.InputError, match="depend on t alone"):
        custom(graphs=lambda t: gossip(rng.integers(1000)))


def test_graphs_that_leave_a_node_out_for_long_are_reported(caplog):
    def pair(t):
        return [[1, 2], [2, 1]] if t < 20 else []

    summary = phimesh.simulate(custom(600, nodes=2, graphs=pair)).summary
    assert "cut off node" in caplog.text and 570 <= summary["disconnected_rounds"] <= 590
    assert any("did not connect the nodes" in note for note in notes(summary))


@pytest.mark.slow
def test_moving_nodes_over_mqtt_give_the_simulators_numbers(tmp_path):
    (tmp_path / "g.py").write_text(
        "def graph(t):\n    return [(k, (k + t % 7) % 8 + 1) for k in range(1, 9)]\n"
    )
    keys = sets(rounds=80, network=f'{{nodes=8, graphs="{tmp_path / "g.py"}:graph"}}')
    assert "never repeat" in command("check", "custom", *keys)
    command("run", "custom", *keys, "--processes=2", "--out", tmp_path / "run")
    (tmp_path / "g.py").unlink()
    command("sim", tmp_path / "run", "--out", tmp_path / "sim")
    assert table(tmp_path / "run/trajectory.csv") == table(tmp_path / "sim/trajectory.csv")

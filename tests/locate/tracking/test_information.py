import numpy as np
import pytest

import phimesh
from phimesh.lab.results.notes import notes
from phimesh.lab.sim.driver import Simulation
from tests.building import built_from
from tests.locate.ranges import CORNERS, HUDDLE, ranges


def errors(scenario, point):
    """The worst node's, in each round."""
    return np.linalg.norm(phimesh.simulate(scenario).x - point, axis=2).max(axis=1)


def walk(t):
    return 3 + 2 * np.sin(0.3 * t), 2.5 + 1.5 * np.sin(0.6 * t)


@pytest.mark.parametrize("point", [(6, 4), (3, 9), (20, 15), (-19.3, -5.4), (0, -3)])
def test_a_still_target_is_found_and_not_its_mirror_image(tmp_path, point):
    assert errors(ranges(tmp_path, HUDDLE, lambda t: point, 4), point)[300:].max() < 0.15


@pytest.mark.parametrize("point", [(6, 4), (3, 9)])
def test_noise_does_not_leave_a_node_on_the_mirror_image(tmp_path, point):
    scenario = ranges(tmp_path, HUDDLE, lambda t: point, 6, noise=0.15)
    assert errors(scenario, point)[400:].max() < 1.5


def test_a_hidden_target_is_lost_and_then_found_elsewhere(tmp_path):
    def path(t):
        return (6, 4) if t < 5 else None if t < 10 else (-12, -9)

    simulation = Simulation(
        built_from(ranges(tmp_path, HUDDLE, path, 19, noise=0.02)), lambda *_: None
    )
    seen = {}
    while simulation.t < 1900:
        simulation.step()
        seen[simulation.t] = [
            runner.node.estimate().to_json() for runner in simulation.runners.values()
        ]
    assert [{node["lost"] for node in seen[t]} for t in (490, 990, 1900)] == [
        {False},
        {True},
        {False},
    ]
    assert min(seen[990][0]["sd"]) > 3 * min(seen[490][0]["sd"])
    for runner in simulation.runners.values():
        assert np.linalg.norm(runner.node.method.x - (-12, -9)) < 0.5


def test_sensors_that_report_every_few_seconds(tmp_path):
    scenario = ranges(tmp_path, CORNERS, lambda t: (2, 3), 25, gap=5, noise=0.03)
    assert errors(scenario, (2, 3))[1200:].max() < 0.2


def test_three_dimensions(tmp_path):
    scenario = ranges(tmp_path, CORNERS, lambda t: (*walk(t), 1 + t / 20), 15, noise=0.02)
    assert scenario.dimension == 3
    assert phimesh.simulate(scenario).summary["worst_rmse"] < 0.15


def test_outliers_are_discounted(tmp_path):
    keys = {"faults": [{"kind": "sensor", "mode": "outlier", "size": 10, "start": 100}]}
    keys |= {"rate_hz": 25, "rounds": 450}
    scenario = ranges(tmp_path, CORNERS, walk, 18, noise=0.03, keys=keys)
    assert phimesh.simulate(scenario).summary["worst_rmse"] < 0.12


@pytest.mark.slow
def test_offsets_are_learnt_and_a_misplaced_sensor_stands_out(tmp_path):
    # With only the corners, a sensor and the one opposite would share the blame equally.
    room = CORNERS | {"e": (3, 0, 2), "f": (6, 2.5, 2), "g": (3, 5, 2), "h": (0, 2.5, 2)}
    scenario = ranges(tmp_path, room, walk, 40, offsets=dict.fromkeys(room, 0.2) | {"c": 0.5})
    nodes = phimesh.simulate(scenario.having({"rate_hz": 50, "rounds": 2000})).summary["nodes"]
    assert all(node["offset"] > 0.05 for node in nodes.values())
    medians = {name: node["residuals"][2] for name, node in nodes.items()}
    assert medians.pop("c") > max(medians.values()) + 0.1


def test_a_blocked_line_of_sight_does_not_drag_a_distant_fix(tmp_path):
    blocked = {"kind": "sensor", "mode": "bias", "size": 1.5, "nodes": ["a3"], "start": 1000}
    keys = {"faults": [blocked | {"stop": 1100}]}
    scenario = ranges(tmp_path, HUDDLE, lambda t: (3, 15), 12, noise=0.02, keys=keys)
    assert errors(scenario, (3, 15))[1000:].max() < 0.6


def test_huddled_sensors_hardly_learn_offsets_from_a_distant_target(tmp_path):
    scenario = ranges(tmp_path, HUDDLE, lambda t: (20, 30), 15, offsets={"a3": 0.2})
    nodes = (
        phimesh.simulate(scenario.having({"rate_hz": 20, "rounds": 300})).summary["nodes"].values()
    )
    assert max(abs(node["offset"]) for node in nodes) < 0.005


def test_linear_sensors(tmp_path):
    (tmp_path / "s.csv").write_text("sensor,c1,c2\na,1,0\nb,1,1\nc,0,-2\n")
    rows = "".join(f"{t},a,1\n{t},b,-1\n{t},c,4\n" for t in np.arange(30) / 10)
    (tmp_path / "r.csv").write_text(f"time,sensor,value\n{rows}")
    keys = {
        "problem": {"kind": "linear", "sensors": "s.csv", "readings": "r.csv"},
        "constraint": {"kind": "ball", "radius": 5},
        "method": {"name": "information"},
    }
    assert errors(phimesh.Scenario(keys, tmp_path), (1, -2))[-1] < 0.05


def test_it_asks_only_for_values_and_only_in_omega():
    def cost(node, t, x):
        assert (abs(x) <= 1).all()
        return (x[int(node) - 1] - 3) ** 2 / 2  # the best fit is outside

    keys = {
        "rounds": 100,
        "problem": {"kind": "python", "cost": cost, "dimension": 2},
        "constraint": {"kind": "box", "lower": -1, "upper": 1},
        "network": {"nodes": 2},
        "method": {"name": "information"},
    }
    result = phimesh.simulate(phimesh.Scenario(keys))
    assert not any(node["failures"] for node in result.summary["nodes"].values())
    np.testing.assert_allclose(result.x[-1], 1, atol=0.01)


@pytest.mark.slow
def test_fast_targets():
    assert (
        phimesh.simulate(phimesh.Scenario.load("fast", {"rounds": 1200})).summary["worst_rmse"]
        < 0.1
    )


@pytest.mark.long
def test_the_outdoor_recording_with_loss(recordings):
    keys = {"faults": [{"kind": "loss", "probability": 0.3}]}
    scenario = phimesh.Scenario.load(recordings / "uwb-outdoor.toml", keys)
    assert phimesh.simulate(scenario).summary["worst_rmse"] <= 0.5


def test_readings_that_are_far_too_long_are_corrected_or_else_pointed_out(tmp_path):
    scenario = ranges(tmp_path, CORNERS, walk, 13, offsets=dict.fromkeys(CORNERS, 4))
    assert phimesh.simulate(scenario).summary["worst_rmse"] < 0.25
    as_stated = scenario.having({"problem.calibrate": False})
    assert "Doubt in" in notes(phimesh.simulate(as_stated).summary)[-1]
    descent = scenario.having({"method.name": "zeroth-order"})
    assert "typically miss the estimate" in notes(phimesh.simulate(descent).summary)[-1]
    assert not notes(phimesh.simulate(ranges(tmp_path, CORNERS, walk, 13)).summary)

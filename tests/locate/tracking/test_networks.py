"""The tracker on networks that lose messages and nodes."""

import numpy as np
import pytest

import phimesh
from phimesh.lab.sim import single
from phimesh.locate.information import Information
from tests import chaos
from tests.building import built_from
from tests.locate.installations import SQUARE, Installation

EIGHT = SQUARE | {"e": (0.5, 0), "f": (1, 0.5), "g": (0.5, 1), "h": (0, 0.5)}
LOSS = {"kind": "loss", "probability": 0.3}


def test_one_tracker_for_all_gives_the_numbers_of_one_for_each_node(tmp_path, monkeypatch):
    def spoil(t, anchor, value):
        return None if 3 < t < 23 else value + 0.5

    scenario = Installation(seconds=26, tags=("blue", "red"), spoil=spoil).write(tmp_path)
    assert single.in_unison(built_from(scenario))
    together = phimesh.simulate(scenario)
    monkeypatch.setattr(single, "in_unison", lambda built: False)
    apart = phimesh.simulate(scenario)
    np.testing.assert_array_equal(apart.x, together.x)
    np.testing.assert_array_equal(apart.phi, together.phi)
    for key in ("messages", "sensors", "flagged"):
        assert apart.summary[key] == together.summary[key]


def during(start, stop, kind, **keys):
    return {"kind": kind, "start": 20 * start, "stop": 20 * stop, **keys}


@pytest.mark.slow
@pytest.mark.parametrize(
    "fault",
    [
        during(12, 22, "pause", nodes=["b"]),
        during(12, 22, "partition", groups=[["a", "b"], ["c", "d"]]),
        during(12, 22, "delay", rounds=50, jitter=20),
        during(12, 22, "loss", probability=0.9),
    ],
    ids=lambda fault: fault["kind"],
)
def test_old_news_is_not_taken_for_the_present(tmp_path, fault):
    outcome = Installation(seconds=30).track(tmp_path, {"faults": [fault]})
    assert outcome.misleading == 0 and outcome.summary["suspects"] == []
    assert outcome.rmse(26) < 0.15 and not outcome.flagged[outcome.time > 27].any()


@pytest.mark.long
@pytest.mark.parametrize("seed", range(2))
def test_random_faults_mislead_nobody(tmp_path, seed):
    assert chaos.tracking_failure(seed) is None


@pytest.mark.long
def test_the_last_four_of_twelve_nodes_carry_on(tmp_path):
    doomed = {f"x{k}": (k / 7, k % 2) for k in range(8)}
    crash = {"kind": "crash", "nodes": list(doomed), "start": 40}
    room = Installation(seconds=14, anchors=doomed | SQUARE)
    outcome = room.track(tmp_path, {"faults": [crash], "network.topology": "complete"})
    assert outcome.rmse(10) < 0.12 and not outcome.flagged.any()


@pytest.mark.slow
def test_sd_covers_the_turns_that_late_readings_cannot_yet_show(tmp_path):
    def shuttle(t):
        return 0.15 + abs(t / 4.5 % 1.4 - 0.7), 0.4

    room = Installation(seconds=18, path=shuttle)
    outcome = room.track(tmp_path, {"faults": [{"kind": "delay", "rounds": 10}]})
    assert outcome.misleading <= 0.02 and outcome.flagged.mean() < 0.5


def test_loss_and_delay(tmp_path):
    faults = [LOSS, {"kind": "delay", "rounds": 1, "jitter": 2}]
    room = Installation(seconds=30, spoil=lambda t, a, v: v + 0.75)
    outcome = room.track(tmp_path, {"faults": faults})
    assert outcome.rmse() < 0.2 and outcome.flagged.mean() < 0.05


@pytest.mark.slow
def test_dead_nodes_widen_sd_as_much_as_if_they_had_never_been_there(tmp_path):
    room = Installation(seconds=25, anchors=EIGHT)
    crash = {"kind": "crash", "nodes": list("efgh"), "start": 100}
    outcomes = (
        room.track(tmp_path),
        room.track(tmp_path, {"faults": [crash]}),
        room.but(anchors=SQUARE).track(tmp_path),
    )
    eight, half_dead, four = (np.median(o.sd[o.time > 18]) for o in outcomes)
    assert half_dead == pytest.approx(four, rel=0.1) and half_dead > 1.2 * eight


def test_too_few_nodes_are_noticed(tmp_path):
    crash = {"kind": "crash", "nodes": list("bcd"), "start": 60}
    outcome = Installation(seconds=13).track(tmp_path, {"faults": [crash]})
    assert outcome.share("too_few_sensors") == 1


def test_a_node_that_restarts_is_given_the_calibration(tmp_path):
    crash = {"kind": "crash", "nodes": ["b"], "start": 240, "stop": 280}
    room = Installation(seconds=18, spoil=lambda t, a, v: v + 0.75)
    outcome = room.track(tmp_path, {"faults": [crash]})
    assert outcome.error[outcome.time > 15].max() < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("size", [10, 1e6])
def test_lies_are_refused_whatever_their_size(tmp_path, size):
    lie = {"kind": "lie", "nodes": ["b"], "size": size, "probability": 0.2}
    outcome = Installation(seconds=20).track(
        tmp_path, {"faults": [lie | {"start": 240, "stop": 300}]}
    )
    assert outcome.rmse(10) < 0.15 and outcome.summary["messages"]["refused"]["implausible"]


def test_a_message_has_a_few_hundred_bytes(tmp_path):
    room = Installation(seconds=8, anchors=EIGHT, hz=10)
    messages = phimesh.simulate(room.write(tmp_path)).summary["messages"]
    assert messages["bytes"] / messages["sent"] < 400


def test_nodes_that_are_filtered_together_give_the_numbers_of_each_alone(tmp_path, monkeypatch):
    room = Installation(seconds=3, anchors=EIGHT, tags=("blue", "red"))
    scenario = room.write(tmp_path, {"faults": [LOSS | {"probability": 0.6}]})
    together = phimesh.simulate(scenario)
    monkeypatch.setattr(Information, "before_updates", lambda nodes: None)
    np.testing.assert_array_equal(phimesh.simulate(scenario).x, together.x)

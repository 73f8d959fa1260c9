"""The monitor's bookkeeping, fed by hand."""

import json

import msgpack
import pytest

import phimesh
from phimesh.observe.monitor import Monitor
from phimesh.results.record import Record
from phimesh.wire.status import Announcement


def watch(example, story):
    """The rounds that each node was scored for. A round of None is a node going offline."""
    record = Record(phimesh.Scenario.load(example, {"network": {"nodes": 6}})._built)
    monitor = Monitor(record, phimesh.Broker("mqtt://127.0.0.1"))
    x = [0.0] * record.scenario.problem.dimension
    for step in story:
        for node, t in step:
            state = msgpack.packb({"v": 1, "round": t, "phi": 1, "x": x})
            leaf, payload = ("status", b"") if t is None else ("state", state)
            monitor._on_message(f"phimesh/{example}/{node}/{leaf}", payload, False)
        monitor._score()
    return record.scorer.rounds_up.tolist()


def rounds(nodes, first, stop):
    return [[(node, t) for node in nodes] for t in range(first, stop)]


def test_a_wild_round_is_not_believed():
    assert watch("testbed", [[(1, 10**9)], *rounds("123456", 0, 5)]) == [5] * 6


def test_the_last_rounds_count_after_most_nodes_have_died():
    dead, done = ([(node, None) for node in nodes] for nodes in ("1234", "56"))
    story = [*rounds("123456", 0, 3), dead, *rounds("56", 3, 8), [(5, 8), (6, 8), *done]]
    assert watch("quartic", story) == [3, 3, 3, 3, 9, 9]


def monitor_of(example, keys=None):
    record = Record(phimesh.Scenario.load(example, keys)._built)
    return Monitor(record, phimesh.Broker("mqtt://127.0.0.1"))


@pytest.mark.parametrize(
    ("rewire", "level", "changes", "retained", "followed"),
    [
        (True, "new", {}, False, True),
        (False, "new", {}, False, False),
        (True, "new", {}, True, False),
        (True, "new", {"scenario": 1}, False, False),
        (True, "new", {"state": "offline"}, False, False),
        (True, "%6Eew", {}, False, False),
        (True, "new%0A", {}, False, False),
    ],
)
def test_only_a_running_node_of_a_network_that_rewires_is_followed(
    rewire, level, changes, retained, followed
):
    monitor = monitor_of("live", {"network.rewire": rewire})
    keys = {"state": "online", "scenario": monitor.record.scenario.fingerprint} | changes
    for payload in (b"{", Announcement(**keys).encode()):
        monitor._on_message(f"phimesh/live/{level}/status", payload, retained)
    assert list(monitor.up())[4:] == ["new"] * followed


def test_estimates_of_this_release_and_the_first_are_taken_and_others_counted():
    monitor = monitor_of("live")
    first = {"x": [1, 2], "round": 5, "time": 0.1, "sd": [1, 1], "lost": False, "offset": 0.5}
    ours = first | {"doubt": ["outside"], "noise": 0.1, "suspect": "stuck"}
    for estimate in (first, ours, ours | {"doubt": ["<b>"]}, 7, "doubt", {}):
        monitor._on_message("phimesh/live/door/estimate", json.dumps(estimate).encode(), False)
    assert monitor.tallies["door"] == {"offset": 0.5}
    assert monitor.record.sensing.estimates["door"].to_json() == ours
    assert monitor.refused == {"malformed": 4}

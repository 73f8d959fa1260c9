"""The monitor's bookkeeping, fed by hand."""

import json
import math
import time
import tracemalloc

import msgpack
import numpy as np
import pytest

import phimesh
from phimesh.deploy.observe.listener import without_overlap
from phimesh.deploy.observe.monitor import Monitor
from phimesh.deploy.observe.seam import Post, observers_for
from phimesh.engine.core.messages import State
from phimesh.engine.wire.status import Announcement
from phimesh.lab.results.record import Record
from phimesh.locate.results.sensing import sensing_of
from phimesh.locate.scenario import sensors_of
from tests.building import load_built
from tests.live import command, sets, summary, table, until


def watching(record):
    observers = observers_for(record.scenario, Post())
    return Monitor(record, phimesh.Broker("mqtt://127.0.0.1"), observers)


def watch(example, story):
    """The rounds that each node was scored for. A round of None is a node going offline."""
    record = Record(load_built(example, {"network": {"nodes": 6}}))
    monitor = watching(record)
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


def test_no_reading_is_subscribed_to_twice():
    assert without_overlap(["d/+/hall", "d/+/+", "d/kim/hall", "s/1", "s/1"]) == ["d/+/+", "s/1"]
    assert without_overlap(["d/+", "d/#"]) == ["d/#"]


def test_a_wild_round_is_not_believed():
    assert watch("testbed", [[(1, 10**9)], *rounds("123456", 0, 5)]) == [5] * 6


def test_the_last_rounds_count_after_most_nodes_have_died():
    dead, done = ([(node, None) for node in nodes] for nodes in ("1234", "56"))
    story = [*rounds("123456", 0, 3), dead, *rounds("56", 3, 8), [(5, 8), (6, 8), *done]]
    assert watch("quartic", story) == [3, 3, 3, 3, 9, 9]


def monitor_of(example, keys=None):
    record = Record(load_built(example, keys))
    return watching(record)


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
    assert monitor.watched.observers[0].tallies()["door"]["offset"] == 0.5
    assert sensing_of(monitor.record).estimates["door"].to_json().items() >= ours.items()
    assert monitor.refused == {"malformed": 4}


def feed(monitor, first, stop, run):
    for t in range(first, stop):
        for node in monitor.record.nodes:
            state = State(t, 1.0, np.full(2, float(run)), incarnation=run)
            payload = monitor.record.scenario.codec.encode(state)
            monitor._on_message(f"phimesh/custom/{node}/state", payload, False)
        monitor._score()


def test_nodes_are_not_down_because_the_monitor_was_held_up(monkeypatch):
    now = 0.0
    monkeypatch.setattr(time, "monotonic", lambda: now)
    monitor = monitor_of("custom")
    monitor._lateness.woke(now)
    feed(monitor, 0, 2, 1)
    now += 9
    assert all(monitor.up().values())
    for _ in range(6):
        monitor._lateness.woke(now)
        now += 0.25
    assert not any(monitor.up().values())


@pytest.mark.slow
@pytest.mark.parametrize("timing", ["clocked", "lockstep"])
def test_each_run_of_a_network_that_starts_again_gets_a_folder(tmp_path, timing):
    keys = {"rounds": 50, "mixing.kind": "plain", "timing": timing, "network.nodes": 3}
    scenario = load_built("custom", keys | {"expect.invariants": True})
    monitor = watching(Record(scenario, tmp_path))
    lengths = {tmp_path: 30, tmp_path / "restart-1": 8, tmp_path / "restart-2": 50}
    for run, length in enumerate(lengths.values(), 1):
        feed(monitor, 0, length, run)
    assert monitor.close()["expect"]["invariants"]["passed"] and "invariants" in monitor.failed
    for run, (folder, length) in enumerate(lengths.items(), 1):
        assert summary(folder)["rounds"] == length
        assert {float(row["x1"]) for row in table(folder / "trajectory.csv")} == {run}
    Record(scenario, tmp_path, force=True)
    assert not list(tmp_path.glob("restart-*"))


def test_it_does_not_grow_while_the_network_is_down():
    monitor = monitor_of("custom", {"network.nodes": 3})
    feed(monitor, 0, 3, 1)
    tracemalloc.start()
    for _ in range(2000):
        monitor._score()
    grown, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert grown < 30_000  # an empty array each time would be 300,000


@pytest.mark.slow
def test_it_outlasts_a_restart_and_exits_3_on_a_failed_expectation(tmp_path, start, private_broker):
    keys = sets(rounds=10**9, timing="clocked", network__nodes=3, expect__consensus_error=0)
    options, out = ("custom", *keys, "--broker", private_broker.address), tmp_path / "out"
    monitor = start("monitor", *options, "--out", out)
    for folder in out, out / "restart-1":
        nodes, path = (
            start("node", *options, "--id=1", "--id=2", "--id=3"),
            folder / "trajectory.csv",
        )
        until(lambda path=path: path.exists() and len(table(path)) > 150)
        nodes.terminate()
        nodes.ends()
    monitor.terminate()
    monitor.ends(3)
    assert summary(out)["rounds"] >= 50 <= summary(out / "restart-1")["rounds"]


@pytest.mark.slow
def test_the_folder_of_live_sensors_replays(tmp_path, start, private_broker, spy):
    scenario, out = load_built("live"), tmp_path / "out"
    options = "--out", out, "--record", tmp_path / "all.csv", "--broker", private_broker.address
    process = start("run", "live", *options, "--processes=1")

    def publish():
        for node, row in sensors_of(scenario).items():
            centimetres = 100 * math.dist(row.coordinates, [2, 1, 1])
            spy.publish(f"tele/{node}/SENSOR", json.dumps({"SR04": {"Distance": centimetres}}))
        files = out / "readings.csv", out / "trajectory.csv"
        return all(file.exists() and len(table(file)) > 200 for file in files)

    until(publish)
    process.terminate()
    process.ends()
    assert len(table(tmp_path / "all.csv")) == len(table(out / "readings.csv"))
    command("sim", out, "--out", tmp_path / "again")
    replayed = phimesh.simulate(phimesh.Scenario.load(out))
    assert summary(tmp_path / "again")["rounds"] == replayed.summary["rounds"]
    np.testing.assert_allclose(replayed.x[-1], [[2, 1]] * 4, atol=0.1)

"""Each kind of fault does what it says."""

from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest

import phimesh
from phimesh.engine.core.messages import State
from phimesh.engine.faults.links import Channel
from phimesh.engine.protocol.absences import ground_of
from phimesh.engine.protocol.orders import parse_fault
from phimesh.lab.sim.driver import Simulation
from tests import centres
from tests.building import built_from


def fates(delivery=1.0, link=("1", "2"), **keys):
    channel = Channel(link, delivery, replace(ground_of(built_from(centres.scenario())), seed=0))
    channel.expose({"0": parse_fault(keys)} if keys else {})
    return [channel.carry(State(t, 1.0, np.zeros(2))) for t in range(20_000)]


def run(*faults, **keys):
    return phimesh.simulate(centres.scenario(rounds=300, faults=faults, **keys))


@pytest.mark.parametrize(("burst", "length"), [(None, 1 / 0.7), (8, 8)])
def test_loss_has_its_rate_and_its_bursts(burst, length):
    lost = [fate.lost for fate in fates(kind="loss", probability=0.3, burst=burst)]
    assert np.mean(lost) == pytest.approx(0.3, abs=0.03)
    assert np.mean([len(list(run)) for gone, run in groupby(lost) if gone]) == pytest.approx(
        length, rel=0.1
    )


def test_a_link_obeys_its_delivery():
    assert np.mean([not fate.lost for fate in fates(delivery=0.6)]) == pytest.approx(0.6, abs=0.02)


def test_jitter_spreads_the_delay():
    assert {fate.delay for fate in fates(kind="delay", rounds=2, jitter=2)} == {2, 3, 4}


def test_a_one_way_partition_cuts_one_way():
    fault = parse_fault({"kind": "partition", "groups": [[1], [2]], "one_way": True})
    assert fault.covers(("1", "2"))
    assert not fault.covers(("2", "1"))


@pytest.mark.parametrize(
    ("kind", "reasons"),
    [
        ("duplicate", {"replayed"}),
        ("garbage", {"malformed", "oversized", "version", "dimension", "non_finite"}),
    ],
)
def test_junk_is_counted_by_reason_and_changes_nothing(kind, reasons):
    result = run({"kind": kind, "probability": 0.3})
    assert set(result.summary["messages"]["refused"]) == reasons
    np.testing.assert_array_equal(result.x, run().x)


@pytest.mark.parametrize("kind", ["crash", "pause"])
def test_a_crash_begins_from_a_neighbour_and_a_pause_remembers(kind):
    result = run({"kind": kind, "nodes": [3], "start": 100, "stop": 200})
    assert np.flatnonzero(np.isnan(result.phi[:, 2])).tolist() == list(range(100, 200))
    # Nodes 1 and 2 send to node 3, and node 1 does so in odd rounds.
    expected = result.x[199, 0] if kind == "crash" else run().x[100, 2]
    np.testing.assert_array_equal(result.x[200, 2], expected)


def test_without_a_broker_a_node_keeps_all_of_its_phi():
    phi = run({"kind": "broker", "start": 100, "stop": 200}, mixing={"leak": 0}).phi
    np.testing.assert_allclose(phi[200], phi[100])


@pytest.mark.parametrize(("drift", "offset"), [(-0.2, 0), (0.05, 0), (0, 1e6), (0, -1)])
def test_clocks_stay_together_and_a_wild_one_drags_nobody(drift, offset):
    fault = {"kind": "clock", "nodes": [3], "start": 200, "drift": drift, "offset": offset}
    simulation = Simulation(
        built_from(centres.scenario(timing="clocked", faults=[fault])), lambda *_: None
    )
    for _ in range(600):
        simulation.step()
    rounds = [runner.node.count.round for runner in simulation.runners.values()]
    assert np.ptp(rounds) <= 8
    assert 595 <= min(rounds) <= max(rounds) <= 601 + 400 * max(drift, 0)


@pytest.mark.parametrize(("mode", "moved"), [("silent", 0), ("stuck", 0), ("bias", 2)])
def test_sensor_faults(mode, moved):
    keys = {
        "rounds": 300,
        "problem": {
            "kind": "targets",
            "amplitude": [1],
            "frequency": [1],
            "phase": [0],
            "sensors": [[1, 0]],
        },
        "network": {"nodes": 1},
        "method": {"name": "subgradient", "step": 1, "schedule": "constant"},
        "faults": [{"kind": "sensor", "mode": mode, "size": 2, "start": 101}],
    }
    x = phimesh.simulate(phimesh.Scenario.load("targets", keys)).x[-1, 0, 0]
    assert x == pytest.approx(np.sin(2.98) + moved if moved else np.sin(1.0))


def test_recovery_is_timed():
    fault = {"kind": "partition", "groups": [[1, 2, 3, 4]], "start": 600, "stop": 900}
    result = phimesh.simulate(centres.scenario(rounds=1500, faults=[fault]))
    assert 0 < result.summary["faults"][0]["recovery_seconds"] < 0.1


def test_messages_that_outlast_their_delay_raise_no_warning(caplog):
    faults = [{"kind": "delay", "rounds": 5, "jitter": 10, "stop": 40}]
    result = phimesh.simulate(phimesh.Scenario.load("demo", {"rounds": 80, "faults": faults}))
    assert result.summary["messages"]["refused"]["replayed"] and not caplog.text


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"kind": "sensor", "mode": "stuck"}, "sensor mode=stuck"),
        ({"kind": "sensor", "mode": "bias"}, "sensor mode=bias size=1.0"),
        ({"kind": "sensor", "mode": "outlier"}, "sensor mode=outlier size=1.0 probability=0.05"),
        ({"kind": "delay", "rounds": 2}, "delay rounds=2"),
        ({"kind": "clock", "nodes": [1], "drift": 0.1}, "clock nodes=[1] drift=0.1"),
        ({"kind": "partition", "groups": [[1]]}, "partition groups=[[1]]"),
        ({"kind": "loss", "probability": 0}, "loss probability=0.0"),
        ({"kind": "loss", "probability": 1, "links": []}, "loss links=[] probability=1.0"),
    ],
)
def test_a_description_has_only_the_keys_that_apply(fault, words):
    result = phimesh.simulate(phimesh.Scenario.load("demo", {"rounds": 2, "faults": [fault]}))
    assert result.summary["faults"][0]["description"] == words

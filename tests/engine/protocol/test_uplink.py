"""A slow line to the broker, and the round trip that shows it."""

import pytest

import phimesh
from tests.virtual import Lab, story


def network(**keys):
    usual = {"timing": "clocked", "rate_hz": 10.0, "network.nodes": 3, "control": True}
    return phimesh.Scenario.load("custom", usual | keys)


def mean_trip(lab, node):
    buckets, seconds = lab[node].agent.tally()["round_trips"]
    return seconds / buckets[-1][1]


@story
async def test_a_delay_shows_twice_in_that_nodes_round_trip_and_loses_nothing():
    lab = Lab(network(faults=[{"kind": "uplink", "nodes": [2], "milliseconds": 200}])).start()
    await lab.reach(100)
    assert mean_trip(lab, 2) == pytest.approx(0.4, abs=0.01) and mean_trip(lab, 1) < 0.01
    assert lab[1].agent.tally()["lost"] == 0 and lab.node(1).health.is_responsive("2")


@story
async def test_a_thin_line_carries_no_more_than_its_speed_until_it_is_cleared():
    lab = Lab(network()).start()
    await lab.reach(10)
    lab.order(id="thin", action="inject", fault={"kind": "uplink", "nodes": [2], "kbps": 8})
    await lab.wait(0.5)
    before = lab[2].agent.tally()["bytes"]["received"]
    await lab.wait(10)
    assert 2000 < lab[2].agent.tally()["bytes"]["received"] - before < 10_000
    lab.order(id="stop", action="clear")
    await lab.wait(0.5)
    received = [lab[node].agent.tally()["bytes"]["received"] for node in (1, 2)]
    assert received[1] == pytest.approx(received[0], rel=0.2)


def test_lockstep_only_takes_longer_and_the_other_engine_says_that_it_does_nothing(caplog):
    fault = {"kind": "uplink", "nodes": [2], "milliseconds": 30, "jitter": 20, "kbps": 500}
    slow = network(timing="lockstep", rounds=30, faults=[fault])
    assert (phimesh.simulate(slow, engine="agents").x == phimesh.simulate(slow).x).all()
    assert "--engine agents" in caplog.text

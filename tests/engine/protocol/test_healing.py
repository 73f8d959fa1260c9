"""Wild numbers and frozen nodes."""

import numpy as np
import pytest

import phimesh
from tests import centres
from tests.engine.protocol.scenarios import clocked_centres, clocked_ring, optimum, ring
from tests.virtual import Lab, story

ALL = "12345678"


def next_message(lab, node, error, **fields):
    """What the node will send next, with `error` added to its totals."""
    last = lab.last_state(node)
    total = (np.array(last["sum"]) + error).tolist()
    ahead = {key: last[key] + 1 for key in ("round", "age", "count")}
    return last | ahead | {"sum": total} | fields


@pytest.mark.parametrize(
    ("error", "reason"),
    [
        ([1e50] * 3, "implausible"),
        ([0.1, 1e5, 0], "implausible"),
        ([0, 0, 1e5], "implausible"),
        ([300, 0, 0], "implausible"),
        ([2, 0, 0], "implausible"),
        ([-5, 0, 0], "malformed"),
    ],
)
@pytest.mark.parametrize("constraint", [{"kind": "ball", "radius": 10}, {"kind": "none"}])
@story
async def test_a_share_that_cannot_be_true_is_refused_and_changes_nothing(
    error, reason, constraint, caplog
):
    labs = [Lab(clocked_ring(3, 1, constraint=constraint)).start() for _ in range(2)]
    await labs[0].reach(20)
    labs[0].publish(1, "state", next_message(labs[0], 1, error))
    await labs[0].reach(40)
    assert labs[0].refused(2) == {reason: 1}
    assert "dropped a message from node 1" in caplog.text
    np.testing.assert_allclose(*(lab.rows["2"][35].x for lab in labs), rtol=1e-9)


@pytest.mark.parametrize("forged", [{"count": 10**6}, {"count": 30, "sum": [9.0, 0.0, 0.0]}])
@story
async def test_a_forgery_that_was_believed_is_overruled_by_the_true_messages(forged):
    lab = Lab(clocked_ring(3, 1)).start()
    await lab.reach(20)
    lab.publish(1, "state", next_message(lab, 1, 0, **forged))
    await lab.reach(45)
    refused, accepted = dict(lab.refused(2)), lab[2].agent.runner.counts["accepted"]
    await lab.reach(55)
    assert refused and lab.refused(2) == refused
    assert lab[2].agent.runner.counts["accepted"] >= accepted + 9


@story
async def test_a_sender_that_keeps_lying_is_a_dead_link_until_it_stops():
    lab = Lab(clocked_ring()).start()
    await lab.reach(20)
    lab.order(id="a", action="inject", fault={"kind": "lie", "nodes": [1], "probability": 1})
    await lab.wait(1)
    assert (await lab.status(2))["deaf"] == ["1"] and lab.largest_phi() < 2
    lab.order(id="b", action="clear")
    await lab.wait(0.5)
    assert (await lab.status(2))["deaf"] == [] and 3 < lab.total_phi("1234") < 4.2


@pytest.mark.parametrize("mixing", ["robust", "plain"])
def test_lies_are_counted_by_reason_and_their_sender_is_named(mixing, caplog):
    faults = [{"kind": "lie", "nodes": [3], "probability": 0.2, "start": 100, "stop": 130}]
    result = phimesh.simulate(centres.scenario(rounds=200, faults=faults, mixing={"kind": mixing}))
    assert result.summary["messages"]["refused"].keys() == {"implausible"}
    assert result.phi.max() < 4 and "a message from node 3" in caplog.text


@story
async def test_a_frozen_node_is_noticed_within_a_second_and_its_senders_take_their_phi_back():
    lab, others = Lab(clocked_centres()).start(), ALL.replace("3", "")
    await lab.reach(300)
    lab[3].freeze()
    await lab.wait(1.05)
    assert not lab.node(2).health.can_receive("3") and lab.node(2).health.is_up("3")
    await lab.wait(3)
    assert 5.5 < lab.total_phi(others) < 8.5
    assert await lab.mean_error(others, optimum(others), 1) < 0.5
    lab[3].thaw()
    await lab.wait(2)
    # What was taken back is not taken again, though it was waiting for node 3 to read.
    assert 6.5 < lab.total_phi(ALL) < 9 and lab.largest_phi() < 5


@story
async def test_a_node_repays_the_phi_that_both_it_and_its_sender_have_taken():
    lab = Lab(clocked_ring(3, 1, mixing={"leak": 0})).start()
    await lab.reach(50)
    lab.node(1).mixer.confirm("2")
    await lab.wait(0.1)
    lab.node(1).suspect("2")  # wrongly: node 2 has had all of it
    await lab.wait(0.05)
    assert lab.rows["1"][-1].recalled["2"] > 0.5
    await lab.reach(120)
    assert sum(lab.rows[name][110].phi for name in "123") == pytest.approx(3)


@pytest.mark.parametrize(
    "fault", [{"kind": "loss", "probability": 0.9}, {"kind": "delay", "rounds": 80}]
)
@story
async def test_a_lossy_or_slow_link_is_not_taken_for_a_frozen_node(fault):
    lab = Lab(clocked_ring(faults=[fault])).start()
    await lab.reach(150)
    assert not any(row.recalled for rows in lab.rows.values() for row in rows)


@story
async def test_a_status_that_is_not_renewed_runs_out_with_no_will():
    lab = Lab(clocked_ring()).start(1)
    await lab.reach(5)
    lab.publish(2, "status", {"state": "online", "run": 7, "lease": 4})
    await lab.wait(3.5)
    assert lab.node(1).health.can_receive("2")  # as it promised no heartbeat
    await lab.wait(1)
    assert not lab.node(1).health.is_up("2")


@story
async def test_lockstep_goes_on_without_a_frozen_node_and_takes_it_back(caplog):
    lab = Lab(ring(network={"patience": 3})).start()
    await lab.reach(60)
    lab[3].freeze()
    await lab.wait(2.5)
    assert lab.round(1) < 75
    await lab.reach(300)
    assert "going on without node 3" in caplog.text and lab.total_phi("124") > 2
    lab[3].thaw()
    await lab.reach(400, 3)
    assert abs(lab.round(1) - lab.round(3)) < 5


@story
async def test_a_freeze_that_is_acted_out_is_silent_until_its_late_will():
    lab = Lab(clocked_ring()).start()
    await lab.reach(20)
    lab.order(id="a", action="inject", fault={"kind": "freeze", "nodes": [3]})
    await lab.wait(7)
    assert lab.round(3) < 25 and "3" in lab.node(2).health.suspects
    assert (await lab.status(3))["state"] == "online"
    await lab.wait(1)
    assert (await lab.status(3))["state"] == "offline"
    lab.order(id="b", action="clear")
    await lab.wait(0.2)
    assert lab.node(2).health.can_receive("3") and abs(lab.round(3) - lab.round(2)) <= 2


@pytest.mark.parametrize("engine", ["rounds", "agents"])
def test_a_scheduled_freeze_leaves_the_others_at_their_own_optimum(engine):
    faults = [{"kind": "freeze", "nodes": [3], "start": 50, "stop": 450}]
    result = phimesh.simulate(clocked_ring(rounds=480, faults=faults), engine=engine)
    assert np.isnan(result.phi[50:450, 2]).all() and not np.isnan(result.phi[460:]).any()
    away = np.linalg.norm(result.x[400:450, [0, 1, 3]] - optimum("124"), axis=2)
    assert away.mean() < 0.5 and np.nansum(result.phi[400]) > 2.3


@pytest.mark.parametrize("engine", ["rounds", "agents"])
def test_a_node_that_restarts_begins_from_its_neighbours(engine):
    faults = [{"kind": "crash", "nodes": [3], "start": 300, "stop": 400}]
    scenario = phimesh.Scenario.load("demo", {"rounds": 450, "faults": faults})
    x = phimesh.simulate(scenario, engine=engine).x[400:]
    assert np.linalg.norm(x - np.median(x, axis=1)[:, None], axis=2).max() < 0.4


def test_a_node_that_has_heard_nothing_gives_nothing_and_then_takes_what_it_hears():
    faults = [{"kind": "crash", "nodes": [2, 3], "start": 300, "stop": 320}]
    far = {"kind": "box", "lower": -10, "upper": 90}
    method = {"name": "zeroth-order", "schedule": "constant", "step": 0.03}
    x = phimesh.simulate(ring(4, 1, rounds=340, faults=faults, constraint=far, method=method)).x
    assert x[320, 2].tolist() == [40, 40]
    assert np.abs(x[320:, [0, 1, 3]]).max() < 6 and np.abs(x[325:, 2]).max() < 6

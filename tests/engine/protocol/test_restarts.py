"""Nodes that start late, start again, or start twice."""

import numpy as np
import pytest

import phimesh
from tests.engine.protocol.scenarios import clocked_ring, ring
from tests.virtual import Lab, story


@pytest.mark.parametrize(("degree", "victims"), [(3, "12"), (2, "123"), (1, "23")])
@story
async def test_neighbours_that_restart_together_in_lockstep_join_at_the_networks_round(
    degree, victims
):
    lab = Lab(ring(5, degree), seed=degree).start()
    await lab.reach(400, 5)
    for name in victims:
        lab[name].kill()
    agreed = lab.x("45").mean(axis=0)
    before = {name: len(lab.rows[name]) for name in lab.rows}
    lab.start(*victims)
    await lab.until(lambda: all(len(lab.rows[n]) > before[n] + 60 for n in victims))
    assert lab.largest_phi() < 3 and not any(lab.refused(name) for name in "12345")
    for name in victims:
        assert all(row.round > 390 for row in lab.rows[name][before[name] :])
    for name in "45":  # and they do not pull the others towards the centre of Ω
        assert max(np.linalg.norm(row.x - agreed) for row in lab.rows[name][before[name] :]) < 0.7


@story
async def test_a_late_lockstep_node_leaves_what_its_last_life_took():
    lab = Lab(ring(3, 2, mixing={"leak": 0})).start()
    await lab.reach(30)
    lab[2].kill()
    lab.start(2)
    await lab.until(lambda: lab.round(2) > 80)
    assert lab.total_phi("123") < 3.5


@story
async def test_a_clocked_newcomer_listens_for_the_round_and_the_decision():
    lab = Lab(clocked_ring(method={"schedule": "constant", "step": 0.01, "start": [9, 9]}))
    lab.start(1, 2, 3)
    await lab.reach(400)
    lab.start(4)
    await lab.until(lambda: lab.rows["4"])
    first = lab.rows["4"][0]
    assert abs(first.round - lab.round(1)) <= 3
    assert np.linalg.norm(first.x - lab.x("123").mean(axis=0)) < 0.4
    await lab.wait(0.3)
    assert 3.2 < lab.total_phi("1234") < 4.1


@story
async def test_a_newcomer_that_must_wait_is_given_nothing_meanwhile():
    lab = Lab(clocked_ring(mixing={"leak": 0})).start()
    await lab.reach(50)
    lab[4].connection.stall(True)
    lab[4].kill()
    lab.start(4)  # it finds its old status still retained, and waits for an objection
    await lab.wait(0.9)
    assert lab[4].agent.runner.counts["rounds"] == 0
    assert lab.total_phi("123") > 2.4


@story
async def test_all_that_a_restarted_sender_gives_is_taken_though_its_first_messages_are_lost():
    lab = Lab(clocked_ring(2, 1, mixing={"leak": 0})).start()
    await lab.reach(50)
    lab[1].kill()
    await lab.wait(0.01)
    lab.start(1)
    lab.order(id="a", action="inject", fault={"kind": "loss", "probability": 1, "links": [[1, 2]]})
    await lab.wait(0.4)
    expected = lab.total_phi("12") + lab.rows["1"][-1].totals.offered[0]
    assert lab.rows["1"][-1].totals.offered[0] > 0.5
    lab.order(id="b", action="clear")
    await lab.wait(0.5)
    assert lab.total_phi("12") == pytest.approx(expected, abs=0.4)


@story
async def test_a_late_will_does_not_take_a_restarted_node_down():
    lab = Lab(clocked_ring()).start()
    await lab.reach(20)
    lab[3].connection.stall(True)
    lab[3].kill()
    lab.start(3)
    await lab.wait(2)
    for _ in range(6000):  # the old connection's keep-alive runs out in this time
        assert lab.node(2).health.is_up("3")
        await lab.wait(0.001)
    assert (await lab.status(3))["state"] == "online"


@story
async def test_a_node_denies_a_late_will_of_its_last_life_at_once():
    lab = Lab(clocked_ring(1)).start()
    await lab.reach(2)
    lab.publish(1, "status", {"state": "offline", "process": 5}, retain=True)
    await lab.wait(0.01)
    assert (await lab.status(1))["state"] == "online"


@story
async def test_a_message_from_a_life_that_no_status_announced_is_refused():
    lab = Lab(clocked_ring()).start(1, 2)
    await lab.reach(20)
    forged = lab.last_state(2) | {"run": 5, "count": 1, "round": 22, "sum": [0.1, 0.0, 0.0]}
    lab.publish(4, "state", forged)  # node 4 has no status
    await lab.wait(0.01)
    assert lab.refused(1) == {"replayed": 1}
    lab.publish(1, "state", forged)  # and node 1's names another life
    await lab.wait(0.01)
    assert lab.refused(2) == {"replayed": 2}


@story
async def test_the_newer_of_two_copies_stops(caplog):
    lab = Lab(clocked_ring()).start(1)
    await lab.reach(10)
    first = lab[1]
    lab.start(1)
    with pytest.raises(phimesh.RunError, match="node 1 is already running"):
        await lab.wait(2)
    lab.processes["1"] = first
    assert "a second copy of node 1" in caplog.text
    status = await lab.status(1)
    assert (status["state"], status["run"]) == ("online", first.agent.runner.node.incarnation)


@story
async def test_the_last_word_of_a_killed_copy_does_not_stop_its_successor():
    lab = Lab(clocked_ring()).start()
    await lab.reach(10)
    last_word = await lab.status(1)
    lab[1].kill()
    await lab.wait(0.1)
    lab.start(1)
    await lab.wait(0.1)
    lab.publish(1, "status", last_word)
    lab.publish(1, "status", {**last_word, "state": "offline"})
    await lab.wait(3)
    status = await lab.status(1)
    assert (status["state"], status["run"]) == ("online", lab.node(1).incarnation)


@story
async def test_lockstep_waits_for_all_to_begin_and_says_for_whom(caplog):
    lab = Lab(ring()).start(1, 2, 3)
    await lab.wait(10)
    assert not lab.rows["1"] and "waiting for these neighbours, which are offline: 4" in caplog.text
    lab.start(4)
    await lab.reach(5)
    assert [row.round for row in lab.rows["4"][:3]] == [0, 1, 2]


@pytest.mark.parametrize("sent", [10**8, 300])
@story
async def test_one_wild_round_does_not_move_a_lockstep_node(sent):
    lab = Lab(ring()).start()
    await lab.reach(80)
    for _ in range(5):
        lab.publish(1, "state", lab.last_state(1) | {"round": sent})
    await lab.reach(120, 2)
    assert [row.round for row in lab.rows["2"][:120]] == list(range(120))
    assert lab.refused(2) == {"round": 5}


@story
async def test_an_unplugged_lockstep_node_waits_and_then_jumps_to_the_networks_round():
    lab = Lab(ring(3, 2, network={"patience": 2})).start()
    await lab.reach(80)
    lab.world.broker.stop()  # so that nothing is left waiting for node 3
    lab[3].connection.stall(True)
    lab.world.broker.start()
    await lab.reach(300)
    assert lab.round(3) < 85  # it does not take its own silence for that of its neighbours
    lab[3].connection.stall(False)
    await lab.reach(330, 3)
    assert len(lab.rows["3"]) < 200


@story
async def test_lockstep_mends_the_messages_that_an_outage_lost(caplog):
    lab = Lab(ring()).start()
    await lab.reach(50)
    lab.world.broker.stop()
    await lab.wait(20)
    lab.world.broker.start()
    await lab.reach(100)
    assert "going on without" not in caplog.text
    assert all([row.round for row in rows[:95]] == list(range(95)) for rows in lab.rows.values())


@pytest.mark.parametrize("engine", ["rounds", "agents"])
def test_nodes_that_all_restart_together_do_not_wait_for_each_other_for_ever(engine):
    faults = [{"kind": "crash", "start": 10, "stop": 20}]
    method = {"schedule": "constant", "step": 0.03}
    x = phimesh.simulate(ring(rounds=100, faults=faults, method=method), engine=engine).x
    assert np.ptp(x[-1], axis=0).max() < 1.5


def test_a_stale_decision_is_not_begun_from():
    faults = [
        {"kind": "crash", "nodes": [2], "start": 50, "stop": 150},
        {"kind": "loss", "probability": 1, "start": 60},
    ]
    assert phimesh.simulate(ring(rounds=151, faults=faults)).x[150, 1].tolist() == [0, 0]


@story
async def test_a_lockstep_node_that_is_due_back_is_waited_for():
    lab = Lab(ring(faults=[{"kind": "crash", "nodes": [3], "start": 20, "stop": 30}])).start()
    await lab.until(lambda: lab[3].agent.runner.down, step=1e-4)
    lab[3].kill()
    await lab.wait(10)
    assert lab.round(4) == 30
    await lab.reach(50, 4)


@story
async def test_a_node_that_stops_says_goodbye():
    lab = Lab(clocked_ring()).start()
    await lab.reach(5)
    lab[3].task.cancel()
    await lab.wait(0.01)
    assert not lab.node(2).health.is_up("3")


@story
async def test_a_node_that_died_during_an_outage_is_given_nothing_after_it():
    lab = Lab(clocked_ring()).start()
    await lab.reach(5)
    lab.world.broker.stop()
    lab[3].kill()
    await lab.wait(0.02)
    lab.world.broker.start()
    await lab.until(lambda: lab[2].connection.connects == 2)
    assert not lab.node(2).health.is_up("3")


@story
async def test_retained_states_and_orders_are_not_taken():
    lab = Lab(clocked_ring(2, 1, mixing={"kind": "plain"}))
    await lab.wait(0.01)
    lab.publish(2, "state", {"v": 1, "round": 0, "phi": 1, "x": [9, 9]}, retain=True)
    lab.order(id="a", action="inject", fault={"kind": "pause"}, retain=True)
    await lab.wait(0.01)
    await lab.start(1).reach(5)
    assert lab.refused(1) == {"replayed": 1} and not lab[1].agent.runner.down

import numpy as np
import pytest

import phimesh
from phimesh.engine.protocol.membership import DAMPING_SECONDS
from phimesh.engine.scenario import wiring
from tests import centres
from tests.engine.protocol.scenarios import clocked_ring, optimum
from tests.virtual import Lab, story


def rewiring(nodes=4, degree=1, **keys):
    return clocked_ring(nodes, degree, network={"rewire": True}, **keys)


def members(lab, name):
    return "".join(lab.node(name).health.network.nodes)


@pytest.mark.parametrize("engine", ["rounds", "agents"])
@pytest.mark.parametrize(("topology", "dead"), [("ring", "25"), ("exponential", "235")])
def test_the_nodes_that_are_left_find_their_own_optimum(engine, topology, dead):
    scenario = centres.scenario(
        rounds=700,
        timing="clocked",
        network={"nodes": 6, "topology": topology, "rewire": True},
        method={"schedule": "constant", "step": 0.01},
        faults=[{"kind": "crash", "nodes": list(dead), "start": 50}],
    )
    worst, bias = centres.worst_and_bias(phimesh.simulate(scenario, engine=engine))
    assert worst < 0.6 and bias < 0.4


@pytest.mark.parametrize("engine", ["rounds", "agents"])
def test_a_node_that_joins_begins_where_the_others_are(engine):
    faults = [{"kind": "join", "nodes": [2], "start": 200, "stop": 260}]
    method = {"schedule": "constant", "step": 0.02, "start": [9, 9]}
    result = phimesh.simulate(rewiring(rounds=280, faults=faults, method=method), engine=engine)
    assert np.flatnonzero(~np.isnan(result.phi[:, 1])).tolist() == list(range(200, 260))
    assert np.linalg.norm(result.x[200, 1] - result.x[200, 0]) < 0.5
    assert np.ptp(result.x[250], axis=0).max() < 1.2


@story
async def test_a_node_that_the_others_do_not_name_joins_them():
    lab = Lab(rewiring(3)).start()
    await lab.reach(100)
    lab.start(7, scenario=rewiring([1, 2, 3, 7]))
    await lab.wait(0.5)
    assert {members(lab, name) for name in "1237"} == {"1237"}
    assert lab.node(1).method.setting.nodes == 4 and (await lab.status(1))["hears"] == ["7"]
    await lab.reach(600)
    assert await lab.mean_error("1237", optimum("1237"), 1) < 0.45


@story
async def test_a_frozen_node_is_wired_out_long_before_its_will_and_in_again_when_it_thaws():
    lab = Lab(rewiring()).start()
    await lab.reach(50)
    lab[2].freeze()
    await lab.wait(1.1)
    assert {members(lab, name) for name in "134"} == {"134"}
    await lab.wait(DAMPING_SECONDS)
    lab[2].thaw()
    await lab.wait(0.5)
    assert {members(lab, name) for name in "1234"} == {"1234"}
    assert 3 < lab.total_phi("1234") < 6


@story
async def test_a_flapping_node_does_not_keep_the_network_rebuilding():
    lab = Lab(rewiring()).start()
    await lab.reach(50)
    generation = lab.rows["1"][-1].generation
    for _ in range(8):
        lab[2].kill()
        await lab.wait(0.2)
        lab.start(2)
        await lab.wait(0.5)
    assert lab.rows["1"][-1].generation == generation + 1 and members(lab, 1) == "134"
    await lab.wait(DAMPING_SECONDS)
    assert members(lab, 1) == "1234"


@story
async def test_an_outage_of_the_broker_rewires_nothing():
    lab = Lab(rewiring()).start()
    await lab.reach(50)
    generation = lab.rows["1"][-1].generation
    lab.world.broker.stop()
    await lab.wait(4)
    lab.world.broker.start()
    await lab.wait(4)
    assert lab.rows["1"][-1].generation == generation and lab.node(1).health.can_receive("2")


@story
async def test_nodes_that_see_different_members_give_nothing_and_say_so(caplog):
    lab = Lab(rewiring(2)).start(1)
    await lab.reach(5)
    lab.publish(2, "status", {"state": "online", "run": 7, "wiring": 1})
    await lab.wait(12)
    assert lab.node(1).mixer.phi == 1 and caplog.text.count("does not see the same nodes") == 1


@story
async def test_past_the_limit_the_last_names_run_alone(monkeypatch):
    monkeypatch.setattr(wiring, "MAX_MEMBERS", 3)
    lab = Lab(rewiring(3)).start().start(4, scenario=rewiring([1, 2, 4]))
    await lab.reach(20)
    assert [members(lab, name) for name in "1234"] == ["123", "123", "123", "4"]


@story
async def test_a_radio_network_places_a_newcomer_where_its_status_says():
    def radio(nodes, positions):
        network = {"topology": "radio", "range": 1.5, "positions": positions, "rewire": True}
        return rewiring().having({"network": {"nodes": nodes, **network}})

    lab = Lab(radio([1, 2], [[0], [1]])).start()
    lab.start(3, scenario=radio([1, 2, 3], [[0], [1], [2]]))
    await lab.reach(20)
    assert [(await lab.status(name))["hears"] for name in "123"] == [["2"], ["1", "3"], ["2"]]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"timing": "clocked", "network.rewire": True}, "network.graphs names its nodes"),
        ({"network": {"nodes": 4, "rewire": True}}, 'Set timing = "clocked"'),
        ({"timing": "clocked", "network": {"nodes": 65, "rewire": True}}, "up to 64 nodes"),
        ({"faults": [{"kind": "join", "nodes": [2], "start": 5}]}, "Set network.rewire = true"),
    ],
)
def test_what_cannot_rewire_is_refused_with_the_reason(keys, words):
    with pytest.raises(phimesh.InputError, match=words):
        centres.scenario().having(keys)

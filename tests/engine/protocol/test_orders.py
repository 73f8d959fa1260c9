import pytest

from phimesh.engine.protocol.orders import MAX_INJECTED
from tests.engine.protocol.scenarios import clocked_ring, ring
from tests.virtual import Lab, story

LOSS = {"kind": "loss", "probability": 1}


async def answer(lab, node, **order):
    lab.order(**order)
    await lab.wait(0.05)
    return (await lab.status(node))["answer"]


@story
async def test_an_id_that_is_in_use_is_refused_and_one_that_was_cleared_is_applied():
    lab, pause = Lab(clocked_ring(2, 1)).start(), {"kind": "pause", "nodes": [1]}
    await lab.reach(5)
    assert (await answer(lab, 1, id="a", action="inject", fault=LOSS))["result"] == "taken"
    assert (await answer(lab, 1, id="a", action="inject", fault=LOSS))["result"] == "taken"
    refusal = await answer(lab, 1, id="a", action="inject", fault=pause)
    assert refusal["result"] == "refused" and "the id a is in use" in refusal["why"]
    assert not lab[1].agent.runner.down
    lab.order(id="b", action="clear")  # in the same round as the order that follows
    assert (await answer(lab, 1, id="a", action="inject", fault=pause))["result"] == "taken"
    assert lab[1].agent.runner.down


@story
async def test_a_link_fault_that_replaces_another_in_the_same_round_takes_effect():
    lab = Lab(clocked_ring(2, 1)).start()
    await lab.reach(5)
    await answer(lab, 1, id="a", action="inject", fault=LOSS | {"probability": 0})
    lab.order(id="b", action="clear")
    await answer(lab, 1, id="a", action="inject", fault=LOSS)
    assert lab[1].agent.runner.counts["lost"] > 0


@story
async def test_a_fault_ends_by_itself_and_the_rest_stay():
    lab = Lab(clocked_ring(2, 1)).start()
    await lab.reach(5)
    lab.order(id="loss", action="inject", fault=LOSS, seconds=1)
    lab.order(id="long", action="inject", fault=LOSS)
    await lab.wait(0.8)
    assert [fault["id"] for fault in (await lab.status(1))["faults"]] == ["loss", "long"]
    await lab.wait(0.6)
    assert [fault["id"] for fault in (await lab.status(1))["faults"]] == ["long"]


@story
async def test_a_node_holds_only_so_many_faults():
    lab = Lab(clocked_ring(1)).start()
    await lab.reach(1)
    for k in range(MAX_INJECTED):
        lab.order(id=f"a{k}", action="inject", fault=LOSS)
    assert "Clear some" in (await answer(lab, 1, id="b", action="inject", fault=LOSS))["why"]


@pytest.mark.parametrize("network", [ring, clocked_ring])
@story
async def test_a_node_that_an_order_crashed_comes_back_as_a_new_life_in_the_networks_round(network):
    lab = Lab(network()).start()
    await lab.reach(20)
    life = lab.node(3).incarnation
    lab.order(id="a", action="inject", fault={"kind": "crash", "nodes": [3]})
    await lab.reach(100)
    assert lab.round(3) < 40 and not lab.node(2).health.is_up("3")
    sent = len(lab.rows["3"])
    lab.order(id="b", action="clear", which="crash")
    await lab.until(lambda: len(lab.rows["3"]) > sent)
    assert lab.rows["3"][sent].round >= 98 and lab.node(3).incarnation != life


@story
async def test_an_agent_that_can_have_no_faults_has_no_injector_and_takes_no_orders():
    lab = Lab(clocked_ring(1, control=False)).start()
    await lab.reach(1)
    lab.order(id="a", action="inject", fault={"kind": "pause"})
    await lab.reach(10)
    assert lab[1].agent.injector is None and "answer" not in await lab.status(1)

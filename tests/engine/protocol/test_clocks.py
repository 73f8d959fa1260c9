"""Clocked nodes keep one count of rounds, whatever their clocks do."""

import numpy as np
import pytest

from tests.engine.protocol.scenarios import clocked_ring
from tests.virtual import Lab, story


@pytest.mark.parametrize("seconds", [3600, 2, -3600])
@story
async def test_a_clock_that_leaps_drags_nobody_and_blames_nobody(seconds, caplog):
    lab = Lab(clocked_ring()).start()
    await lab.reach(100)
    lab[2].leap(seconds)
    for _ in range(100):
        await lab.wait(0.02)
        assert all(lab.node(2).health.is_responsive(peer) for peer in "134")
    assert all(195 <= lab.round(name) <= 205 for name in "1234")
    assert not caplog.text


@pytest.mark.parametrize("offset", [-86400, 86400])
@story
async def test_a_clock_may_read_anything_at_the_start(offset):
    fault = {"kind": "clock", "nodes": [2], "offset": offset}
    lab = Lab(clocked_ring().having({"faults": [fault]})).start()
    await lab.wait(1)
    assert all(40 <= lab.round(name) <= 50 for name in "1234")


@story
async def test_a_node_that_was_stopped_takes_up_the_networks_round_without_a_word(caplog):
    lab = Lab(clocked_ring()).start()
    await lab.reach(50)
    lab[2].freeze()
    await lab.wait(4)
    sent = len(lab.rows["2"])
    lab[2].thaw()
    await lab.wait(0.3)
    assert 245 < lab.rows["2"][sent].round <= lab.round(1) <= lab.round(2) + 2
    assert not caplog.text


@story
async def test_a_short_stall_is_made_up():
    lab = Lab(clocked_ring(1)).start()
    await lab.reach(50)
    lab[1].freeze()
    await lab.wait(0.5)
    lab[1].thaw()
    await lab.wait(0.5)
    assert [row.round for row in lab.rows["1"][:99]] == list(range(99))
    assert lab[1].agent.tally()["missed_ticks"] in range(22, 26)


@story
async def test_a_node_that_is_a_little_behind_hurries_and_skips_no_round():
    lab = Lab(clocked_ring()).start()
    await lab.reach(50)
    lab[2].leap(-0.5)
    await lab.wait(2)
    assert abs(lab.round(2) - lab.round(1)) <= 2 and len(lab.rows["2"]) == lab.round(2) + 1


@story
async def test_phi_adds_up_in_every_round_though_the_ticks_are_out_of_step():
    lab = Lab(clocked_ring(mixing={"leak": 0}))
    for name in "1234":
        lab.start(name)
        await lab.wait(0.004)
    await lab.reach(120)
    phi = [{row.round: row.phi for row in rows} for rows in lab.rows.values()]
    totals = [sum(own[t] for own in phi) for t in range(60, 100)]
    np.testing.assert_allclose(totals, 4, rtol=1e-9)


@story
async def test_one_message_from_an_older_count_moves_nobody():
    lab = Lab(clocked_ring()).start(1, 2)
    await lab.reach(20)
    lab[1].freeze()
    for _ in range(2):
        t = lab.round(2) + 10**6
        lab.publish(1, "state", lab.last_state(1) | {"round": t, "age": t})
        await lab.wait(0.02)
    await lab.wait(0.2)
    assert lab.round(2) < 40 and lab.refused(2) == {"round": 2}


@pytest.mark.parametrize(("age", "refused"), [(0, {"replayed": 1}), (100, {})])
@story
async def test_an_old_round_is_a_replay_unless_the_sender_has_taken_up_another_count(age, refused):
    graphs = [[[2, 1]], [[1, 2]]]
    lab = Lab(clocked_ring().having({"network": {"graphs": graphs}})).start()
    await lab.reach(100)
    lab[1].freeze()
    last = lab.last_state(1)
    lab.publish(1, "state", last | {"round": 102, "age": 2})
    lab.publish(1, "state", last | {"round": 100, "age": age})
    await lab.wait(0.01)
    assert lab.refused(2) == refused


@story
async def test_a_node_that_cannot_keep_up_says_so(caplog):
    lab = Lab(clocked_ring(1)).start()
    await lab.reach(1)
    for _ in range(60):
        lab[1].freeze()
        await lab.wait(0.1)
        lab[1].thaw()
        await lab.wait(0.005)
    assert caplog.text.count("cannot keep up 50 rounds a second") == 1

"""A site that loads its nodes, and nodes that fall behind, as stories in virtual time."""

import asyncio
import json
import math
import random
from functools import partial

import numpy as np
import pytest

import phimesh
from benchmarks import warehouse
from phimesh.locate.sharing import Commons
from tests.locate.live.warehouse import Warehouse
from tests.locate.rooms import phones
from tests.virtual import Lab, story


@pytest.mark.parametrize(
    ("tags", "seconds"), [(4, 20), pytest.param(50, 16, marks=pytest.mark.slow)]
)
@story
async def test_tags_that_drive_are_followed_and_each_crossing_gives_its_event(
    tmp_path, tags, seconds
):
    site = Warehouse(tmp_path, tags)
    await site.lab.wait(seconds)
    figures = site.figures(since=6)
    assert (figures.tags, figures.misled, figures.flagged) == (tags, 0, 0)
    assert figures.error < 0.16
    assert figures.crossings == 1 and figures.delay < 0.65 and figures.events <= 1.15
    assert site.views() == 1


@pytest.mark.slow
@story
async def test_nodes_that_share_say_what_they_would_say_apart(tmp_path):
    places = []
    for shared in True, False:
        site = Warehouse(tmp_path, 2, shared=shared)
        await site.lab.wait(4.1)
        assert site.views() == (1 if shared else 8)
        estimate = site.estimate("A3")
        places.append([part.x for part in estimate.tags.values()])
        assert json.loads(estimate.encode()) == estimate.to_json()
        assert estimate.tags["tag1"].position == pytest.approx(warehouse.ANCHORS[3], abs=0.1)
    np.testing.assert_allclose(*places, atol=0.05)


@story
async def test_a_fault_parts_the_nodes_that_it_touches_until_it_is_over(tmp_path):
    deaf = {"kind": "loss", "probability": 1, "links": [[f"A{k}", "A0"] for k in range(1, 8)]}
    crash = {"kind": "crash", "nodes": ["A1"]}
    faults = [fault | {"start": 15, "stop": 35} for fault in (deaf, crash)]
    site = Warehouse(tmp_path, 2, keys={"faults": faults})
    await site.lab.wait(6.5)
    assert site.views() == 3
    assert site.estimate("A0").doubt == ("too_few_sensors",)
    assert site.estimate("A2").doubt == ()
    await site.lab.wait(1.5)
    assert site.views() == 1 and site.estimate("A0").doubt == ()


@pytest.mark.parametrize(
    ("stopped", "rate_hz"), [(0.9, 5), pytest.param(1.8, 50, marks=pytest.mark.slow)]
)
@story
async def test_a_service_that_is_mostly_stopped_says_so(tmp_path, caplog, stopped, rate_hz):
    site = Warehouse(tmp_path, 3, rate_hz)
    await site.lab.wait(3)
    while site.seconds < 17:
        await site.stop(stopped)
        await site.lab.wait(stopped / 9)
    figures = site.figures(since=3.1)
    assert (figures.tags, figures.misled) == (3, 0)
    assert "behind" in site.estimate().doubt
    assert caplog.text.count("node A0 is behind") == 1 and "Lower rate_hz" in caplog.text
    await site.lab.wait(6)
    after = site.figures(since=site.seconds - 2)
    assert after.error < 0.2 and after.misled == after.flagged == 0
    assert "suspect" not in caplog.text and "doubts" not in caplog.text


@pytest.mark.parametrize("delay", [0.7, 3])
@story
async def test_readings_that_have_queued_are_not_taken_for_the_present(tmp_path, delay):
    site = Warehouse(tmp_path, 2, rate_hz=20)
    await site.lab.wait(3)
    sharp = np.linalg.norm(site.estimate().tags["tag0"].sd)
    later = asyncio.get_running_loop().call_later
    for process in site.lab.processes.values():
        process.connection.deliver = partial(later, delay, process.connection.deliver)
    await site.lab.wait(delay + 3)
    part = site.estimate().tags["tag0"]
    error = math.dist(part.x, warehouse.place(0, site.seconds))
    assert "behind" in part.doubt and np.linalg.norm(part.sd) > max(3 * sharp, error / 2)
    assert part.lost == (delay > 1.5)
    assert ("too_old" in site.lab["A0"].agent.tally()["readings"]) == (delay > 1.5)


@story
async def test_a_heartbeat_that_is_lost_does_not_leave_a_node_behind(tmp_path):
    site = Warehouse(tmp_path, 2)
    await site.lab.wait(3)
    agent = site.lab["A0"].agent
    agent.telemetry.heartbeat_left(agent._status, site.now())
    for _ in range(25):
        await site.lab.wait(0.2)
        assert site.estimate().doubt == ()


class Home:
    """One phone, of which each base station reports twice a second."""

    def __init__(self):
        scenario = phimesh.Scenario.load("home", {"problem.averaged": 1})
        self.lab = Lab(scenario).start(method_options={"commons": Commons()})
        self.events = []
        topics = {"phimesh/home/@site/event": 1}
        self._client = self.lab.world.connect("phone", topics, self._hear, who="the phone")
        self._link = asyncio.create_task(self._client.maintain())
        self._rng = random.Random(0)

    def _hear(self, topic, payload, retained):
        event = json.loads(payload)
        self.events.append((event["event"], event["zone"]))

    async def report(self, room, times, gap=0.5):
        for _ in range(times):
            for message in phones.reports({"phone:kim": room}, self._rng):
                self._client.publish(*message)
            await asyncio.sleep(gap)


@pytest.mark.slow
@pytest.mark.parametrize("held_up", ["by the nodes", "on the way", "beside the present"])
@story
async def test_a_backlog_changes_no_room(held_up):
    """Its 1,500 readings are of a visit to another room, which is over."""
    home = Home()
    await home.report("Kitchen", 40)
    if held_up == "by the nodes":
        for process in home.lab.processes.values():
            process.freeze()
        await home.report("Office", 375, gap=0.01)
        await asyncio.sleep(1)
        for process in home.lab.processes.values():
            process.thaw()
    else:
        await asyncio.sleep(20 if held_up == "on the way" else 0)
        await home.report("Office", 375, gap=0.015)
    await home.report("Kitchen", 20)
    assert home.events == [("enter", "Kitchen")]
    await home.report("Office", 30)
    assert home.events[-1] == ("enter", "Office")

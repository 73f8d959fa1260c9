"""Stories of who speaks for the network, in virtual time."""

import asyncio
import json
import random
from collections import defaultdict

import pytest

import phimesh
from phimesh.locate.site.election import Election
from phimesh.locate.site.messages import Claim
from phimesh.locate.tracking.register import MAX_DISCOVERED
from tests.locate.rooms.phones import reports
from tests.virtual import Lab, story

KIM = "phone:kim"
ENTERED, MOVED = [(KIM, "enter", "Kitchen")], [(KIM, "leave", "Kitchen"), (KIM, "enter", "Office")]


def scenario(**keys):
    return phimesh.Scenario.load("home", {"rate_hz": 2, **keys})


class Home(Lab):
    """The `home` example, in which Kim is in the kitchen."""

    def __init__(self, **keys):
        super().__init__(scenario(**keys))
        self.phones, self.heard = {KIM: "Kitchen"}, defaultdict(list)
        self._client.resubscribe({"phimesh/home/@site/#": 1, "homeassistant/#": 1})
        self._reporter = asyncio.create_task(self._report())

    async def _report(self):
        rng = random.Random(0)
        while True:
            for message in reports(self.phones, rng):
                self._client.publish(*message)
            await asyncio.sleep(2)

    def _hear(self, topic, payload, retained):
        self.heard[topic.removeprefix("phimesh/home/@site/")] += [payload] * (not retained)

    @property
    def events(self):
        return [(e["tag"], e["event"], e["zone"]) for e in map(json.loads, self.heard["event"])]

    @property
    def speaker(self):
        return json.loads(self.heard["speaker"][-1])["node"]

    def retained(self, prefix):
        return {
            t: json.loads(p) for t, p in self.world.broker._retained.items() if t.startswith(prefix)
        }

    @property
    def where(self):
        return {one["tag"]: one for one in self.retained("phimesh/home/@site/where/").values()}

    @property
    def devices(self):
        return {one["device"]["name"] for one in self.retained("homeassistant/").values()}

    async def stop(self):
        for process in self.processes.values():
            process.kill()
        await self.wait(1)

    async def settle(self, **options):
        self.start(**options)
        await self.until(lambda: self.events, 10, 0.1)
        await self.wait(5)
        assert self.events == ENTERED
        return self


@story
async def test_a_phone_comes_moves_leaves_and_is_forgotten():
    home = await Home(**{"problem.forget": 70}).settle(flags={"home_assistant"})
    assert home.devices == {KIM} and home.heard["presence/phone%3Akim"][-1] == b"home"
    assert home.where[KIM]["zone_probability"] > 0.9 and home.where[KIM]["floor"] is None
    home.phones[KIM] = "Office"
    await home.wait(12)
    assert home.events == ENTERED + MOVED
    home.phones.clear()
    await home.wait(45)
    assert home.where[KIM]["zone"] == "Office" and home.where[KIM]["lost"]
    await home.wait(10)
    assert home.events[3:] == [(KIM, "leave", "Office")] and home.where[KIM]["away"]
    assert home.heard["presence/phone%3Akim"][-1] == b"not_home"
    await home.wait(20)
    assert (home.where, home.devices, len(home.events)) == ({}, set(), 4)
    assert not any(home.node(name).estimate().tags for name in home.built.nodes)


@pytest.mark.parametrize("mishap", ["kill", "freeze", "crash"])
@story
async def test_another_node_takes_over_within_ten_seconds_and_repeats_nothing(mishap):
    home = await Home(control=True).settle()
    first = home.speaker
    if mishap == "crash":
        home.order(id="a", action="inject", fault={"kind": "crash", "nodes": [first]})
    else:
        getattr(home[first], mishap)()
    await home.wait(0.1)
    said = len(home.heard["where/phone%3Akim"])
    await home.until(lambda: len(home.heard["where/phone%3Akim"]) > said, 8, 0.1)
    home.phones[KIM] = "Office"
    await home.wait(15)
    second = home.speaker
    home.order(id="b", action="clear")
    home.start(first) if mishap == "kill" else home[first].thaw()
    await home.wait(15)
    assert home.events == ENTERED + MOVED and home.speaker == second != first


@story
async def test_a_move_while_the_broker_is_down_is_told_once_afterwards():
    home = await Home().settle(flags={"home_assistant"})
    home.world.broker.stop()
    home.phones[KIM] = "Office"
    await home.wait(5)
    home.world.broker.start()
    await home.wait(20)
    assert home.events == ENTERED + MOVED and home.devices == {KIM}


@pytest.mark.parametrize("power_cut", [False, True])
@story
async def test_a_restart_is_no_event(power_cut):
    home = await Home().settle()
    memory = home.node("Office").method.memory() if power_cut else None
    await home.stop()
    if power_cut:
        home.world.broker.stop(), home.world.broker.start()
    home.start(method_options={"memory": memory})
    await home.wait(15)
    assert home.events == ENTERED and home.where[KIM]["zone"] == "Kitchen"


@story
async def test_a_tag_that_the_scenario_no_longer_has_is_removed():
    home = await Home().settle(flags={"home_assistant"})
    await home.stop()
    home.start(scenario=scenario(**{"problem.discover": "watch:*"}), flags={"home_assistant"})
    await home.wait(8)
    assert home.events[1:] == [(KIM, "leave", "Kitchen")] and not (home.where or home.devices)


@story
async def test_one_node_with_the_flag_is_enough_for_home_assistant():
    home = await Home().settle()
    home["Office"].kill()
    home.start("Office", flags={"home_assistant"})
    await home.wait(8)
    assert (home.speaker, home.devices, home.events) == ("Office", {KIM}, ENTERED)


@pytest.mark.slow
@story
async def test_a_flood_is_bounded_and_leaves_the_real_phones_alone():
    home = await Home().settle(flags={"home_assistant"})
    for step in range(300):
        home._client.publish(f"espresense/devices/phone:{step}/office", b'{"rssi":-80}')
        home._client.publish("phimesh/home/@site/speaker", b"[junk")
        home.phones |= {"phone:guest": "Bedroom"} if step == 100 else {}
        await home.wait(0.05)
    assert len(home.where) <= MAX_DISCOVERED and home.devices == {KIM, "phone:guest"}
    assert home.events == [*ENTERED, ("phone:guest", "enter", "Bedroom")]
    assert home.where["phone:guest"]["zone"] == "Bedroom"
    for name in home.built.nodes:
        assert len(home.node(name).method.tracker.tracks) <= 1 + MAX_DISCOVERED


@story
async def test_with_no_zones_a_node_keeps_its_own_devices_and_removes_those_of_a_tag_that_is_gone():
    def tagged(*tags):
        return phimesh.Scenario.load(
            "live", {"rate_hz": 2, "problem.tags": tags, "problem.live.topic": "{tag}/{node}"}
        )

    home = Home()
    for tags in ("blue", "red"), ("blue",):
        home.start("door", scenario=tagged(*tags), flags={"home_assistant"})
        await home.wait(3)
        assert home.devices == {f"live door {tag}" for tag in tags}
        await home.stop()
    x = home.retained("homeassistant/sensor/phimesh_live_-door_-blue/x/config").popitem()[1]
    assert x["expire_after"] == 30 and "device_class" not in x
    assert not home.retained("phimesh/live/@site") and not home.retained(
        "phimesh/live/door/steady/red"
    )


@pytest.mark.parametrize("still", [2.7, 4.5, 9])
def test_a_speaker_goes_on_when_its_whole_process_keeps_standing_still(still):
    nodes = [Election("a", 1, False), Election("b", 1, False)]

    def chore(now):
        for claim in filter(None, [node.claim(now, 0) for node in nodes]):
            for node in nodes:
                node.hear(claim, now)

    for tick in range(12):
        chore(tick / 4)
    for wake in 3 + still, 3 + 2.1 * still, 3 + 3.2 * still:
        chore(wake)
        assert [node.speaks(wake + 0.1) for node in nodes] == [True, False]


def test_a_speaker_that_comes_back_listens_before_it_claims():
    election = Election("a", 1, False)
    election.listen(0)
    election.hear(election.claim(2, 0), 2)
    assert election.speaks(3)
    election.listen(20)
    assert election.claim(20.5, 0) is None
    election.hear(Claim(node="b", process=2, term=2, sent=0), 20.9)
    assert election.claim(22, 0) is None and not election.speaks(22)


@story
async def test_a_long_outage_of_the_broker_makes_nobody_leave():
    home = await Home(**{"problem.away": 15}).settle()
    home.world.broker.stop(), home.phones.clear()
    await home.wait(25)
    home.world.broker.start()
    await home.wait(8)
    home.phones[KIM] = "Kitchen"
    await home.wait(15)
    assert home.events == ENTERED and not home.where[KIM]["lost"]


@story
async def test_a_speaker_that_never_heard_a_phone_keeps_it_away_until_it_expires():
    home = await Home(**{"problem.away": 8, "problem.forget": 60}).settle(flags={"home_assistant"})
    home.phones.clear()
    await home.stop()
    home.start(flags={"home_assistant"})
    await home.wait(40)
    assert home.where[KIM]["away"] and home.heard["presence/phone%3Akim"][-1] == b"not_home"
    assert home.devices == {KIM} and home.events[1:] == [(KIM, "leave", "Kitchen")]
    await home.wait(25)
    assert not (home.where or home.devices)


@story
async def test_a_memory_from_before_the_last_move_is_no_event():
    home = await Home().settle()
    memory, home.phones[KIM] = home.node("Office").method.memory(), "Office"
    await home.until(lambda: len(home.events) == 3, step=0.1)
    await home.stop()
    home.start(method_options={"memory": memory})
    await home.wait(15)
    assert home.events == ENTERED + MOVED

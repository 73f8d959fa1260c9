"""Stories of receivers that say they are offline, in virtual time."""

import json

import pytest

from phimesh.engine.errors import InputError
from phimesh.engine.scenario.model import RawScenario
from phimesh.locate.live.device_status import DeviceStatuses, says_online, status_topics
from tests.locate.rooms.phones import STATIONS
from tests.locate.rooms.test_site import ENTERED, KIM, Home
from tests.virtual import story

PRESENCE = "presence/phone%3Akim"


def announce(home, state, stations=STATIONS):
    for station in stations:
        home._client.publish(f"espresense/rooms/{station}/status", state, retain=True)


def serving(home):
    """What makes Home Assistant's device tracker available."""
    statuses = (home.retained(f"phimesh/home/{node}/status") for node in ("Kitchen", "Office"))
    return any(one.get("home_assistant") for status in statuses for one in status.values())


@pytest.mark.parametrize("stations", [list(STATIONS), ["kitchen", "office", "living_room"]])
@pytest.mark.parametrize("forget", [30, 1000])
@story
async def test_when_the_wifi_restarts_nobody_leaves(stations, forget):
    keys = {"problem.away": 10, "problem.forget": forget}
    home = await Home(**keys).settle(flags={"home_assistant"})
    home.phones.clear()
    await home.wait(4)  # the broker takes a while to miss them
    announce(home, b"offline", stations)
    await home.wait(45)
    assert home.heard[PRESENCE][-1] == b"unavailable"
    assert serving(home) == (len(stations) < len(STATIONS))
    announce(home, b"online")
    await home.wait(5)
    assert home.heard[PRESENCE][-1] == b"unavailable"
    home.phones[KIM] = "Kitchen"
    await home.wait(15)
    assert home.heard[PRESENCE][-1] == b"home" and serving(home)
    assert home.events == ENTERED and b"not_home" not in home.heard[PRESENCE]


@story
async def test_a_phone_that_left_during_an_outage_is_away_once_the_receivers_have_listened():
    home = await Home(**{"problem.away": 10}).settle(flags={"home_assistant"})
    home.phones.clear()
    announce(home, b"offline")
    await home.wait(30)
    announce(home, b"online", ["kitchen", "office", "bedroom"])  # one stays dead
    await home.wait(12)
    assert home.heard[PRESENCE][-1] == b"not_home"
    assert home.events[1:] == [(KIM, "leave", "Kitchen")]


@story
async def test_readings_outrank_a_stale_offline():
    home = await Home().settle(flags={"home_assistant"})
    announce(home, b"offline")
    await home.wait(6)
    assert home.heard[PRESENCE][-1] == b"home"


@story
async def test_no_entity_is_available_by_what_is_retained_alone():
    home = await Home().settle(flags={"home_assistant"})
    retained = home.world.broker._retained
    for entity in home.retained("homeassistant/").values():
        needed = {entity["state_topic"], entity.get("availability_topic")} - {None}
        assert needed - retained.keys(), entity["name"]


@pytest.mark.parametrize(
    ("payload", "online"),
    [
        (b"online", True),
        (b"Offline\n", False),
        (json.dumps({"state": "offline"}).encode(), False),
        (b"false", False),
        (b"1", True),
        (b"", None),
        (b"[" * 5000, None),
        (b"\xff\xfe", None),
    ],
    ids=range(8),
)
def test_a_status_is_read_as_devices_write_it(payload, online):
    assert says_online(payload) is online


def test_a_status_topic_is_stated_or_is_espresenses():
    assert "espresense/rooms/living_room/status" in status_topics(built("home"))["Living Room"]
    assert status_topics(built("live")) == {}
    statuses = DeviceStatuses(built("live", status="tele/{node}/LWT"), ["door"])
    assert statuses.hear("tele/door/LWT", b"Offline") and statuses.offline == {"door"}
    assert not statuses.hear("tele/door/SENSOR", b"Online") and statuses.offline == {"door"}


@pytest.mark.parametrize("status", ["tele/+/LWT", "tele/{tag}/LWT", ""])
def test_a_status_topic_that_is_not_one_sensors_is_refused(status):
    with pytest.raises(InputError, match=r"problem\.live\.status"):
        built("live", status=status)


def built(name, **live):
    return RawScenario.read(name).having({f"problem.live.{k}": v for k, v in live.items()}).build()

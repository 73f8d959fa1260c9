"""Tags that come and go."""

import asyncio
import json

import pytest

import phimesh
from phimesh.locate.live.sensor import LiveSensor
from phimesh.locate.tracking.register import MAX_DISCOVERED, MAX_TENTATIVE, MAX_WAITING, Register
from tests.building import load_built
from tests.locate.installations import save

LONG_ID = "iBeacon:e5ca1ade-f007-ba11-0000-000000000000-65535-40004"


def door(live, glob="p*", **keys):
    keys |= {"problem.live": live, "problem.discover": glob}
    return LiveSensor(load_built("live", keys), "door", lambda: 0.0)


@pytest.mark.parametrize(
    ("live", "subscription", "topic", "payload", "expected"),
    [
        ({"topic": "a/{tag}/{node}"}, "a/+/door", "a/p1/door", 2, {"p1": 2}),
        ({"topic": "a/{tag}/{node}"}, "a/+/door", "a/q1/door", 2, {}),
        ({"topic": "a/{tag}/{node}"}, "a/+/door", "a/p1/desk", 2, {}),
        ({"topic": "a/{tag}/{node}"}, "a/+/door", "a/p\n/door", 2, {}),
        ({"topic": "a/{tag}/{node}"}, "a/+/door", f"a/{'p' * 81}/door", 2, {}),
        ({"topic": "+/id-{tag}.x/{node}/#"}, "+/+/door/#", "b/id-p.1.x/door/c/d", 2, {"p.1": 2}),
        (
            {"topic": "{node}", "field": "d", "match": {"a.id": "{tag}"}},
            "door",
            "door",
            {"a": {"id": "p{node}"}, "d": 2},
            {"p{node}": 2},
        ),
        (
            {"topic": "{node}", "field": "d", "match": {"id": "{tag}"}},
            "door",
            "door",
            {"id": ["p"], "d": 2},
            {},
        ),
        (
            {"topic": "{node}", "field": "seen.{tag}.d"},
            "door",
            "door",
            {"seen": {"p1": {"d": 1}, "p.2": {"d": 2}, "q": {"d": 3}}},
            {"p1": 1, "p.2": 2},
        ),
        (
            {"topic": "{node}", "field": "d", "each": "", "match": {"id": "{tag}"}},
            "door",
            "door",
            [{"id": "p1", "d": 1}, 7, {"id": "p2", "d": 2}],
            {"p1": 1, "p2": 2},
        ),
        (
            {"topic": "u", "field": "R", "each": "links", "match": {"id": "{tag}", "A": "{node}"}},
            "u",
            "u",
            {"id": "p1", "links": [{"A": "door", "R": 2}]},
            {"p1": 2},
        ),
    ],
)
def test_a_tag_is_found_wherever_the_recipe_has_it(live, subscription, topic, payload, expected):
    sensor = door(live)
    assert sensor.topics == [subscription]
    assert dict(sensor.take(topic, json.dumps(payload).encode(), False)) == expected


def test_a_listed_tag_is_read_once_and_an_id_may_be_long():
    sensor = door({"topic": "{tag}/{node}"}, "*", **{"problem.tags": ["cat"]})
    for tag in "cat", LONG_ID:
        assert sensor.take(f"{tag}/door", b"2", False) == [(tag, 2)]


@pytest.mark.parametrize("level", ["living_room", "Living Room"])
def test_espresense_names_a_room_by_its_slug(level):
    sensor = LiveSensor(load_built("home"), "Living Room", lambda: 0.0)
    assert f"espresense/devices/+/{level}" in sensor.topics
    assert sensor.take(f"espresense/devices/phone:a/{level}", b'{"rssi":-70}', False) == [
        ("phone:a", -70)
    ]


def test_a_tag_is_kept_for_ten_times_as_long_as_it_was_heard():
    register = Register("*", forget=5000)
    for tag, first in ("once", 1000), ("guest", 900), ("kim", 0):
        register.hear(tag, first), register.hear(tag, 1000)
    for now, kept in (1119, 3), (1121, 2), (1999, 2), (2001, 1), (5999, 1), (6001, 0):
        register.expire(now)
        assert len(register.tags) == kept


@pytest.mark.parametrize("repeats", [[], [3]])
def test_a_flood_neither_pushes_a_tag_out_nor_keeps_one_out(repeats):
    register = Register("*", forget=1e6)
    register.hear("absent", -4000), register.hear("absent", -3000)
    register.hear("kim", -10)
    for step in range(6000):
        now = step / 100
        for lag in 0, *repeats:
            register.hear(f"flood {step - 100 * lag}", now)
        if step % 500 == 0:
            assert register.hear("kim", now)
            assert step < 1000 or register.hear("guest", now) == (step > 1000)
        assert sum(span.tentative for span in register.tags.values()) <= MAX_TENTATIVE
        assert len(register.tags) <= MAX_DISCOVERED and len(register._waiting) <= MAX_WAITING
    assert register.tags.keys() >= {"absent", "kim", "guest"}


def test_too_many_real_tags_do_not_take_turns():
    register, seen = Register("*", forget=1e6), set()
    for step in range(12_000):
        register.hear(str(step % 300), step / 60)
        seen |= register.tags.keys()
    assert len(seen) == MAX_DISCOVERED


@pytest.mark.parametrize("silence", [30, 51])
def test_a_tag_that_is_heard_takes_the_place_of_one_that_is_away(silence):
    register = Register("*", forget=1e6, away=50)
    register.hear("resident", -90_000), register.hear("resident", 0)
    for time in 0, 2, 3600:
        for k in range(MAX_DISCOVERED - 1):
            register.hear(f"visitor {k}", time)
    assert len(register.tags) == MAX_DISCOVERED == 256
    register.hear("resident", 3600)
    assert register.hear("phone", 3600 + silence) == (silence > 50)
    assert "resident" in register.tags and len(register.tags) == MAX_DISCOVERED


@pytest.mark.parametrize("name", ["Kim’s\xa0iPhone", "👨\u200d👩\u200d👧"])
def test_a_name_may_be_one_that_a_phone_gives_itself(name):
    assert Register("*", forget=1e6).hear(name, 0)


def test_a_recording_keeps_the_listed_tags_and_the_discovered_that_were_read_most(tmp_path):
    rows = [(k, "door", 2, f"p{k}") for k in range(300)] + [(1, "door", 2, "other")]
    save(tmp_path / "r.csv", ["time", "sensor", "value", "tag"], [*rows, (400, "door", 2, "p290")])
    keys = {
        "problem.readings": tmp_path / "r.csv",
        "problem.discover": "p*",
        "problem.tags": ["cat"],
    }
    problem = load_built("live", keys).problem
    assert problem.tags[0] == "cat" and "p290" in problem.tags and len(problem.tags) == 257
    assert problem.skipped == {"unknown_tag": 1, "too_many_tags": 44}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"problem.live.topic": "a/{node}"}, "Put {tag} in topic"),
        ({"method.name": "zeroth-order", "zones": []}, "problem.discover: only the tracker"),
    ],
)
def test_discovery_says_what_it_needs(keys, words):
    with pytest.raises(phimesh.InputError, match=words):
        phimesh.Scenario.load("home", keys)


@pytest.mark.slow
async def test_a_program_gets_estimates_before_it_has_fed_any_tag(private_broker):
    scenario = phimesh.Scenario.load("home", {"problem.live": {}, "network.nodes": ["Office"]})
    async with (
        phimesh.Agent(scenario, "Office", private_broker.address) as agent,
        asyncio.timeout(60),
    ):
        async for estimate in agent.estimates():
            assert agent.feed(-55, "phone:kim")
            if estimate.zone:
                break
    assert (estimate.tag, estimate.zone) == ("phone:kim", "Office")

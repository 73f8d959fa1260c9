import base64
import json
import tomllib
from dataclasses import replace

import numpy as np
import pytest

import phimesh
from phimesh.deploy.estimate import with_details
from phimesh.locate.estimate import from_json
from phimesh.locate.live.sensor import LiveSensor
from phimesh.locate.site.deadband import Deadband
from phimesh.locate.site.home_assistant import identifier
from tests.building import load_built
from tests.live import blocks

ULTRASONIC = {"field": "SR04.Distance", "scale": 0.01}
LASER = {"field": "VL53L0X.Distance", "scale": 0.01}
ROOM = {"field": "distance", "match": {"id": "tag:blue"}}
RADAR = {"field": "target_distance"}


def millimetres(payload):
    return int.from_bytes(base64.b64decode(json.loads(payload)["data"])[:4], "little") / 1000


def sensor(live):
    built = load_built("live", {"problem.live": {"topic": "a b/{node}/+", **live}})
    return LiveSensor(built, "door")


@pytest.mark.parametrize(
    ("live", "payload", "expected"),
    [
        (ULTRASONIC, '{"Time":"2026-01-05T10:00:00","SR04":{"Distance":212.4}}', 2.124),
        (ULTRASONIC, '{"Time":"2026-01-05T10:00:00"}', "missing_field"),
        ({"field": "SR04-1.Distance"}, '{"SR04-1":{"Distance":2}}', 2),
        (LASER, '{"VL53L0X":{"Distance":84.1}}', 0.841),
        (LASER, '{"VL53L0X":{"Distance":null}}', "null"),
        (LASER, '{"VL53L0X":{"Distance":9999}}', "out_of_range"),
        (LASER, '{"VL53L0X":{"Distance":nan}}', "non_finite"),
        (LASER, '{"Other":nan,"VL53L0X":{"Distance":50}}', 0.5),
        ({}, "1.87", 1.87),
        ({}, "NaN", "non_finite"),
        ({}, "None", "null"),
        ({}, "true", "not_a_number"),
        ({}, "1" * 70_000, "oversized"),
        (ROOM, '{"id":"tag:blue","rssi":-74,"distance":3.2}', 3.2),
        (ROOM, '{"id":"tag:blue","rssi":-74}', "missing_field"),
        (ROOM, '{"id":"tag:blue","distance":2000}', "out_of_range"),
        (ROOM, '{"id":"tag:red","distance":3.2}', "other_device"),
        (RADAR, '{"presence":true,"target_distance":2.6}', 2.6),
        (RADAR, '{"target_distance":0}', "out_of_range"),
        (RADAR, '{"target_distance":-1}', "out_of_range"),
        ({"field": "ranges.1.m"}, '{"ranges":[{"m":1},{"m":2}]}', 2),
        ({"decode": millimetres}, '{"data":"0gQAAA=="}', 1.234),
        ({"decode": millimetres}, "{}", "decode_failed"),
        ({"decode": lambda payload: None}, "", "null"),
    ],
    ids=lambda value: str(value)[:40] if isinstance(value, str) else "",
)
def test_what_devices_publish(live, payload, expected):
    device = sensor(live)
    value = device.offer("a b/door/x", payload.encode(), False)
    if isinstance(expected, str):
        assert (value, device.outcomes) == (None, {expected: 1})
    else:
        assert value == pytest.approx(expected)


def test_a_retained_reading_is_ignored_by_default():
    assert sensor({}).offer("a b/door/x", b"1.5", True) is None
    assert sensor({"retained": True}).offer("a b/door/x", b"1.5", True) == 1.5


def test_columns_override_the_table_for_one_sensor(tmp_path):
    (tmp_path / "s.csv").write_text(
        "sensor,x,y,topic,field,scale,offset\na,0,0,,,,\nb,1,1,t,d,2,0.5\n"
    )
    devices = load_built("live", {"problem.sensors": tmp_path / "s.csv"}).problem.devices
    assert [device.topic for device in devices.values()] == ["tele/a/SENSOR", "t"]
    assert devices["b"].read(b'{"d":1}') == 2.5


def test_a_sensor_with_no_readings_says_what_it_received(caplog):
    silent, puzzled = sensor(ULTRASONIC), sensor(ULTRASONIC)
    puzzled.offer("a b/door/x", b'{"SR04-1":{"Distance":3}}', False)
    for now in range(20):
        silent.check(now)
        puzzled.check(now)
    assert len(caplog.messages) == 2 and "the topic is silent" in caplog.messages[0]
    assert "has no SR04.Distance" in caplog.messages[1] and "SR04-1" in caplog.messages[1]


def test_discovery_ids_of_distinct_nodes_differ():
    names = [("a", "b c"), ("a", "b_20c"), ("a_b", "c"), ("a", "b_c"), ("a-b", "c"), ("a", "b-c")]
    assert len({identifier(*pair) for pair in names}) == len(names)


LINKS = {"topic": "tag/{tag}", "each": "links", "match": {"anchor": "{node}"}, "field": "range"}


def tagged(live):
    keys = {"problem.live": live, "problem.tags": ["blue", "red"]}
    return LiveSensor(load_built("live", keys), "door")


def test_a_list_of_ranges_is_read_by_name_and_not_by_place():
    door = tagged(LINKS)
    links = [{"anchor": "desk", "range": "5.07"}, {"anchor": "door", "range": "2.41"}]
    assert door.topics == ["tag/blue", "tag/red"]
    for listed, expected in (links, [("red", 2.41)]), (links[1:], [("red", 2.41)]), (links[:1], []):
        assert door.take("tag/red", json.dumps({"links": listed}).encode(), False) == expected
    assert door.take("tag/red", b'{"links":7}', False) == []
    assert door.outcomes == {"accepted": 2, "not_listed": 1, "missing_field": 1}


def test_tags_may_share_a_topic():
    door = tagged(LINKS | {"topic": "uwb", "match": {"anchor": "{node}", "id": "{tag}"}})
    payload = b'{"id":"red","links":[3,{"anchor":"door","range":2}]}'
    assert door.take("uwb", payload, False) == [("red", 2)]
    assert door.outcomes == {"accepted": 1}


def test_a_program_must_say_which_tag_it_feeds():
    door = tagged(LINKS)
    assert door.feed(2.0, "red") and not door.feed(-1.0, "red")
    for tag, words in (None, "say which tag"), ("bleu", "Did you mean 'blue'"):
        with pytest.raises(phimesh.InputError, match=words):
            door.feed(2.0, tag)


@pytest.mark.parametrize(("gap", "within"), [(0.25, 2), (5, 16)])
def test_an_unplugged_sensor_is_reported_within_a_few_of_its_gaps(caplog, gap, within):
    door = sensor({})
    for now in np.arange(0, 20 + within, 0.25):
        if now <= 20:
            assert not caplog.messages
            if now % gap == 0:
                door.offer("a b/door/x", b"2", False)
        door.check(now)
    assert door.tally()["silent"] and "has gone silent" in caplog.text


@pytest.mark.parametrize("fields", [{}, {"sd": [0.05, 0.05], "lost": False, "doubt": []}])
def test_home_assistant_hears_little_of_a_still_target_and_soon_of_a_move(fields):
    steady, rng, times = Deadband(), np.random.default_rng(0), np.arange(0, 61.5, 0.1)
    places = np.maximum(times - 60.2, 0)[:, None] * (1, 0) + rng.normal(0, 0.04, (len(times), 2))
    sent = [
        t
        for t, x in zip(times, places, strict=True)
        if steady.is_news(with_details(x, 0, t, fields), t)
    ]
    assert sum(t < 60.2 for t in sent) <= 0.3 * 60 and 60.2 < sent[-1] < 61.5


def test_home_assistant_hears_of_doubt_at_once():
    steady, estimate = Deadband(), with_details(np.ones(2), 0, 0, {"sd": [0.1, 0.1]})
    assert steady.is_news(estimate, 0) and not steady.is_news(estimate, 1)
    assert steady.is_news(replace(estimate, doubt=("outside",)), 1.1)


@pytest.mark.parametrize(
    "change",
    [
        {"doubt": ["<script>"]},
        {"doubt": [[]]},
        {"sd": [1]},
        {"x": ["1", 2]},
        {"suspect": "x"},
        {"position": [1]},
        {"age": "x"},
    ],
)
def test_a_published_estimate_is_checked_before_it_is_recorded(change):
    estimate = {"x": [1, 2], "sd": [1, 1], "round": 0, "time": 0, "offset": 0, "noise": 1}
    estimate |= {"lost": False, "doubt": [], "suspect": None}
    assert from_json(estimate, (), 2).to_json().items() >= estimate.items()
    with pytest.raises(ValueError, match="not an estimate"):
        from_json(estimate | change, (), 2)


@pytest.mark.parametrize(
    ("words", "topic", "payload", "expected"),
    [
        ('"rssi"', "espresense/devices/tag:blue/door", '{"rssi":-74}', ("tag:blue", -74)),
        ('"distance"', "espresense/devices/tag:blue/door", '{"distance":3.2}', (None, 3.2)),
        ("zigbee2mqtt", "zigbee2mqtt/door", '{"target_distance":2.6}', (None, 2.6)),
        ("links", "tag/red", '{"links":[{"A":"door","R":"2.4"}]}', ("red", 2.4)),
    ],
)
def test_the_manuals_recipes_read_their_devices(words, topic, payload, expected):
    (recipe,) = (block for block in blocks("devices.md", "toml") if words in block)
    keys = {f"problem.{key}": value for key, value in tomllib.loads(recipe)["problem"].items()}
    door = LiveSensor(load_built("live", keys), "door")
    assert door.take(topic, payload.encode(), False) == [expected]

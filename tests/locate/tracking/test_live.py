"""Real `node` processes, a real broker, and devices that publish in real time."""

import json
import math
import threading
import time

import numpy as np
import pytest

import phimesh
from tests.live import until
from tests.locate.installations import save

ANCHORS = {"a": (0, 0), "b": (8, 0), "c": (8, 6), "d": (0, 6), "e": (4, 7)}
SCENARIO = """
name = "room"
rate_hz = 20
constraint = {{ kind = "box", lower = 0, upper = [8, 7] }}
method = {{ name = "information" }}
network = {{ {network} }}

[problem]
kind = "ranges"
sensors = "{sensors}"
tags = {tags}

[problem.live]
topic = "tag/{{tag}}"
each = "links"
match = {{ anchor = "{{node}}" }}
field = "range"
"""


def scenario(folder, anchors, tags, network=""):
    save(folder / f"{anchors}.csv", ["sensor", *"xy"], ([a, *ANCHORS[a]] for a in anchors))
    text = SCENARIO.format(sensors=f"{anchors}.csv", tags=json.dumps(tags), network=network)
    (folder / f"{anchors}.toml").write_text(text)
    return folder / f"{anchors}.toml"


def place(tag):
    turn = 0.1 * time.monotonic() * (1 if tag == "blue" else -1)
    return 4 + 2.5 * math.cos(turn), 3 + 1.8 * math.sin(turn)


@pytest.fixture
def heard(spy):
    """Two tags publish a list of their ranges to these anchors, as text, ten times a second."""
    anchors, stop, rng = list(ANCHORS), threading.Event(), np.random.default_rng(0)

    def publish():
        while not stop.wait(0.1):
            for tag in ("blue", "red"):
                ranges = {a: math.dist(place(tag), ANCHORS[a]) for a in tuple(anchors)}
                links = [
                    {"anchor": a, "range": f"{r + rng.normal(0, 0.05):.2f}"}
                    for a, r in ranges.items()
                ]
                spy.publish(f"tag/{tag}", json.dumps({"links": links}))

    thread = threading.Thread(target=publish)
    thread.start()
    yield anchors
    stop.set()
    thread.join()


def hold(spy, nodes, tags, tolerance, seconds=4):
    """Wait until every estimate has been this near, with no doubt, for so many seconds on end."""
    failed_at = time.monotonic()

    def held():
        nonlocal failed_at
        for node in nodes:
            for tag in tags:
                estimate = spy.json("room", node, f"estimate/{tag}")
                sure = estimate and not (estimate["lost"] or estimate["doubt"])
                if not sure or math.dist(estimate["x"], place(tag)) > tolerance:
                    failed_at = time.monotonic()
        return time.monotonic() - failed_at > seconds

    until(held, "good estimates")


@pytest.mark.slow
def test_two_tags_are_followed_when_the_first_anchor_drops_out_of_their_lists(
    tmp_path, start, private_broker, spy, heard
):
    file, tags = scenario(tmp_path, "abcd", ["blue", "red"]), ["blue", "red"]
    options = "--broker", private_broker.address, "--home-assistant"
    nodes = {name: start("node", file, "--id", name, *options) for name in "abcd"}
    hold(spy, "abcd", tags, 0.2)
    heard.remove("a")
    nodes["a"].says("no entry of its list matches")
    hold(spy, "abcd", tags, 0.2)
    for tag in tags:
        topic = f"homeassistant/binary_sensor/phimesh_room_-b_-{tag}/doubt/config"
        state = json.loads(spy.messages[topic][-1])["state_topic"]
        assert json.loads(spy.messages[state][-1])["tag"] == tag


@pytest.mark.long
def test_a_fifth_sensor_joins_and_two_of_the_first_four_die(
    tmp_path, start, private_broker, spy, heard
):
    four, five = (scenario(tmp_path, a, ["blue"], "rewire = true") for a in ("abcd", "abcde"))
    broker = "--broker", private_broker.address
    nodes = {name: start("node", four, "--id", name, *broker) for name in "abcd"}
    hold(spy, "abcd", ["blue"], 0.25, 2)
    start("node", five, "--id", "e", *broker)
    hold(spy, "abcde", ["blue"], 0.25, 2)
    for name in "cd":
        nodes[name].kill()
    hold(spy, "abe", ["blue"], 0.25, 10)


async def test_a_program_feeds_an_agent_two_tags_and_hears_its_doubt(tmp_path, private_broker):
    keys = {"problem.live": {}}
    room = phimesh.Scenario.load(scenario(tmp_path, "a", ["blue", "red"]), keys)
    latest = {}
    async with phimesh.Agent(room, "a", private_broker.address) as agent:
        async for estimate in agent.estimates():
            assert agent.feed(3.0, "red")
            latest[estimate.tag] = estimate
            if estimate.tag == "red" and not estimate.lost:
                break
    assert latest["blue"].lost and latest["red"].doubt == ("too_few_sensors",)
    assert latest["red"].x.shape == latest["red"].sd.shape == (2,)


@pytest.mark.long
def test_readings_that_are_held_up_for_eight_seconds_mislead_nobody(
    tmp_path, start, private_broker, spy
):
    file = scenario(tmp_path, "abcd", ["blue"])
    file.write_text(file.read_text() + 'time = "t"\n')
    start("node", file, *(f"--id={name}" for name in "abcd"), "--broker", private_broker.address)
    until(lambda: spy.json("room", "a"))
    rng, waiting, misleading, began = np.random.default_rng(0), [], [], time.monotonic()
    while (elapsed := time.monotonic() - began) < 24:
        ranges = {a: math.dist(place("blue"), ANCHORS[a]) + rng.normal(0, 0.05) for a in "abcd"}
        links = [{"anchor": anchor, "range": value} for anchor, value in ranges.items()]
        waiting.append(json.dumps({"links": links, "t": time.time()}))
        while waiting and not 10 < elapsed < 18:
            spy.publish("tag/blue", waiting.pop(0))
        estimate = spy.json("room", "a", "estimate/blue")
        error, sure = (
            math.dist(estimate["x"], place("blue")),
            not (estimate["lost"] or estimate["doubt"]),
        )
        misleading.append(sure and error > max(0.5, 4 * math.hypot(*estimate["sd"])))
        time.sleep(0.1)  # the devices' own pace
    assert np.mean(misleading) <= 0.02 and sure and error < 0.3

"""Real actuators and sensors: in virtual time, and then through a real broker."""

import asyncio
import json
import signal
import threading
import time

import numpy as np
import pytest
from playwright.sync_api import expect

from phimesh.deploy.launch.private_broker import free_port
from tests.live import Spy, metric, sets, table, until
from tests.pages import address, ask, chromium, visiting
from tests.plants.office import BARE, NODES, ZIGBEE, Office, live_lamps
from tests.virtual import Lab, story


def now():
    return asyncio.get_running_loop().time()


class VirtualOffice(Office):
    def __init__(self, recipe, report_seconds, **keys):
        super().__init__(recipe, now)
        self.lab = Lab(live_lamps(recipe, **keys))
        self.line = self.lab.world.connect("office", self.topics, self.hear, who="the office")
        work = self.line.maintain(), self._report(report_seconds)
        self._tasks = [asyncio.create_task(part) for part in work]

    async def _report(self, seconds):
        while True:
            await asyncio.sleep(seconds)
            for topic, payload in self.reports():
                self.line.publish(topic, payload)


async def running(seconds, **keys):
    office = VirtualOffice(BARE, 0.13, **keys)
    office.lab.start()
    await office.lab.wait(seconds)
    return office


@pytest.mark.slow
@story
async def test_the_zigbee_recipe_dims_the_lamps_in_300_rounds():
    office = VirtualOffice(ZIGBEE, 3, **{"problem.slew": 20})
    office.lab.start()
    await office.lab.wait(300 * 5)
    assert office.gain(50) > 0.95
    for commands in office.commands.values():
        times, levels = np.transpose(commands)
        assert np.abs(np.diff(levels)).max() <= 20
        assert np.diff(times[1:]).min() > 4.9


@pytest.mark.slow
@story
async def test_nodes_that_start_out_of_step_fall_into_step():
    office = VirtualOffice(BARE, 0.13)
    for node in NODES:
        office.lab.start(node)
        await office.lab.wait(3.37)
    await office.lab.wait(150)
    assert len({office.lab.round(node) for node in NODES}) == 1
    begun = [office.lab[node].agent.telemetry.begun_at for node in NODES]
    assert np.ptp(begun) < 0.01
    assert office.gain(100) > 0.95


@pytest.mark.parametrize("end", ["stop", "kill", "freeze", "order"])
@story
async def test_a_node_that_ends_leaves_its_lamp_safe(end):
    office = await running(20, control=True, **{"problem.slew": 30})
    process = office.lab[2]
    assert office.levels[1] < 220
    if end == "order":
        office.lab.order(id="a", action="inject", fault={"kind": "pause", "nodes": [2]})
    else:
        {"stop": process.task.cancel, "kill": process.kill, "freeze": process.freeze}[end]()
    await office.lab.wait(6 if end == "freeze" else 1)
    assert office.levels[1] == 254

    left = now()
    await office.lab.wait(5)
    assert office.levels_since("2", left) == [] != office.levels_since("1", left)
    if end == "order":
        office.lab.order(id="b", action="clear")
    elif end == "freeze":
        process.thaw()
    else:
        office.lab.start(2)
    await office.lab.wait(20)
    levels = np.array([254, *office.levels_since("2", left)])
    assert np.abs(np.diff(levels))[levels[1:] != 254].max() <= 30
    assert levels[-1] < 230


@story
async def test_lamps_go_on_when_the_broker_is_back_and_nothing_is_retained():
    office = await running(20)
    office.lab.world.broker.stop()
    await office.lab.wait(3)
    office.lab.world.broker.start()
    await office.lab.wait(10)
    assert 254 not in office.levels_since("2", now() - 3)
    office.lab[1].kill()
    await office.lab.wait(1)
    office.line.resubscribe({})
    await office.lab.wait(1)
    office.line.resubscribe(office.topics)
    await office.lab.wait(1)
    assert office.levels[0] == 254 and not office.retained


@pytest.mark.parametrize("rate_hz", [0.2, 0.6, 2])
@story
async def test_a_node_whose_readings_stop_ceases_to_probe_and_says_so(rate_hz, caplog):
    office = await running(10.3, rate_hz=rate_hz)
    office.mute.add("3")
    limit = now() + max(5, 3 / rate_hz)
    await office.lab.wait(25)
    assert office.levels_since("3", limit) == [] != office.levels_since("4", limit)
    assert (await office.lab.status(3))["blind"] is True
    assert "node 3 has had no readings" in caplog.text and "desk/3/lux" in caplog.text

    office.mute.clear()
    await office.lab.wait(15)
    assert len(set(office.levels_since("3", limit))) > 1
    assert "blind" not in await office.lab.status(3)


@story
async def test_only_readings_that_follow_the_settling_count():
    lab = Lab(live_lamps(BARE, **{"problem.cost": lambda node, t, x, lux: lux})).start()
    heard = []
    topic = lab.topic(1, "applied")
    line = lab.world.connect("desk", {topic: 0}, lambda *m: heard.append(m[1]), who="a desk")
    link = asyncio.create_task(line.maintain())
    await lab.reach(2)
    for payloads in [b"1000"], [b"10", b"nan", b"junk", b"{}"], [b"20"], []:
        await lab.wait(0.13)
        for payload in payloads:
            line.publish("desk/1/lux", payload)
    link.cancel()
    assert json.loads(heard[-1])["cost"] == 15
    assert lab[1].agent.tally()["readings"]["unsettled"] == 1


@pytest.fixture
def office(private_broker):
    """The Zigbee stand-ins, which report 50 times a second."""
    office = Office(ZIGBEE, time.monotonic)
    client = Spy(private_broker.port).client
    client.unsubscribe("#")
    client.on_message = lambda *_: None
    for topic in office.topics:
        client.message_callback_add(
            topic, lambda _c, _d, m: office.hear(m.topic, m.payload, m.retain)
        )
        client.subscribe(topic)
    done = threading.Event()

    def report():
        while not done.wait(0.02):
            for topic, payload in office.reports():
                client.publish(topic, payload)

    thread = threading.Thread(target=report)
    thread.start()
    yield office
    done.set()
    thread.join()
    client.disconnect()
    client.loop_stop()


def quick_zigbee(broker):
    keys = sets(
        rounds=10**6,
        problem__live='{topic="zigbee2mqtt/desk-{node}",field="illuminance"}',
        problem__actuators='{topic="zigbee2mqtt/lamp-{node}/set",field="brightness",settle=0.03}',
    )
    return "lamps", *keys, "--broker", broker.address


@pytest.mark.slow
def test_four_processes_dim_the_lamps_and_each_way_to_end_leaves_them_safe(
    start, private_broker, office
):
    nodes = [start("node", *quick_zigbee(private_broker), "--id", node) for node in NODES]
    until(lambda: all(len(commands) > 5 for commands in office.commands.values()))
    begun = time.monotonic()
    while office.gain(100) < 0.95:
        assert time.monotonic() - begun < 100
        time.sleep(1)
    ends = signal.SIGKILL, signal.SIGTERM, signal.SIGINT, signal.SIGSTOP
    for node, end in zip(nodes, ends, strict=True):
        node.send_signal(end)
    ended = time.monotonic()
    until(lambda: (office.levels == 254).all())
    assert time.monotonic() - ended < 10
    nodes[1].ends()
    nodes[2].ends()


@pytest.mark.slow
def test_the_page_the_metrics_and_the_folder_show_what_was_applied(
    tmp_path, start, private_broker, office
):
    port = free_port()
    options = "--processes=1", "--web-port=0", f"--metrics-port={port}", "--out", tmp_path / "out"
    run = start("run", *quick_zigbee(private_broker), *options)
    url = address(run)
    until(lambda: 0 < metric(port, "phimesh_measured_total") < 20)
    office.mute.add("2")
    until(lambda: metric(port, "phimesh_node_blind", node="2"))
    until(lambda: metric(port, "phimesh_applied_setting", setting="2") == office.levels[1])
    until(lambda: ask(url)[1]["plant"]["costs"]["2"] is None)
    with chromium() as browser, visiting(browser, url) as page:
        expect(page.locator("#health")).to_contain_text("no readings at 2")
        expect(page.locator("#plant-note")).to_contain_text("3 of 4 nodes")
        expect(page.locator("#plant-total .curve")).to_be_visible()
        expect(page.locator("#plant-settings b").nth(1)).to_have_text(
            f"{office.levels[1]:#.3g}".rstrip(".")
        )
    run.send_signal(signal.SIGINT)
    run.ends()
    assert "Not solved (no_readings): node 2" in run.output
    until(lambda: (office.levels == 254).all())
    sent = {level for _, level in office.commands["1"]}
    assert {float(row["x1"]) for row in table(tmp_path / "out/applied.csv")} <= sent

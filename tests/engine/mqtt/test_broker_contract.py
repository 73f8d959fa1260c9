"""One suite holds the broker in memory and Mosquitto to the same behaviour."""

import asyncio
import contextlib

import pytest

from phimesh.deploy.launch.private_broker import PrivateBroker
from phimesh.engine.mqtt.broker import Broker
from phimesh.engine.mqtt.connection import Connection
from phimesh.engine.wire.status import Will
from phimesh.lab.sim.virtual_time import run_virtually
from phimesh.lab.sim.world import World
from tests.live import DEADLINE_SECONDS

WILL = Will("a/will", b"gone")


class Cable:
    """A relay between one client and Mosquitto, which can be cut or stalled."""

    def __init__(self, port):
        self.port, self.flowing, self.writers = port, asyncio.Event(), []
        self.flowing.set()

    async def relay(self, *near):
        with contextlib.closing(near[1]), contextlib.suppress(OSError):
            far = await asyncio.open_connection("127.0.0.1", self.port)
            self.writers += near[1], far[1]
            await asyncio.gather(self.pump(near[0], far[1]), self.pump(far[0], near[1]))

    async def pump(self, reader, writer):
        with contextlib.closing(writer):
            while (data := await reader.read(4096)) and await self.flowing.wait():
                writer.write(data)
            await self.flowing.wait()

    def cut(self):
        self.port = 1
        for writer in self.writers:
            writer.close()

    def stall(self, stalled):
        (self.flowing.clear if stalled else self.flowing.set)()


class Client:
    def __init__(self):
        self.heard = []

    def hear(self, *message):
        self.heard.append(message)


class Bench:
    def __init__(self, mosquitto):
        self.world = None if mosquitto else World()
        self.broker = mosquitto or self.world.broker
        self.count = 0

    async def client(self, *filters, client_id=None, **keys):
        client, self.count = Client(), self.count + 1
        arguments = client_id or f"c{self.count}", dict.fromkeys(filters, 0), client.hear
        if self.world:
            client.cable = client.connection = self.world.connect(*arguments, who="", **keys)
        else:
            client.cable = Cable(self.broker.port)
            server = await asyncio.start_server(client.cable.relay, "127.0.0.1")
            address = Broker(f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}")
            client.connection = Connection(address, *arguments, who="", **keys)
        client.publish = client.connection.publish
        client.task = asyncio.create_task(client.connection.maintain())
        await until(lambda: client.connection.connected)
        return client


async def until(condition):
    for _ in range(100 * DEADLINE_SECONDS):
        if condition():
            return
        await asyncio.sleep(0.01)
    raise AssertionError("it did not happen in time")


async def drained(sender, receiver):
    """All that `receiver` has heard, once the broker has dealt with all that `sender` sent."""
    sender.publish("a/end", b"!")
    await until(lambda: ("a/end", b"!", False) in receiver.heard)
    heard, receiver.heard[:] = receiver.heard[:-1], []
    return heard


def on_both(test):
    @pytest.mark.parametrize("kind", ["memory", "mosquitto"])
    def run(kind, request):
        async def main(mosquitto=None):
            await test(Bench(mosquitto))

        if kind == "memory":
            return run_virtually(main())
        request.getfixturevalue("mosquitto_path")
        with PrivateBroker() as mosquitto:
            return asyncio.run(main(mosquitto))

    return run


@on_both
async def test_messages_reach_matching_filters_once_and_in_order(bench):
    sender, receiver = await bench.client(), await bench.client("a/+", "a/1", "b/#")
    sent = ["a/1", "a/2/deep", "b", "b/1/2", "c", "a/", "a/1"]
    for k, topic in enumerate(sent):
        sender.publish(topic, bytes([k]))
    heard = await drained(sender, receiver)
    assert heard == [(sent[k], bytes([k]), False) for k in (0, 2, 3, 5, 6)]


@on_both
async def test_the_last_retained_message_is_marked_for_a_newcomer_and_an_empty_one_clears_it(bench):
    sender = await bench.client("a/+")
    for topic, payload in ("a/1", b"old"), ("a/1", b"new"), ("a/2", b"x"), ("a/2", b""):
        sender.publish(topic, payload, retain=True)
    assert [retained for *_, retained in await drained(sender, sender)] == [False] * 4
    assert await drained(sender, await bench.client("a/+")) == [("a/1", b"new", True)]


@on_both
async def test_a_cut_connection_leaves_a_retained_will_and_a_clean_end_leaves_none(bench):
    watcher, polite = await bench.client("a/+"), await bench.client(will=Will("a/polite", b"no"))
    await polite.connection.publish_last("a/bye", b"bye")
    polite.task.cancel()
    await asyncio.wait([polite.task])
    victim = await bench.client(will=WILL)
    victim.cable.cut()
    victim.task.cancel()
    await until(lambda: len(watcher.heard) == 2)
    assert watcher.heard == [("a/bye", b"bye", False), (WILL.topic, WILL.payload, False)]
    late = await bench.client("a/will", "a/polite", "a/end")
    assert await drained(watcher, late) == [(WILL.topic, WILL.payload, True)]


@pytest.mark.slow
@on_both
async def test_a_silent_client_gets_its_will_when_the_keep_alive_runs_out_and_comes_back(bench):
    watcher, now = await bench.client("a/+"), asyncio.get_running_loop().time
    quiet = await bench.client(will=WILL, keepalive=1)
    quiet.cable.stall(True)
    stalled_at = now()
    await until(lambda: watcher.heard)
    assert watcher.heard == [(WILL.topic, WILL.payload, False)] and now() - stalled_at >= 0.5
    quiet.cable.stall(False)
    await until(lambda: quiet.connection.connects == 2)


@on_both
async def test_what_is_sent_to_a_stalled_client_waits_for_it(bench):
    sender, slow = await bench.client("a/+"), await bench.client("a/1", keepalive=600)
    slow.cable.stall(True)
    sender.publish("a/1", b"x")
    await drained(sender, sender)
    assert not slow.heard
    slow.cable.stall(False)
    await until(lambda: slow.heard)


@on_both
async def test_an_outage_loses_what_was_retained_and_clients_subscribe_again(bench):
    client = await bench.client("a/+")
    client.publish("a/1", b"x", retain=True)
    await drained(client, client)
    bench.broker.stop()
    await until(lambda: not client.connection.connected)
    assert not client.publish("a/2", b"x")
    bench.broker.start()
    await until(lambda: client.connection.connected)
    assert await drained(client, client) == []


@on_both
async def test_a_second_client_of_one_id_evicts_the_first(bench):
    watcher, first = await bench.client("a/+"), await bench.client(client_id="x", will=WILL)
    await bench.client(client_id="x")
    await until(lambda: first.connection.connects > 1 and watcher.heard)
    assert watcher.heard[0] == (WILL.topic, WILL.payload, False)


@on_both
async def test_subscriptions_change_on_a_live_connection(bench):
    sender, receiver = await bench.client(), await bench.client("a/1", "a/end")
    sender.publish("a/2", b"kept", retain=True)
    await drained(sender, receiver)
    receiver.connection.resubscribe({"a/2": 0, "a/end": 0})
    await until(lambda: receiver.heard)
    assert await drained(sender, receiver) == [("a/2", b"kept", True)]
    for _ in range(1000):  # until the broker has had the other half of the change too
        sender.publish("a/1", b"x")
        if not await drained(sender, receiver):
            return
    raise AssertionError("the old topic is still heard")

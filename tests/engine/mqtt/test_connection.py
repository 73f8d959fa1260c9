import asyncio
import queue
import signal
import sys
import threading
import time
from itertools import count

import aiomqtt
import pytest
from paho.mqtt.client import Client as Paho

from phimesh.engine.mqtt.connection import MAX_UNSENT_MESSAGES, Connection
from phimesh.engine.mqtt.subscriptions import Subscriptions
from tests.live import DEADLINE_SECONDS, until


async def test_a_stalled_broker_bounds_the_queue_and_tears_no_message(private_broker):
    sent, heard = [], []
    connection = Connection(
        private_broker.address, "c", {"t/é": 0}, lambda _, data, __: heard.append(data), who="c"
    )
    task = asyncio.create_task(connection.maintain())
    await asyncio.to_thread(until, lambda: connection.connected)
    private_broker._process.send_signal(signal.SIGSTOP)
    for k in count():  # lengths on both sides of one, two and three length bytes
        payload = bytes([k % 256]) * ([120, 16_370][k % 2] + k // 2 % 12)
        if not connection.publish("t/é", payload):
            break
        sent.append(payload)
    private_broker._process.send_signal(signal.SIGCONT)
    await asyncio.to_thread(until, lambda: len(heard) >= len(sent))
    task.cancel()
    await asyncio.wait([task])
    assert len(sent) > MAX_UNSENT_MESSAGES
    assert heard == sent


async def test_cancelling_at_any_step_of_a_connect_leaves_no_error_in_the_loop(private_broker):
    errors = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: errors.append(context))
    for steps in range(150):
        connection = Connection(private_broker.address, f"c{steps}", {"t": 0}, print, who="c")
        task = asyncio.create_task(connection.maintain())
        for _ in range(steps):
            await asyncio.sleep(0)
        task.cancel()
        await asyncio.wait([task], timeout=DEADLINE_SECONDS)
        assert task.cancelled()
    assert not [error for error in errors if "Exception in callback" in error["message"]]


async def test_a_stop_with_an_answer_unsent_leaves_no_error_in_the_loop(
    private_broker, monkeypatch
):
    async def cancelled_while_acknowledging(_self, client):
        client._client.publish("t", b"")
        asyncio.current_task().cancel()

    errors = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: errors.append(context))
    monkeypatch.setattr(Subscriptions, "ask", cancelled_while_acknowledging)
    connection = Connection(private_broker.address, "c", {}, print, who="c")
    await asyncio.wait([asyncio.create_task(connection.maintain())], timeout=DEADLINE_SECONDS)
    assert not errors


async def test_a_socket_is_not_closed_while_it_is_handed_to_the_loop(private_broker, monkeypatch):
    entered, descriptors = threading.Event(), queue.Queue()

    def hand_over_slowly(_self, _paho, _data, sock):
        entered.set()
        deadline = time.monotonic() + 0.5  # the chance for a premature close
        until(lambda: sock.fileno() < 0 or time.monotonic() > deadline)
        descriptors.put(sock.fileno())

    monkeypatch.setattr(aiomqtt.Client, "_on_socket_open", hand_over_slowly)
    task = asyncio.create_task(
        Connection(private_broker.address, "c", {}, print, who="c").maintain()
    )
    assert await asyncio.to_thread(entered.wait, DEADLINE_SECONDS)
    task.cancel()
    assert await asyncio.to_thread(descriptors.get, timeout=DEADLINE_SECONDS) >= 0


@pytest.mark.parametrize(
    ("owner", "name"), [(aiomqtt.Client, "_client"), (Paho, "_in_packet"), (Paho, "_packet_queue")]
)
async def test_without_a_private_name_the_public_calls_are_used(
    private_broker, spy, monkeypatch, owner, name
):
    def hidden_from_phimesh(self, wanted):
        if wanted == name and sys._getframe(1).f_globals["__name__"].startswith("phimesh"):
            raise AttributeError(name)
        return object.__getattribute__(self, wanted)

    monkeypatch.setattr(owner, "__getattribute__", hidden_from_phimesh, raising=False)
    heard, sent = [], [bytes([k]) for k in range(50)]
    connection = Connection(
        private_broker.address, "c", {"t": 0}, lambda _, data, __: heard.append(data), who="c"
    )
    task = asyncio.create_task(connection.maintain())
    await asyncio.to_thread(until, lambda: connection.connected or task.done())
    assert all(connection.publish("t", payload) for payload in sent)
    await asyncio.to_thread(until, lambda: heard == sent or task.done())
    await connection.publish_last("last", b"goodbye")
    await asyncio.to_thread(until, lambda: spy.messages["last"])
    private_broker.stop()
    private_broker.start()
    await asyncio.to_thread(until, lambda: connection.connects == 2 or task.done())
    task.cancel()
    await asyncio.wait([task])
    assert task.cancelled()
    assert heard == sent


async def test_one_turn_of_the_loop_reads_past_messages_at_qos_1(private_broker, spy):
    heard = []
    connection = Connection(
        private_broker.address, "c", {"t": 1}, lambda *_: heard.append(turn), who="c"
    )
    task = asyncio.create_task(connection.maintain())
    await asyncio.to_thread(until, lambda: connection.connected)
    # The loop stands still while they queue up at its socket.
    for qos in [0, 1] * 5:
        spy.publish("t", b"x", qos=qos)
    spy.publish("end", b"")
    until(lambda: spy.messages["end"])
    turn = 0
    while len(heard) < 10:
        await asyncio.sleep(0)
        turn += 1
    task.cancel()
    await asyncio.wait([task])
    assert len(set(heard)) <= 2

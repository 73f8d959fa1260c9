"""Brokers with a hosted service's limits, as a strict gate in front of a real one."""

import asyncio
import contextlib
import gc
import struct
import time
from collections import deque

import pytest

import phimesh
from phimesh.engine.protocol.needs import broker_needs
from tests.building import built_from

PUBLISH, SUBSCRIBE = 3, 8


class Gate:
    """It drops a client that breaks a limit, as AWS IoT Core does."""

    def __init__(self, port, subscriptions=50, messages=10_000):
        self._sent = deque(maxlen=messages)
        self.subscribed = self.published = self.dropped = 0
        self._port, self._most = port, subscriptions

    def _allows(self, kind, body):
        self.published += kind == PUBLISH
        if kind == PUBLISH:
            if len(self._sent) == self._sent.maxlen and time.monotonic() - self._sent[0] < 1:
                return False
            self._sent.append(time.monotonic())
        place, topics = 2, 0
        while kind == SUBSCRIBE and place < len(body):
            place, topics = place + 3 + struct.unpack_from("!H", body, place)[0], topics + 1
        self.subscribed += topics
        return topics <= 8 and self.subscribed <= self._most

    async def serve(self, reader, writer):
        answers, broker = await asyncio.open_connection("127.0.0.1", self._port)

        async def answer():
            while data := await answers.read(65536):
                writer.write(data)

        task, self.subscribed = asyncio.create_task(answer()), 0
        with contextlib.suppress(asyncio.IncompleteReadError, ConnectionError):
            while True:
                head = await reader.readexactly(2)
                while head[-1] & 128:
                    head += await reader.readexactly(1)
                body = await reader.readexactly(
                    sum((b & 127) << 7 * k for k, b in enumerate(head[1:]))
                )
                if not self._allows(head[0] >> 4, body):
                    self.dropped += 1
                    break
                broker.write(head + body)
        task.cancel()
        broker.close()
        writer.close()


@contextlib.asynccontextmanager
async def behind(gate, scenario):
    async with await asyncio.start_server(gate.serve, "127.0.0.1", 0) as server:
        address = f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        async with phimesh.Agent(scenario, 1, address) as agent:
            yield agent


def crowd():
    network = {"nodes": 10, "topology": "complete"}
    return phimesh.Scenario.load(
        "custom", {"network": network, "timing": "clocked", "rate_hz": 8.0}
    )


async def test_a_node_subscribes_in_small_packets_and_needs_what_check_says(private_broker):
    gate, needs, counts = Gate(private_broker.port), broker_needs(built_from(crowd())), {}
    async with behind(gate, crowd()) as agent, asyncio.timeout(60):
        async for estimate in agent.estimates():
            counts[estimate.round] = gate.published
            if estimate.round >= 16:
                break
    assert (gate.dropped, gate.subscribed) == (0, needs.subscriptions) == (0, 20)
    assert max(counts.values()) / max(counts) * 8 == pytest.approx(needs.sent, rel=0.3)


@pytest.mark.slow
async def test_a_broker_that_drops_it_for_its_subscriptions_is_named(private_broker, caplog):
    gate = Gate(private_broker.port, subscriptions=10)
    async with behind(gate, crowd()), asyncio.timeout(60):
        while "Trying again" not in caplog.text:  # noqa: ASYNC110
            await asyncio.sleep(0.05)
    await asyncio.sleep(0)
    gc.collect()
    assert "when it asked for 20 subscriptions" in caplog.text and "phimesh check" in caplog.text
    assert "never retrieved" not in caplog.text


def alone(rate_hz):
    keys = {"network": {"nodes": 1}, "timing": "clocked", "rate_hz": rate_hz}
    return phimesh.Scenario.load("custom", keys)


@pytest.mark.long
async def test_a_node_that_check_puts_within_ten_messages_a_second_is_never_dropped(private_broker):
    gate = Gate(private_broker.port, subscriptions=10, messages=10)
    assert broker_needs(built_from(alone(3))).sent < 10
    async with behind(gate, alone(3)) as agent, asyncio.timeout(60):
        async for estimate in agent.estimates():
            if estimate.time >= 10:
                break
        assert gate.dropped == 0


@pytest.mark.slow
async def test_a_broker_that_keeps_dropping_it_for_its_messages_is_named(private_broker, caplog):
    async with behind(Gate(private_broker.port, messages=10), alone(50)), asyncio.timeout(60):
        while "limits messages a second" not in caplog.text:  # noqa: ASYNC110
            await asyncio.sleep(0.05)
    assert caplog.text.count("lost the broker") >= 3

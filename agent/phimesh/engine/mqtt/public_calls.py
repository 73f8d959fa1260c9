"""Messages by aiomqtt's public calls alone, where the fast path's private names are missing."""

import asyncio
from collections.abc import Callable

import aiomqtt


class PublicCalls:
    """aiomqtt's `publish` is a coroutine, so messages wait their turn in a queue."""

    def __init__(self, client: aiomqtt.Client, limit: int) -> None:
        self._client = client
        self._limit = limit
        self._outbox: asyncio.Queue[tuple[str, bytes, int, bool]] = asyncio.Queue()

    def publish(self, topic: str, payload: bytes, qos: int, retain: bool) -> bool:
        """Once `limit` messages wait, those at QoS 0 are dropped; at twice that, all are."""
        if self._outbox.qsize() >= (2 if qos else 1) * self._limit:
            return False
        self._outbox.put_nowait((topic, payload, qos, retain))
        return True

    async def publish_surely(self, topic: str, payload: bytes, retain: bool) -> None:
        """Publish at QoS 1, and wait until the broker has it."""
        if self.publish(topic, payload, 1, retain):
            await self._outbox.join()

    async def keep_sending(self) -> None:
        while True:
            await self._client.publish(*await self._outbox.get())
            self._outbox.task_done()

    async def keep_receiving(self, deliver: Callable[[str, bytes, bool], None]) -> None:
        async for message in self._client.messages:
            deliver(message.topic.value, bytes(message.payload), message.retain)

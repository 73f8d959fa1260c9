"""The topics that a connection hears, kept as they are wanted across reconnects and refusals."""

import asyncio
import contextlib
import logging
from collections.abc import Iterator, Mapping
from typing import TypeVar

import aiomqtt

from phimesh.engine.errors import listed
from phimesh.engine.mqtt.broker import Broker

log = logging.getLogger("phimesh")

RESUBSCRIBE_SECONDS = 10.0
TOPICS_PER_PACKET = 8  # the most that AWS IoT Core takes
_SUBSCRIPTION_REFUSED = 0x80

T = TypeVar("T")


class Subscriptions:
    def __init__(self, wanted: Mapping[str, int], who: str, broker: Broker) -> None:
        self.wanted = wanted
        """Each topic, with its QoS."""
        self.unanswered = False
        """Whether the broker has yet to answer a request."""
        self._who = who
        self._broker = broker
        self._refused: list[str] = []
        self._asked_for: set[str] = set()
        self._changed = asyncio.Event()

    def change(self, wanted: Mapping[str, int]) -> None:
        self.wanted = wanted
        self._changed.set()

    def forget(self) -> None:
        """A new session begins, of which the broker remembers nothing."""
        self._asked_for = set()
        self.unanswered = False

    async def ask(self, client: aiomqtt.Client) -> None:
        """A refusal ends nothing: the other topics may be enough, and the rules may be mended."""
        granted = self._asked_for.difference(self._refused)
        missing = [(topic, qos) for topic, qos in self.wanted.items() if topic not in granted]
        if not missing:
            return
        self._asked_for.update(topic for topic, _ in missing)
        refused = []
        self.unanswered = True
        for packet in _in_packets(missing):
            codes = await client.subscribe(packet)
            numbers = [code if isinstance(code, int) else code.value for code in codes]
            for (topic, _), number in zip(packet, numbers, strict=False):
                if number >= _SUBSCRIPTION_REFUSED:
                    refused.append(topic)
        self.unanswered = False
        if refused and refused != self._refused:
            log.warning(
                "%s was refused a subscription by %s, and hears nothing on %s. Check the "
                "broker's access rules for this user, and its limit on subscriptions.",
                self._who,
                self._broker,
                listed(refused),
            )
        self._refused = refused

    async def keep_up(self, client: aiomqtt.Client) -> None:
        """Follow `change`, and now and then ask again for what was refused."""
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(RESUBSCRIBE_SECONDS):
                    await self._changed.wait()
            self._changed.clear()
            wanted = self.wanted
            await self.ask(client)
            unwanted = self._asked_for.difference(wanted)
            self._asked_for -= unwanted
            for packet in _in_packets(list(unwanted)):
                await client.unsubscribe(packet)


def _in_packets(topics: list[T]) -> Iterator[list[T]]:
    return (topics[k : k + TOPICS_PER_PACKET] for k in range(0, len(topics), TOPICS_PER_PACKET))

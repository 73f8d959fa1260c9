"""The operator's side of fault injection: find a network, give an order, gather the answers."""

import asyncio
import contextlib
import secrets
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Collection
from dataclasses import dataclass, field
from typing import Any

from phimesh.engine.core.messages import Refused
from phimesh.engine.errors import InputError, RunError, listed, suggest
from phimesh.engine.faults.kinds import Trait
from phimesh.engine.mqtt.broker import Broker
from phimesh.engine.mqtt.connection import Connection
from phimesh.engine.protocol.orders import parse_fault
from phimesh.engine.wire import topics
from phimesh.engine.wire.status import Announcement, Answer, Order, decode_status

QUIET_SECONDS = 0.4
SURVEY_SECONDS = 3.0
ANSWER_SECONDS = 3.0
MAX_STATUSES = 100_000
MAX_DURATION_SECONDS = 1e8
ALL_STATUSES = f"{topics.ROOT}/+/+/status"
NO_ORDERS = "it takes no orders. Set control = true in the scenario, or pass --control."


def _order_id() -> str:
    return f"f{secrets.token_hex(3)}"


def injection(keys: dict[str, Any], seconds: object) -> Order:
    """The order for a fault with these keys. With no `seconds`, it lasts until it is cleared."""
    if keys.keys() & {"start", "stop"}:
        raise InputError("an injected fault starts at once. Give its length as its duration.")
    if Trait.STOPS_NODES in parse_fault(keys).traits and keys.get("nodes") is None:
        raise InputError(f"{keys['kind']}: say which nodes, as in --nodes 3.")
    if seconds is not None and not (
        isinstance(seconds, int | float)
        and not isinstance(seconds, bool)
        and 0 < seconds <= MAX_DURATION_SECONDS
    ):
        raise InputError("duration: give a number of seconds above 0.")
    return Order(id=_order_id(), action="inject", fault=keys, seconds=seconds)


def clearance(which: str | None) -> Order:
    """The order that clears the injected faults of one id or kind, or else all of them."""
    return Order(id=_order_id(), action="clear", which=which)


@dataclass
class Outcome:
    """The nodes, by what they made of an order. Those that refused are grouped by their reason."""

    taken: list[str] = field(default_factory=list)
    unaffected: list[str] = field(default_factory=list)
    silent: list[str] = field(default_factory=list)
    refused: dict[str, list[str]] = field(default_factory=dict)

    def add(self, node: str, answer: Answer | None) -> None:
        if answer is None:
            self.silent.append(node)
        elif answer.result == "refused":
            self.refused.setdefault(answer.why or "it gave no reason.", []).append(node)
        else:
            (self.taken if answer.result == "taken" else self.unaffected).append(node)


class Operator:
    """It hears the statuses of one `network`, or of all that the broker carries."""

    def __init__(self, broker: Broker, listen: bool = True, network: str | None = None) -> None:
        statuses = topics.of_node(network, None, "status") if network else ALL_STATUSES
        self.networks: dict[str, dict[str, Announcement]] = defaultdict(dict)
        """The nodes that are running, by network."""
        self._broker = broker
        self._heard_at = 0.0
        self._payloads: dict[str, bytes] = {}
        self._answers: dict[tuple[str, str], Answer] = {}
        self._connection = Connection(
            broker,
            topics.client_id("operator", "fault", secrets.randbits(48)),
            {statuses: 0} if listen else {},
            self._on_status,
            who="phimesh",
        )
        self._link: asyncio.Task[None]

    @contextlib.asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        """Raises at once if the broker cannot be had."""
        self._link = asyncio.create_task(self._connection.maintain(retry_first=False))
        try:
            await self._until(lambda: self._connection.connected, 30)
            yield
        finally:
            self._link.cancel()
            await asyncio.wait([self._link], timeout=1.0)

    async def _until(self, condition: Callable[[], bool], seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while not condition() and time.monotonic() < deadline:
            await asyncio.wait([self._link], timeout=0.02)
            if self._link.done():
                self._link.result()

    def _on_status(self, topic: str, payload: bytes, retained: bool) -> None:
        known = self._payloads.get(topic)
        if payload == known or (known is None and len(self._payloads) >= MAX_STATUSES):
            return  # most are heartbeats
        if known is None:
            self._heard_at = time.monotonic()
        self._payloads[topic] = payload
        network, node = topics.parse(topic)
        with contextlib.suppress(Refused):
            status = decode_status(payload)
            # A node that a fault holds down is offline, but still there to be told to come back.
            if status.state != "offline" or status.faults:
                self.networks[network][node] = status
            elif network in self.networks:
                self.networks[network].pop(node, None)
            if status.answer:
                self._answers[status.answer.order, node] = status.answer

    async def find(self, name: str | None, expected: Collection[str] = ()) -> str:
        """The network that is meant, once the retained statuses have come in.

        The wait ends early when all the `expected` nodes have been heard.
        """

        def surveyed() -> bool:
            whole = bool(expected) and self.networks.get(name or "", {}).keys() >= set(expected)
            return whole or time.monotonic() - self._heard_at > QUIET_SECONDS

        self._heard_at = time.monotonic()
        await self._until(surveyed, SURVEY_SECONDS)
        running = sorted(network for network, nodes in self.networks.items() if nodes)
        if not running:
            raise RunError(f"no network is running on {self._broker}. Start its nodes first.")
        if name is None and len(running) > 1:
            raise InputError(
                f"{self._broker} carries {listed(running)}. Choose one with --network."
            )
        if name is not None and name not in running:
            raise InputError(f"--network: {name!r} is not running here. {suggest(name, running)}")
        return name or running[0]

    async def give(self, network: str, order: Order) -> Outcome:
        nodes = dict(self.networks[network])
        obeying = [node for node, status in nodes.items() if status.control]
        self._connection.publish(topics.control(network), order.encode(), qos=1)
        await self._until(
            lambda: all((order.id, node) in self._answers for node in obeying), ANSWER_SECONDS
        )
        outcome = Outcome()
        deaf = Answer(order=order.id, result="refused", why=NO_ORDERS)
        for node, status in sorted(nodes.items()):
            outcome.add(node, self._answers.get((order.id, node)) if status.control else deaf)
        return outcome


async def probe(broker: Broker) -> None:
    """Raise `RunError` unless the broker can be reached and accepts the login."""
    async with Operator(broker, listen=False).connected():
        pass

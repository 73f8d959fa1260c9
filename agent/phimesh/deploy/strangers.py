"""What a service does about statuses, under its network's name, that are not its own nodes'."""

import asyncio
import contextlib
import logging
import secrets
import time
from collections.abc import Collection, Sequence

from phimesh.deploy.service import Companion, Work
from phimesh.engine.core.messages import Refused
from phimesh.engine.errors import InputError, RunError
from phimesh.engine.field_types import MAX_NAME_LENGTH
from phimesh.engine.mqtt.broker import Broker
from phimesh.engine.mqtt.connection import Connection
from phimesh.engine.protocol.agent import NodeAgent
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.engine.wire import topics
from phimesh.engine.wire.status import Announcement, decode_status

log = logging.getLogger("phimesh")
MAX_STRANGERS = 1000
CHORE_SECONDS = 0.5
# For a status that does not say how long it holds.
LEASE_SECONDS = 30.0


class Strangers:
    """Warns of another network with the same name, and finds the statuses that nobody owns."""

    def __init__(self, scenario: BuiltScenario, processes: Collection[int]) -> None:
        """`processes` are those of the service's own agents."""
        self._scenario = scenario
        self._processes = processes
        self._has_warned = False
        self._lapses_at: dict[str, float] = {}

    def hear(self, topic: str, payload: bytes, retained: bool, now: float) -> None:
        self._lapses_at.pop(topic, None)
        try:
            status = decode_status(payload)
        except Refused:
            return
        node = topics.parse(topic)[1]
        is_alive = not retained and status.state != "offline"
        if is_alive and not self._has_warned and self._is_of_a_namesake(node, status):
            self._has_warned = True
            self._warn(node)
        if payload and node not in self._scenario.nodes and len(self._lapses_at) < MAX_STRANGERS:
            holds_for = 0.0 if status.state == "offline" else 2 * (status.lease or LEASE_SECONDS)
            self._lapses_at[topic] = now + holds_for

    def lapsed(self, now: float) -> list[str]:
        """The topics of nodes that the scenario no longer has, as when a sensor was renamed."""
        return [topic for topic, at in self._lapses_at.items() if at <= now]

    def forget(self) -> None:
        """The connection is lost, so a status may have been renewed unheard."""
        self._lapses_at.clear()

    def _is_of_a_namesake(self, node: str, status: Announcement) -> bool:
        if node in self._scenario.nodes:
            return status.process not in self._processes
        may_join = self._scenario.wiring is not None
        return not (may_join and status.scenario == self._scenario.fingerprint)

    def _warn(self, node: str) -> None:
        log.warning(
            "another network on this broker is also named %r, and has a node %r. The two share "
            "their topics, and overwrite each other's results. Stop one, or give it a name of its "
            'own at the top of its scenario: name = "…".',
            self._scenario.spec.name,
            node[:MAX_NAME_LENGTH],
        )


class StrangerWatch(Companion):
    def __init__(self, broker: Broker) -> None:
        self._broker = broker

    def work(self, scenario: BuiltScenario, agents: Sequence[NodeAgent]) -> list[Work]:
        strangers = Strangers(scenario, {agent.process for agent in agents})
        return [self._watch(scenario.spec.name, strangers)]

    async def _watch(self, network: str, strangers: Strangers) -> None:
        connection = Connection(
            self._broker,
            topics.client_id(network, "service", secrets.randbits(48)),
            {topics.of_node(network, None, "status"): 0},
            lambda topic, payload, kept: strangers.hear(topic, payload, kept, time.monotonic()),
            lambda connected: None if connected else strangers.forget(),
            who="the service",
            keepalive=30,
        )
        link = asyncio.create_task(connection.maintain())
        try:
            while not link.done():
                await asyncio.wait([link], timeout=CHORE_SECONDS)
                for topic in strangers.lapsed(time.monotonic()):
                    if connection.publish(topic, b"", retain=True):
                        strangers.hear(topic, b"", False, time.monotonic())
            # A broker may allow the nodes what it refuses this. They report their own troubles.
            with contextlib.suppress(InputError, RunError):
                link.result()
            await asyncio.Future()
        finally:
            link.cancel()
            await asyncio.wait([link], timeout=1.0)

"""What an agent does for a plant, whether that is real or a model."""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

from phimesh.engine.core.node import Node
from phimesh.engine.protocol.attachment import Attachment, Mount
from phimesh.engine.protocol.host import Connection
from phimesh.engine.wire import topics
from phimesh.engine.wire.status import Will
from phimesh.plants.blindness import Blindness
from phimesh.plants.problem import plant_of
from phimesh.plants.wire import APPLIED, Applied

log = logging.getLogger("phimesh")
# A broker sends the will of a silent client after 1.5 times this, and looks only now and then.
KEEPALIVE_SECONDS = 3


class Drive(Attachment, ABC):
    """It has connections of its own, whose wills give `safe`. No fault of the network is acted out
    on them, as they stand for the wires to the plant."""

    def __init__(self, agent: Mount) -> None:
        self._agent = agent
        self._plant = plant_of(agent.scenario)
        self._station = self._plant.station(agent.name)
        self.cost = self._station
        self._blindness = Blindness(self._plant.rate_hz)
        self._measured: float | None = None
        self._lines: list[tuple[Connection, Will]] = []
        self._maintaining: list[asyncio.Task[None]] = []

    def _topic(self, leaf: str) -> str:
        return topics.of_node(self._agent.scenario.spec.name, self._agent.name, leaf)

    def _connect(
        self,
        will: Will,
        on_change: Callable[[bool], None],
        subscriptions: Mapping[str, int] = {},
        on_message: Callable[[str, bytes, bool], None] = lambda topic, payload, retained: None,
    ) -> Connection:
        agent = self._agent
        role = f"{agent.name}-drive{len(self._lines)}"
        connection = agent.host.connect(
            topics.client_id(agent.scenario.spec.name, role, agent.process),
            subscriptions,
            on_message,
            on_change,
            who=f"node {agent.name}'s line to {will.topic}",
            will=will,
            keepalive=KEEPALIVE_SECONDS,
        )
        self._lines.append((connection, will))
        return connection

    async def run(self) -> None:
        self._agent.runner.on_finish.append(self._tell)
        # They outlive this task, since `close` still needs them.
        self._maintaining = [asyncio.create_task(line.maintain()) for line, _ in self._lines]
        if self._maintaining:
            done, _ = await asyncio.wait(self._maintaining, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()

    async def close(self) -> None:
        """A clean disconnect sends no will, so the node sends the same itself."""
        self._station.release()
        try:
            await asyncio.gather(
                *(line.publish_last(w.topic, w.payload, retain=False) for line, w in self._lines)
            )
        finally:
            for task in self._maintaining:
                task.cancel()
            if self._maintaining:
                await asyncio.wait(self._maintaining, timeout=1.0)

    def on_chore(self) -> None:
        if self._agent.runner.down and self._station.round is not None:
            self._let_go()

    def _let_go(self) -> None:
        self._station.release()
        self._measured = None
        for line, will in self._lines:
            line.publish(will.topic, will.payload, qos=1)

    def _tell(self, node: Node) -> None:
        self._measured = node.now.measured
        settings = self._station.settings.tolist()
        applied = Applied(round=node.now.t, settings=settings, cost=self._measured)
        self._agent.publish(self._topic(APPLIED), applied.encode())
        was_blind = self._blindness.is_blind
        self._blindness.note(self._measured is not None)
        if self._blindness.is_blind != was_blind:
            self._say_whether_blind()

    def _say_whether_blind(self) -> None:
        name = self._agent.name
        if self._blindness.is_blind:
            log.warning(
                "node %s has had no readings for %d rounds, so it has stopped probing. %s",
                name,
                self._blindness.rounds,
                self._why_blind(),
            )
        else:
            log.info("node %s has readings again, and goes on probing", name)
        self._agent.announce()

    @abstractmethod
    def _why_blind(self) -> str:
        """A sentence on what to check."""

    def status(self) -> Mapping[str, Any]:
        return {"blind": True} if self._blindness.is_blind else {}

    def tally(self) -> Mapping[str, Any]:
        return {"probing": not self._blindness.is_blind}

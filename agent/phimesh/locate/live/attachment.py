"""A node's own sensor, attached to its agent."""

from collections.abc import Mapping
from typing import Any

from phimesh.engine.core.decision import SETTLING_SECONDS
from phimesh.engine.protocol.attachment import Attachment, Mount
from phimesh.locate.live.sensor import LiveSensor


class SensorAttachment(Attachment):
    def __init__(self, agent: Mount) -> None:
        self._agent = agent
        self.sensor = LiveSensor(agent.scenario, agent.name, agent.host.clock.now)
        self.cost = self.sensor.cost

    def subscriptions(self) -> Mapping[str, int]:
        return dict.fromkeys(self.sensor.topics, 0)

    def hear(self, topic: str, payload: bytes, retained: bool) -> bool:
        runner = self._agent.runner
        seconds = runner.counts["rounds"] / self._agent.scenario.spec.rate_hz
        settled = runner.node.method.x if seconds > SETTLING_SECONDS else None
        self.sensor.receive(topic, payload, retained, settled)
        return True

    def feed(self, reading: float, of: str | None) -> bool:
        return self.sensor.feed(reading, of)

    def on_chore(self) -> None:
        if self._agent.is_under_way:
            self.sensor.check(self._agent.now())

    def tally(self) -> Mapping[str, Any]:
        return self.sensor.tally()

"""A node's own sensor, attached to its agent."""

from collections.abc import Mapping
from typing import Any

from phimesh.engine.core.decision import SETTLING_SECONDS
from phimesh.engine.protocol.attachment import Attachment, Mount
from phimesh.locate.information import Information
from phimesh.locate.live.backlog import Backlog
from phimesh.locate.live.keeping_up import KeepingUp
from phimesh.locate.live.sensor import LiveSensor


def live_attachments(agent: Mount) -> list[Attachment]:
    """They come last, as the sensor takes whatever message is left."""
    scenario = agent.scenario
    attached: list[Attachment] = []
    backlog = None
    if scenario.problem.live and issubclass(scenario.config.method, Information):
        backlog = Backlog(agent)
        attached.append(KeepingUp(agent, backlog))
    if agent.name in scenario.problem.devices:
        attached.append(SensorAttachment(agent, backlog))
    return attached


class SensorAttachment(Attachment):
    def __init__(self, agent: Mount, backlog: Backlog | None = None) -> None:
        self._agent = agent
        self._backlog = backlog
        self._settling_rounds = SETTLING_SECONDS * agent.scenario.spec.rate_hz
        self.sensor = LiveSensor(agent.scenario, agent.name, agent.host.clock.now)
        self.cost = self.sensor.cost

    def subscriptions(self) -> Mapping[str, int]:
        return dict.fromkeys(self.sensor.topics, 0)

    def hear(self, topic: str, payload: bytes, retained: bool) -> bool:
        least, most = self._backlog.waited() if self._backlog else (0.0, 0.0)
        if self.sensor.drops_if_too_old(most):
            return True
        runner = self._agent.runner
        settled = runner.node.method.x if runner.counts["rounds"] > self._settling_rounds else None
        self.sensor.receive(topic, payload, retained, settled, least)
        return True

    def feed(self, reading: float, of: str | None) -> bool:
        return self.sensor.feed(reading, of)

    def on_chore(self) -> None:
        if self._agent.is_under_way:
            self.sensor.check(self._agent.now())

    def tally(self) -> Mapping[str, Any]:
        return self.sensor.tally()

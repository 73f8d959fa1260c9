"""A node's own sensor, attached to its agent."""

from collections.abc import Mapping
from typing import Any

from phimesh.engine.core.decision import SETTLING_SECONDS
from phimesh.engine.protocol.attachment import Attachment, Mount
from phimesh.locate.information import Information
from phimesh.locate.live.backlog import Backlog
from phimesh.locate.live.keeping_up import KeepingUp
from phimesh.locate.live.sensor import LiveSensor
from phimesh.locate.tracking.lag import BEHIND_SECONDS

MAX_HELD_TOPICS = 512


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
        self._held: dict[str, tuple[bytes, float]] = {}
        self._settling_rounds = SETTLING_SECONDS * agent.scenario.spec.rate_hz
        self.sensor = LiveSensor(agent.scenario, agent.name, agent.host.clock.now)
        self.cost = self.sensor.cost

    def subscriptions(self) -> Mapping[str, int]:
        return dict.fromkeys(self.sensor.topics, 0)

    def hear(self, topic: str, payload: bytes, retained: bool) -> bool:
        least, most = self._backlog.waited() if self._backlog else (0.0, 0.0)
        if self.sensor.is_too_old(most):
            self.sensor.drop_as_old()
        elif most > BEHIND_SECONDS and not retained:
            self._hold(topic, payload, self._agent.host.clock.now() - least)
        else:
            self._take_held()
            self._take(topic, payload, retained, least)
        return True

    def _hold(self, topic: str, payload: bytes, sent_at: float) -> None:
        """A node that is behind reads only the newest message on each topic, and so catches up."""
        if topic in self._held or len(self._held) >= MAX_HELD_TOPICS:
            self.sensor.drop_as_old()
            del self._held[topic if topic in self._held else next(iter(self._held))]
        self._held[topic] = payload, sent_at

    def _take_held(self) -> None:
        if self._held:
            now = self._agent.host.clock.now()
            for topic, (payload, sent_at) in self._held.items():
                self._take(topic, payload, False, now - sent_at)
            self._held.clear()

    def _take(self, topic: str, payload: bytes, retained: bool, queued: float) -> None:
        runner = self._agent.runner
        settled = runner.node.method.x if runner.counts["rounds"] > self._settling_rounds else None
        self.sensor.receive(topic, payload, retained, settled, queued)

    def feed(self, reading: float, of: str | None) -> bool:
        return self.sensor.feed(reading, of)

    def on_chore(self) -> None:
        self._take_held()
        if self._agent.is_under_way:
            self.sensor.check(self._agent.now())

    def tally(self) -> Mapping[str, Any]:
        return self.sensor.tally()

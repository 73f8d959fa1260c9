"""Live readings as the monitor and the recorder hear them."""

import time
from collections.abc import Callable, Collection
from typing import Any

from phimesh.deploy.observe.listener import keep_listening, listener
from phimesh.engine.core.arrays import Array
from phimesh.engine.mqtt.broker import Broker
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.locate.live.sensor import LiveSensor


class HeardReadings:
    def __init__(
        self,
        scenario: BuiltScenario,
        nodes: Collection[str],
        keep: Callable[..., None] | None,
        settled: Callable[[str], Array | None],
    ) -> None:
        """`keep` gets valid readings. `settled` gives a node's decision, once that has settled."""
        self._sensors = {
            n: LiveSensor(scenario, n, time.time) for n in scenario.nodes if n in nodes
        }
        self.topics = [topic for sensor in self._sensors.values() for topic in sensor.topics]
        self._keep = keep
        self._settled = settled

    def take(self, topic: str, payload: bytes, retained: bool) -> None:
        for node, sensor in self._sensors.items():
            for tag, value in sensor.take(topic, payload, retained):
                if self._keep is not None:
                    self._keep(node, tag, value, sensor.taken_at(tag))
                if (x := self._settled(node)) is not None:
                    sensor.compare(value, x, tag)

    def check(self, now: float) -> None:
        for sensor in self._sensors.values():
            sensor.check(now)

    def tallies(self) -> dict[str, dict[str, Any]]:
        return {node: sensor.tally() for node, sensor in self._sensors.items()}


async def keep_hearing(
    scenario: BuiltScenario,
    broker: Broker,
    keep: Callable[..., None],
    flush: Callable[[], None],
    flush_seconds: float,
) -> None:
    """Give `keep` the valid readings, on a connection of their own."""
    heard = HeardReadings(scenario, scenario.problem.devices, keep, lambda node: None)
    connection = listener(scenario.spec.name, broker, heard.topics, heard.take)
    await keep_listening(connection, flush, flush_seconds)

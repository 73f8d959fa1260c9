"""Live readings as the monitor and the recorder hear them."""

import time
from collections.abc import Callable
from typing import Any

from phimesh.core.arrays import Array
from phimesh.protocol.live_sensor import LiveSensor
from phimesh.scenario.model import BuiltScenario


class HeardReadings:
    def __init__(
        self,
        scenario: BuiltScenario,
        keep: Callable[..., None] | None,
        settled: Callable[[str], Array | None],
    ) -> None:
        """`keep` gets valid readings. `settled` gives a node's decision, once that has settled."""
        self._sensors = {
            n: LiveSensor(scenario, n, time.time) for n in scenario.nodes if n in scenario.devices
        }
        self.topics = [topic for sensor in self._sensors.values() for topic in sensor.topics]
        self._keep, self._settled = keep, settled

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

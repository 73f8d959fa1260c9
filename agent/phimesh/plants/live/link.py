"""An agent's lines to its real actuators, and its ear for its sensor."""

import math
from collections.abc import Mapping
from typing import Any

from phimesh.engine.core.messages import State
from phimesh.engine.protocol.attachment import Mount
from phimesh.engine.wire import topics
from phimesh.engine.wire.status import Will
from phimesh.plants.drive import Drive
from phimesh.plants.live.meter import Meter

# A setting that stays as it is goes out again after this long, in case it was missed.
REFRESH_SECONDS = 60.0


class LiveLink(Drive):
    def __init__(self, agent: Mount) -> None:
        super().__init__(agent)
        self._sensor = self._plant.devices[agent.name]
        self._meter = Meter(self._sensor, self._station, self._plant.settle, agent.host.clock)
        self._actuators = self._plant.actuators[agent.name]
        self._sent: list[tuple[bytes, float]] = [(b"", -math.inf)] * len(self._actuators)
        for actuator in self._actuators:
            # Retained, it would be replayed whenever the actuator's bridge starts again.
            will = Will(actuator.topic, actuator.payload(self._station.settings), retain=False)
            self._connect(will, self._on_line)

    def _on_line(self, connected: bool) -> None:
        """Its will may have been sent or not. From `safe`, the slew holds either way."""
        if connected or self._station.round is not None:
            self._let_go()

    def _let_go(self) -> None:
        super()._let_go()
        self._sent = [(will.payload, self._agent.now()) for _, will in self._lines]

    def on_round(self, state: State) -> None:
        self._meter.begin_round()
        if not all(line.connected for line, _ in self._lines):
            self._station.release()
            return
        now = self._agent.now()
        for k, (line, _) in enumerate(self._lines):
            actuator = self._actuators[k]
            payload = actuator.payload(self._station.settings)
            last, sent_at = self._sent[k]
            is_due = payload != last or now - sent_at >= REFRESH_SECONDS
            # At QoS 1, a broker would keep stale probes for an actuator that is away.
            if is_due and line.publish(actuator.topic, payload):
                self._sent[k] = payload, now

    def subscriptions(self) -> Mapping[str, int]:
        return dict.fromkeys(self._sensor.topics, 0)

    def hear(self, topic: str, payload: bytes, retained: bool) -> bool:
        is_own = any(topics.matches(own, topic) for own in self._sensor.spellings)
        if is_own:
            self._meter.receive(payload, retained)
        return is_own

    def feed(self, reading: float, of: str | None) -> bool:
        return self._meter.feed(reading)

    def _why_blind(self) -> str:
        if self._meter.last_refusal is not None:
            return f"The last one was of no use: {self._meter.last_refusal}."
        if self._sensor.topic is None:
            return "Check the program that feeds it."
        return f"Check its sensor, on {self._sensor.topic}."

    def tally(self) -> Mapping[str, Any]:
        return {**super().tally(), "readings": dict(self._meter.outcomes)}

"""A node's real sensor: which of its readings belong to the settings in force."""

import math
from collections import Counter

from phimesh.engine.core.messages import Refused
from phimesh.engine.protocol.host import Clock
from phimesh.engine.wire.devices import Device
from phimesh.plants.station import Station

UNSETTLED = "unsettled"


class Meter:
    def __init__(self, sensor: Device, station: Station, settle: float, clock: Clock) -> None:
        self.outcomes: Counter[str] = Counter()
        self.last_refusal: str | None = None
        """Why the latest reading was of no use, if it was not."""
        self._sensor = sensor
        self._station = station
        self._settle = settle
        self._clock = clock
        self._begun_at = math.inf

    def begin_round(self) -> None:
        """Even if this node's settings stay as they are, the others' change now."""
        self._begun_at = self._clock.now()

    def receive(self, payload: bytes, retained: bool) -> None:
        try:
            reading = self._sensor.read(payload, retained)
        except Refused as refusal:
            self._refuse(refusal)
        else:
            self.feed(reading, self._age(payload))

    def _age(self, payload: bytes) -> float:
        if self._sensor.time is None:
            return 0.0
        stamp = self._sensor.stamp(payload)
        if math.isnan(stamp):
            self.outcomes["bad_time"] += 1
            return 0.0
        return max(self._clock.wall() - stamp, 0.0)

    def feed(self, reading: float, age: float = 0.0) -> bool:
        """Returns whether it is a valid number, even if it came too soon to count."""
        if not math.isfinite(reading):
            self._refuse(Refused("non_finite", "the value is not finite"))
            return False
        if self._clock.now() - age < self._begun_at + self._settle:
            self._refuse(
                Refused(UNSETTLED, "it was taken before problem.actuators.settle was over")
            )
        else:
            self.outcomes["accepted"] += 1
            self.last_refusal = None
            self._station.take(reading)
        return True

    def _refuse(self, refusal: Refused) -> None:
        self.outcomes[refusal.reason] += 1
        if refusal.reason != "other_device":
            self.last_refusal = str(refusal)

"""`rssi`: a reading is a signal's strength in dBm, which falls with the distance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from phimesh.engine.core.arrays import Array, dot
from phimesh.engine.core.sets import Constraint
from phimesh.engine.field_types import Number, Positive
from phimesh.locate.sensors.kinds.base import PlacedSpec
from phimesh.locate.sensors.models import Formula, Model, Placed
from phimesh.locate.sensors.readings import ValidRange
from phimesh.locate.tables.sensor_file import SensorRow
from phimesh.locate.tracking.setup import SensorPriors

# Radios send 0 or 127 for "not heard".
SIGNAL_READING = ValidRange(-150.0, -1e-9)
USUAL_LEVEL = -60.0
USUAL_EXPONENT = 2.0
# Nearer than this, in metres, a signal grows no stronger.
NEAR_FIELD = 0.3


@dataclass(frozen=True, eq=False)
class Signal(Placed):
    """A signal's strength in dBm: `level` at 1 m, less 10 · exponent · log10 of the distance."""

    level: float
    exponent: float

    def _square(self, x: Array) -> Array:
        away = x - self.position
        return np.maximum(dot(away, away) + self.rise**2, NEAR_FIELD**2)

    def predict(self, x: Array) -> Array:
        return self.level - 5 * self.exponent * np.log10(self._square(x))

    def slope(self, x: Array) -> Array:
        rate = -10 * self.exponent / (math.log(10) * self._square(x))
        return (x - self.position) * rate[..., None]


@dataclass(frozen=True, eq=False)
class Unplaced(Formula):
    """A receiver with no coordinates. Its readings fit any x, which is only there to be mixed."""

    def predict(self, x: Array) -> Array:
        return np.zeros(x.shape[:-1])

    def slope(self, x: Array) -> Array:
        return np.zeros_like(x)

    def residual(self, x: Array, reading: Array) -> Array:
        return self.predict(x) * reading


class RssiSpec(PlacedSpec):
    kind: Literal["rssi"]
    level: Number | None = None
    exponent: Positive | None = None
    averaged: Positive | None = None
    lessons: str | None = None

    data_keys = (*PlacedSpec.data_keys, "lessons")
    uncompared = (*PlacedSpec.uncompared, "lessons")
    in_rooms = True
    usual_huber = 8.0
    unit = "dB"
    typical_noise = 6.0
    tolerated_noise = 6.0

    def coordinates(self, row: SensorRow) -> int:
        return super().coordinates(row) if len(row.coordinates) else 1

    def model(self, name: str, row: SensorRow, folder: Path) -> Signal | Unplaced:
        if not len(row.coordinates):
            return Unplaced()
        return Signal(*self._place(row), self._level, self.exponent or USUAL_EXPONENT)

    @property
    def _level(self) -> float:
        return USUAL_LEVEL if self.level is None else self.level

    def limits(self, model: Model, omega: Constraint) -> ValidRange:
        return SIGNAL_READING

    def priors(self, length: float, models: Sequence[Model], omega: Constraint) -> SensorPriors:
        return SensorPriors(
            first_noise=7.0,
            least_noise=7.0,  # shadows and fading indoors
            correlation_seconds=max(self.averaged or 0.0, 1.0),
            independent_places=6,  # a shadow covers most of a room
            nimblest=1.0,  # a walk
            common_offset=15.0 if self.level is None else 0.0,
            common_scale=0.2 if self.exponent is None else 0.0,
            own_offset=2.25 if self.calibrate else 0.0,
            pivot=self._level,
            signal_strength=True,
        )

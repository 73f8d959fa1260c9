"""`ranges`: a reading is the distance from the sensor to the target."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from phimesh.engine.core.arrays import Array, dot, norm
from phimesh.engine.core.sets import Constraint
from phimesh.locate.sensors.kinds.base import PlacedSpec, calibrated
from phimesh.locate.sensors.models import Model, Placed
from phimesh.locate.sensors.readings import ValidRange
from phimesh.locate.tables.sensor_file import SensorRow
from phimesh.locate.tracking.setup import SensorPriors

SMALLEST_RANGE = 1e-9  # devices send 0 for "no echo"


@dataclass(frozen=True, eq=False)
class Range(Placed):
    def predict(self, x: Array) -> Array:
        away = x - self.position
        return np.sqrt(dot(away, away) + self.rise**2)

    def slope(self, x: Array) -> Array:
        return (x - self.position) / np.maximum(self.predict(x), 1e-12)[..., None]


class RangesSpec(PlacedSpec):
    kind: Literal["ranges"]
    unit = "m"
    typical_noise = 0.1
    tolerated_noise = 0.2

    def model(self, name: str, row: SensorRow, folder: Path) -> Range:
        return Range(*self._place(row))

    def limits(self, model: Model, omega: Constraint) -> ValidRange:
        assert isinstance(model, Range)
        farthest = model.predict(omega.center) + norm(omega.half_widths)
        return ValidRange(SMALLEST_RANGE, 2 * float(farthest))

    def priors(self, length: float, models: Sequence[Model], omega: Constraint) -> SensorPriors:
        priors = SensorPriors(
            first_noise=0.3 * length,
            least_noise=0.07 * length,
            correlation_seconds=0.05,
            locates_sensors=self.calibrate,
        )
        return calibrated(priors, length, self.calibrate)

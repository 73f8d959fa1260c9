"""`linear`: a reading is a weighted sum of the coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from phimesh.engine.core.arrays import Array, dot, norm
from phimesh.engine.core.sets import Constraint
from phimesh.locate.sensors.kinds.base import SensorsSpec, priors_in, roughly
from phimesh.locate.sensors.models import Formula, Model
from phimesh.locate.tables.sensor_file import SensorRow
from phimesh.locate.tracking.setup import SensorPriors


@dataclass(frozen=True, eq=False)
class Linear(Formula):
    row: Array

    def predict(self, x: Array) -> Array:
        return dot(x, self.row)

    def slope(self, x: Array) -> Array:
        return self.row + np.zeros_like(x)


class LinearSpec(SensorsSpec):
    kind: Literal["linear"]
    calibrate: bool = False
    layout = "coefficients"
    tolerated_noise = 0.2

    def model(self, name: str, row: SensorRow, folder: Path) -> Linear:
        return Linear(row.coordinates)

    def priors(self, length: float, models: Sequence[Model], omega: Constraint) -> SensorPriors:
        slopes = [float(norm(model.row)) for model in models if isinstance(model, Linear)]
        return priors_in(length * roughly(slopes), self.calibrate)

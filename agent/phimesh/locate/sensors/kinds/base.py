"""The keys that all kinds of sensor have, and what each kind must provide."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from phimesh.engine.core.arrays import Array
from phimesh.engine.core.sets import Constraint
from phimesh.engine.field_types import NonNegative, Number, Positive, Tag
from phimesh.engine.problem.kind import ProblemKeys
from phimesh.engine.problem.live import LiveSpec
from phimesh.locate.sensors.models import Model
from phimesh.locate.sensors.readings import ValidRange
from phimesh.locate.tables.recordings import MAX_TAGS
from phimesh.locate.tables.sensor_file import SensorRow
from phimesh.locate.tracking.setup import SensorPriors

MAX_GLOBS = 100
ANY_READING = ValidRange(-1e15, 1e15)


class SensorsSpec(ProblemKeys):
    sensors: str
    readings: str | None = None
    truth: str | None = None
    live: LiveSpec | None = None
    tags: Annotated[list[Tag], Field(min_length=1, max_length=MAX_TAGS)] | None = None
    discover: Tag | Annotated[list[Tag], Field(min_length=1, max_length=MAX_GLOBS)] | None = None
    forget: Positive | None = None
    away: Positive | None = None
    scaled: bool | None = None
    time_unit: Literal["s", "ms", "us", "ns", "min", "h"] | None = None
    huber: Positive | None = None
    stale: Positive | None = None
    min: Number | None = None
    max: Number | None = None

    data_keys: ClassVar[tuple[str, ...]] = ("sensors", "readings", "truth")
    code_keys = ("misfit", "live.decode")
    uncompared: ClassVar[tuple[str, ...]] = (
        *data_keys,
        "live",
        "tags",
        "scaled",
        "time_unit",
        "stale",
        "min",
        "max",
        "misfit",
        "position_sd",
    )
    layout: ClassVar[Literal["places", "coefficients", "any"]]
    """What the sensors file must hold."""
    in_rooms: ClassVar[bool] = False
    """Whether it is enough to know each sensor's room."""
    usual_huber: ClassVar[float] = 0.3
    """For the methods that descend the cost itself."""
    unit: ClassVar[str] = ""
    """Of a difference between readings."""
    typical_noise: ClassVar[float] = 1.0
    """What the site survey assumes."""
    tolerated_noise: ClassVar[float] = math.inf
    """What to judge residuals by, where no tracker has learnt the noise."""

    @property
    def globs(self) -> str | tuple[str, ...] | None:
        """`discover`, in a form that cannot be changed."""
        return tuple(self.discover) if isinstance(self.discover, list) else self.discover

    def coordinates(self, row: SensorRow) -> int:
        """How many coordinates a tag has."""
        return len(row.coordinates)

    @abstractmethod
    def model(self, name: str, row: SensorRow, folder: Path) -> Model: ...

    def limits(self, model: Model, omega: Constraint) -> ValidRange:
        return ANY_READING

    @abstractmethod
    def priors(self, length: float, models: Sequence[Model], omega: Constraint) -> SensorPriors:
        """What the tracker may assume, where `length` stands for a metre."""


class PlacedSpec(SensorsSpec):
    """Sensors that stand somewhere, and read something that depends on the distance."""

    height: Number | None = None
    calibrate: bool = True
    position_sd: NonNegative | None = None
    layout = "places"

    def coordinates(self, row: SensorRow) -> int:
        return len(row.coordinates) if self.height is None else 2

    def _place(self, row: SensorRow) -> tuple[Array, float]:
        if self.height is None or len(row.coordinates) == 2:
            return row.coordinates, 0.0
        return row.coordinates[:2], float(row.coordinates[2] - self.height)


def priors_in(unit: float, calibrate: bool) -> SensorPriors:
    """For a sensor of no known kind, whose reading changes by about `unit` over a metre."""
    return calibrated(
        SensorPriors(first_noise=0.3 * unit, least_noise=0.02 * unit), unit, calibrate
    )


def calibrated(priors: SensorPriors, unit: float, calibrate: bool) -> SensorPriors:
    """With room for offsets of about `unit`, and for a scale that is a little off."""
    if not calibrate:
        return priors
    return replace(priors, common_offset=unit, common_scale=0.05, own_offset=0.7 * unit)


def roughly(slopes: Sequence[float]) -> float:
    """The nearest power of 2 to their median, so that one more sensor seldom changes it."""
    usable = [slope for slope in slopes if 0 < slope < math.inf]
    return 2.0 ** round(math.log2(np.median(usable))) if usable else 1.0

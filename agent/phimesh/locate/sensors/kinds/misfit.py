"""`sensors`: any other reading, through the user's own `misfit`."""

import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any, Literal

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.core.sets import Constraint
from phimesh.engine.core.user_code import BadAnswer, ask
from phimesh.engine.field_types import Code, Dimension
from phimesh.engine.inputs.code import resolve
from phimesh.engine.inputs.table import heading
from phimesh.locate.sensors.kinds.base import SensorsSpec, priors_in, roughly
from phimesh.locate.sensors.models import Model
from phimesh.locate.tables.sensor_file import SensorRow
from phimesh.locate.tracking.setup import SensorPriors

log = logging.getLogger("phimesh")


class _WatchedRow(Mapping[str, Any]):
    def __init__(self, row: Mapping[str, Any]) -> None:
        self._row = row
        self.read = set[str]()

    def __getitem__(self, key: str) -> Any:
        value = self._row[key]
        self.read.add(heading(key))
        return value

    def __iter__(self) -> Iterator[str]:
        return iter(self._row)

    def __len__(self) -> int:
        return len(self._row)


class UserMisfit(Model):
    """The user's `misfit(sensor, x, reading)`. Where it fails, the residual is NaN."""

    def __init__(self, misfit: Callable[..., Any], name: str, row: Mapping[str, Any]) -> None:
        self._misfit = misfit
        self._name = name
        self._row = row
        self.failures = 0

    def once(self, x: Array, reading: float) -> float:
        """The residual at one point, or raise `BadAnswer`."""
        return float(ask(self._misfit, (1,), self._row, x, reading)[0])

    def columns_read(self, omega: Constraint, reading: float) -> set[str]:
        """The columns of its row that the misfit looks at. If it fails, that may be any of them."""
        row = _WatchedRow(self._row)
        try:
            for x in trial_points(omega):
                ask(self._misfit, (1,), row, x, reading)
        except BadAnswer:
            return set(self._row)
        return row.read

    def residual(self, x: Array, reading: Array) -> Array:
        shape = np.broadcast_shapes(x.shape[:-1], np.shape(reading))
        points = np.broadcast_to(x, (*shape, x.shape[-1])).reshape(-1, x.shape[-1]).copy()
        readings = np.broadcast_to(reading, shape).ravel().tolist()
        return np.reshape(list(map(self._or_nan, points, readings)), shape)

    def _or_nan(self, x: Array, reading: float) -> float:
        if math.isnan(reading):
            return math.nan
        try:
            return self.once(x, reading)
        except BadAnswer as error:
            self.failures += 1
            if str(self.failures).rstrip("0") == "1":  # the 1st, 10th, 100th…
                log.warning("sensor %s: the reading %g is not used: %s", self._name, reading, error)
            return math.nan


class MisfitSpec(SensorsSpec):
    kind: Literal["sensors"]
    misfit: Code
    dimension: Dimension
    calibrate: bool = True
    layout = "any"
    usual_huber = math.inf

    def coordinates(self, row: SensorRow) -> int:
        return self.dimension

    def model(self, name: str, row: SensorRow, folder: Path) -> UserMisfit:
        misfit = resolve(self.misfit, "problem.misfit", folder)
        return UserMisfit(misfit, name, MappingProxyType(row.cells))

    def priors(self, length: float, models: Sequence[Model], omega: Constraint) -> SensorPriors:
        slopes = [_steepness(m, omega) for m in models[:16] if isinstance(m, UserMisfit)]
        return priors_in(length * roughly(slopes), self.calibrate)


def trial_points(omega: Constraint) -> list[Array]:
    """Two places in Ω at which a sensor is unlikely to stand."""
    reach = np.where(np.isfinite(omega.half_widths), omega.half_widths, 1.0)
    slant = np.sin(np.arange(1.0, len(reach) + 1))
    return [omega.project(omega.center + side * reach * slant) for side in (0.23, -0.37)]


def _steepness(model: UserMisfit, omega: Constraint) -> float:
    x = trial_points(omega)[0]
    step = 1e-4 * omega.inner_radius
    try:
        here, *beside = (model.once(y, 1.0) for y in (x.copy(), *(x + step * np.eye(len(x)))))
    except BadAnswer:
        return math.nan
    return math.dist(beside, [here] * len(beside)) / step

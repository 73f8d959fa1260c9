"""Turns what a node's own sensor or cost gives in a round into readings that can be relayed."""

import math
from itertools import compress

import numpy as np

from phimesh.engine.core.arrays import Array, dot
from phimesh.engine.core.method import Setting
from phimesh.engine.core.oracle import Reading, Round
from phimesh.locate.tracking.register import MAX_DISCOVERED
from phimesh.locate.tracking.setup import Measurement, Setup
from phimesh.locate.view import View

# Where readings share their errors, more than 12 a second would add work and little else.
READ_SECONDS = 0.08


class OwnSensor:
    def __init__(self, setting: Setting) -> None:
        self._setup: Setup = setting.options["setup"]
        self._setting = setting
        omega = self._setup.omega
        self._inside = omega.shrink(setting.smoothing / omega.inner_radius)
        self._thins = bool(self._setup.priors.correlation_seconds and not self._setup.noise)
        self._due: dict[str, float] = {}
        self._slope = np.zeros(self._setup.dimension)

    def read(self, now: Round, view: View, late: float = 0.0) -> list[Measurement]:
        """The round has begun `late` seconds after its time, and ages count from then."""
        if now.reading is not Reading.FRESH:
            return []
        begun_at = now.t / self._setting.rate_hz + late
        if (sample := now.sample()) is None:
            return [self._of_cost(now, view.places([""], now.t)[0], round(begun_at, 6))]
        latest = zip(self._setup.tags, sample.values.tolist(), sample.ages.tolist(), strict=True)
        listed = compress(latest, sample.fresh.tolist())
        name = self._setup.sensors[now.place]
        readings = []
        for tag, value, age in (*listed, *now._discovered()):
            reading = Measurement(round(begun_at - age, 6), name, tag, value)
            if not self._is_too_soon(reading):
                readings.append(reading)
        if self._setup.joiners and self._setup.model:
            planes = [self._with_tangent(reading, now, view) for reading in readings]
            readings = [reading for reading in planes if reading]
        now.queries += len(readings)
        return readings

    def _is_too_soon(self, reading: Measurement) -> bool:
        if not self._thins:
            return False
        time = reading.time
        due = self._due.get(reading.tag, -math.inf)
        if time < due:
            return True
        if len(self._due) > 2 * MAX_DISCOVERED:
            self._due = {tag: own for tag, own in self._due.items() if own > time}
        # Timed from when it was due, so that a slower sensor loses nothing by its jitter.
        self._due[reading.tag] = max(due, time - READ_SECONDS / 2) + READ_SECONDS
        return False

    def _with_tangent(self, reading: Measurement, now: Round, view: View) -> Measurement | None:
        """For the nodes that do not know this sensor. None where its model fails."""
        assert self._setup.model is not None
        x = self._setup.omega.center
        if reading.tag in view.tracker.tracks:
            x = view.places([reading.tag], now.t)[0]
        x = self._inside.project(x)
        rows = np.array([now.place])
        (residual,), (slope,) = self._setup.model(rows, x[None], np.array([reading.value]))
        intercept = float(residual + reading.value - slope @ x)
        if not math.isfinite(intercept):
            return None
        return reading._replace(tangent=(*slope.tolist(), intercept))

    def _of_cost(self, now: Round, x: Array, time: float) -> Measurement:
        """A cost f hides its reading. The residual is ±√(2f), signed to keep its slope steady."""
        x = self._inside.project(x)
        m = len(x)
        step = self._setting.smoothing / 2
        steps = step * np.vstack([np.eye(m), -np.eye(m), np.zeros(m)])
        values = np.maximum(now.cost(x + steps), 0)
        if values[-1] < 1e-4 * values.max():  # at a perfect fit the slope is 0/0, so step aside
            x = x + steps[values.argmax()]
            values = np.maximum(now.cost(x + steps), 0)
        residual = math.sqrt(2 * values[-1])
        slope = (values[:m] - values[m:-1]) / (2 * step * max(residual, 1e-150))
        sign = -1.0 if slope @ self._slope < 0 else 1.0
        self._slope = sign * slope
        value = float(dot(self._slope, x)) - sign * residual
        name = self._setup.sensors[now.place]
        return Measurement(time, name, "", value, (*self._slope.tolist(), 0.0))

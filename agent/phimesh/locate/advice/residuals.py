"""How far a sensor's readings lie from its node's estimate, so that a misplaced one stands out."""

import math

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.core.thinning import Thinned
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.locate.sensors.models import Model

PERCENTILES = (5, 25, 50, 75, 95)
# Readings that typically lie this many times `method.noise` from the estimate are worth a word.
POOR_FIT_SIGMAS = 3.0
MIN_READINGS = 10
POOR_FIT_ADVICE = (
    "Check the sensors' scale and positions, and that the method can keep up. "
    "If they are just noisy, and the scenario states method.noise, raise it or remove it."
)


def usual_noise(scenario: BuiltScenario) -> float:
    """What to judge residuals by, where no tracker has learnt the noise."""
    return scenario.spec.method.noise or getattr(scenario.spec.problem, "tolerated_noise", math.inf)


class Residuals:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._sample = Thinned(2, limit=1024)
        self._count = 0

    def add(self, readings: Array, x: Array) -> None:
        """Readings, and the node's decision at the time of each."""
        known = ~np.isnan(x[:, 0])
        residuals = -self._model.residual(x[known], readings[known])
        residuals = residuals[np.isfinite(residuals)]
        self._sample.add(np.column_stack([self._count + np.arange(len(residuals)), residuals]))
        self._count += len(residuals)

    def poor_fit(self, noise: float) -> float | None:
        """The median size of a residual, if it is far above the noise."""
        if self._count < MIN_READINGS:
            return None
        typical = float(np.median(np.abs(self._sample.rows[:, 1])))
        return typical if typical > POOR_FIT_SIGMAS * noise else None

    def percentiles(self) -> list[float] | None:
        if not self._count:
            return None
        return [float(p) for p in np.percentile(self._sample.rows[:, 1], PERCENTILES)]

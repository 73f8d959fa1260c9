"""An owner's walk down the summed slopes: a centre and a reach for each of its settings."""

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.plants.seeking import rules
from phimesh.plants.travel import Travel

# A reach, as a share of its setting's range.
WIDEST = 0.06
NARROWEST = 0.01
# Two probes this far to either side of any centre round to different whole numbers.
HALF_A_LEVEL = 0.501


class Walk:
    def __init__(self, travel: Travel) -> None:
        span = travel.upper - travel.lower
        least = np.minimum(HALF_A_LEVEL, span / 2) if travel.whole else 0.0
        self._travel = travel
        self._narrowest = np.maximum(NARROWEST * span, least)
        self._widest = np.maximum(WIDEST * span, least)
        self._reach = self._widest
        self._path = np.zeros_like(span)
        self._variance = 0.0
        self.probe = np.minimum(self._reach, travel.slew / 2)
        """How far each setting goes to either side of its centre."""
        self.centre = self._inside(travel.safe)

    def step(self, slopes: Array, spares: Array) -> None:
        if not spares.any():  # nothing has been heard, or nothing has changed at all
            return
        variance = rules.smoothed(self._variance, spares)
        if not variance:  # so faint that its square is lost
            return
        self._scale(rules.keeping_pace(self._variance, variance))
        self._variance = variance
        z = rules.clarity(slopes, variance)
        slew = self._travel.slew
        before = self._inside(self.centre)
        after = self._inside(before + np.clip(rules.step(self._reach, z), -slew, slew))
        self._path = rules.extended(self._path, after - before, self._reach)
        self._scale(rules.growth(self._path, z))
        self.centre = self._inside(after)

    def _scale(self, factor: Array | float) -> None:
        self._reach = np.clip(self._reach * factor, self._narrowest, self._widest)
        self.probe = np.minimum(self._reach, self._travel.slew / 2)

    def _inside(self, centre: Array) -> Array:
        """Both probes must fit in Ω."""
        return np.clip(centre, self._travel.lower + self.probe, self._travel.upper - self.probe)

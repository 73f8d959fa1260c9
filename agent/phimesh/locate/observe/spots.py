"""Telling, for one sensor, whether a tag is somewhere that it has been before.

None of this rests on that sensor's own readings, since they are what may be missing.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from phimesh.engine.core.arrays import Array, Integers

RINGS_AN_OCTAVE = 4
MAX_RING = 60
MAX_SPOTS = 512
# Signals that differ by less, in the root mean square, are from about the same spot.
SAME_SPOT_DB = 5.0
UNHEARD_DBM = -105.0
# A signal within this of the weakest that was ever heard may be lost by turning round.
FAINT_DB = 8.0
SMOOTHING_SECONDS = 5.0
# Some receivers report a tag that lies still only every five seconds.
LEVEL_LASTS_SECONDS = 12.0
# A tag that nobody has read for this long may be asleep, and then no receiver can hear it.
AWAKE_SECONDS = 1.5


class Visit(NamedTuple):
    tag: str
    spot: Hashable
    implied: Sequence[Hashable] = ()
    """Other spots that the sensor reaches if it reaches this one."""
    faint: bool = False
    """Whether the tag is at the edge of the sensor's reach."""


class Spots(Protocol):
    def visits(self, sensor: str) -> list[Visit]:
        """Where the tags that are present are now."""


class RingSpots:
    """For sensors in line of sight, a spot is a distance."""

    def __init__(self, tags: Mapping[str, Array], sensors: Mapping[str, Sequence[float]]) -> None:
        self._tags = tags
        self._sensors = sensors

    def visits(self, sensor: str) -> list[Visit]:
        if sensor not in self._sensors:
            return [Visit(tag, 0) for tag in self._tags]
        place = self._sensors[sensor][:2]
        rings = {tag: _ring(math.dist(x[:2], place)) for tag, x in self._tags.items()}
        return [Visit(tag, ring, range(ring)) for tag, ring in rings.items()]


def _ring(distance: float) -> int:
    return int(min(RINGS_AN_OCTAVE * math.log2(1 + distance), MAX_RING))


class SignalSpots:
    """Among walls, a spot is what the other receivers read.

    The estimate would not do: when a room's receiver dies, it moves to the next room.
    """

    def __init__(self, sensors: Sequence[str]) -> None:
        self._columns = {name: k for k, name in enumerate(sensors)}
        self._levels: dict[tuple[str, str], tuple[float, float]] = {}
        """By tag and sensor, the smoothed level and when it was last read."""
        self._weakest = math.inf
        self._tags: list[str] = []
        self._now = np.empty((0, len(sensors)))
        self._known = {name: np.empty((0, len(sensors))) for name in sensors}
        self._looks = {name: np.zeros(MAX_SPOTS) for name in sensors}

    def hear(self, now: float, hears: Mapping[str, Mapping[str, float]]) -> None:
        for sensor in hears.keys() & self._columns.keys():
            for tag, reading in hears[sensor].items():
                level, read_at = self._levels.get((tag, sensor), (reading, now))
                kept = math.exp((read_at - now) / SMOOTHING_SECONDS)
                self._levels[tag, sensor] = kept * level + (1 - kept) * reading, now
        oldest = now - LEVEL_LASTS_SECONDS
        self._levels = {key: own for key, own in self._levels.items() if own[1] > oldest}
        awake = (tag for (tag, _), (_, at) in self._levels.items() if now - at < AWAKE_SECONDS)
        rows = {tag: k for k, tag in enumerate(dict.fromkeys(awake))}
        self._tags = list(rows)
        self._now = np.full((len(rows), len(self._columns)), UNHEARD_DBM)
        for (tag, sensor), (level, _) in self._levels.items():
            self._weakest = min(self._weakest, level)
            if tag in rows:
                self._now[rows[tag], self._columns[sensor]] = level

    def visits(self, sensor: str) -> list[Visit]:
        if sensor not in self._columns:
            return []
        others = self._now.copy()
        others[:, self._columns[sensor]] = UNHEARD_DBM
        # Leaving out those that hear nothing lets two receivers be found dead at once.
        counted = (others > UNHEARD_DBM).astype(float)
        present = np.flatnonzero(counted.any(axis=1))
        others = others[present]
        weights = counted[present] / counted[present].sum(axis=1, keepdims=True)
        squares = self._squares(sensor, others, weights)
        strange = np.flatnonzero(squares.min(axis=1, initial=np.inf) > SAME_SPOT_DB**2)
        if len(strange) and len(self._known[sensor]) < MAX_SPOTS:
            self._known[sensor] = np.vstack([self._known[sensor], others[strange[0]]])
            squares = self._squares(sensor, others, weights)
        rows = np.flatnonzero(squares.min(axis=1, initial=np.inf) <= SAME_SPOT_DB**2)
        if not len(rows):
            return []
        spots = squares[rows].argmin(axis=1)
        self._centre(sensor, spots, others[rows])
        # Where every receiver hears the tag, the weakest signal says nothing of their reach.
        out_of_some_reach = counted[present].sum(axis=1) < len(self._columns) - 1
        levels = self._now[present, self._columns[sensor]]
        faint = out_of_some_reach & (levels < self._weakest + FAINT_DB)
        return [
            Visit(self._tags[present[row]], int(spot), faint=bool(faint[row]))
            for row, spot in zip(rows, spots, strict=True)
        ]

    def _centre(self, sensor: str, spots: Integers, levels: Array) -> None:
        """A spot is the mean of the looks at it, since the first alone is noisy."""
        looks = self._looks[sensor]
        looks[spots] += 1
        known = self._known[sensor][spots]
        both = (levels > UNHEARD_DBM) & (known > UNHEARD_DBM)
        self._known[sensor][spots] += both * (levels - known) / looks[spots, None]

    def _squares(self, sensor: str, levels: Array, weights: Array) -> Array:
        """The weighted mean of (level - known)², for each tag and each known spot."""
        known = self._known[sensor].T
        own = (weights * levels**2).sum(axis=1, keepdims=True)
        squares: Array = own - 2 * (weights * levels) @ known + weights @ known**2
        return squares

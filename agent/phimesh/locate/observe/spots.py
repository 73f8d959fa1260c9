"""Telling, for one sensor, whether a tag is somewhere that it has been before.

None of this rests on that sensor's own readings, since they are what may be missing.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from phimesh.engine.core.arrays import Array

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
    """Whether the spot is at the edge of the sensor's reach, where silence means nothing."""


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
        self._missed = np.zeros(len(sensors))
        """In how many looks each receiver has not heard a tag that others did."""
        self._known = {name: _KnownSpots(len(sensors)) for name in sensors}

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
        self._missed += (self._now == UNHEARD_DBM).any(axis=0)

    def visits(self, sensor: str) -> list[Visit]:
        if sensor not in self._columns:
            return []
        column = self._columns[sensor]
        others = self._now.copy()
        others[:, column] = UNHEARD_DBM
        rows = np.flatnonzero((others > UNHEARD_DBM).any(axis=1))
        known = self._known[sensor]
        # While all the others hear everything, the weakest signal says nothing of their reach.
        reach_is_known = (np.delete(self._missed, column) > LEVEL_LASTS_SECONDS).any()
        faint = self._weakest + FAINT_DB if reach_is_known else -math.inf
        visits = []
        for row, spot in zip(rows, known.nearest(others[rows]), strict=True):
            if spot is not None:
                known.learn(spot, others[row], self._now[row, column])
                visits.append(Visit(self._tags[row], spot, faint=known.own_level(spot) < faint))
        return visits


class _KnownSpots:
    """For one receiver: what the others read at each spot, and what it reads there itself."""

    def __init__(self, receivers: int) -> None:
        self._levels = np.empty((0, receivers))
        self._looks = Counter[int]()
        self._own_sums = defaultdict[int, float](float)
        self._own_looks = Counter[int]()

    def nearest(self, levels: Array) -> list[int | None]:
        """The spot of each row, if any is near. One row that has none becomes a new spot."""
        squares = self._squares(levels)
        strange = np.flatnonzero(squares.min(axis=1, initial=np.inf) > SAME_SPOT_DB**2)
        if len(strange) and len(self._levels) < MAX_SPOTS:
            self._levels = np.vstack([self._levels, levels[strange[0]]])
            squares = self._squares(levels)
        return [int(row.argmin()) if row.min() <= SAME_SPOT_DB**2 else None for row in squares]

    def _squares(self, levels: Array) -> Array:
        """The mean of (level - known)², for each row and each spot.

        It is over the receivers that hear the tag now, so that two can be found dead at once.
        """
        hearing = levels > UNHEARD_DBM
        weights = hearing / hearing.sum(axis=1, keepdims=True)
        known = self._levels.T
        own = (weights * levels**2).sum(axis=1, keepdims=True)
        squares: Array = own - 2 * (weights * levels) @ known + weights @ known**2
        return squares

    def learn(self, spot: int, others: Array, own: float) -> None:
        """A spot is the mean of the looks at it, since the first alone is noisy."""
        self._looks[spot] += 1
        known = self._levels[spot]
        both = np.minimum(others, known) > UNHEARD_DBM
        known += both * (others - known) / self._looks[spot]
        if own > UNHEARD_DBM:
            self._own_sums[spot] += own
            self._own_looks[spot] += 1

    def own_level(self, spot: int) -> float:
        looks = self._own_looks[spot]
        return self._own_sums[spot] / looks if looks else UNHEARD_DBM

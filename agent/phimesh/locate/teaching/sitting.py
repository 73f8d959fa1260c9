"""A lesson that is under way."""

import math
from collections.abc import Sequence

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.locate.rooms.by_signal import BySignal
from phimesh.locate.rooms.lessons import Lesson

# A little under a second, so that none of a receiver's reports is missed if it gives one a second.
MOMENT_SECONDS = 0.9
# A lesson fails if its tag has not been heard by then, which allows for a phone that sleeps.
PATIENCE_SECONDS = 35.0


class Sitting:
    def __init__(self, key: str, tag: str, zone: str, now: float, seconds: float) -> None:
        self.key = key
        self.tag = tag
        self.zone = zone
        self._began_at = now
        self._seconds = seconds
        self._moments: list[Array] = []
        self._early: list[Array] = []  # the latest from before all receivers had reported
        self._heard_at: float | None = None

    def listen(self, signal: BySignal) -> None:
        moment = signal.moment(self.tag)
        if self._heard_at is None:  # what was heard before the lesson is no part of it
            self._heard_at = moment.time if moment else -math.inf
        elif moment and abs(moment.time - self._heard_at) >= MOMENT_SECONDS:
            self._heard_at = moment.time
            if moment.complete:
                self._moments.append(moment.levels)
            else:
                self._early = [moment.levels]

    def is_over(self, now: float) -> bool:
        heard = bool(self._moments or self._early)
        return now - self._began_at >= min(self._seconds, math.inf if heard else PATIENCE_SECONDS)

    def lesson(self, nodes: Sequence[str], now: float, wall: float) -> Lesson:
        seconds = min(max(round(now - self._began_at), 1), self._seconds)
        moments = np.reshape(self._moments or self._early, (-1, len(nodes)))
        return Lesson.of(self.key, self.zone, wall, seconds, moments, nodes)

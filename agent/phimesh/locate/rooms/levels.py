"""What each receiver hears of one tag at present."""

import math
import statistics
from collections import deque
from collections.abc import Collection

import numpy as np

from phimesh.engine.core.arrays import Array

# In dBm: the reading that stands for silence. It is just below what any receiver hears.
SILENCE = -105.0
# A level is the mean of the readings of this long, or else the latest reading.
MEAN_SECONDS = 1.0
MOST_IN_A_MEAN = 32
# A receiver is silent once others have heard the tag for this many of its usual gaps.
SILENT_GAPS = 2.5
LEAST_SILENT_SECONDS = 2.0
REMEMBERED_GAPS = 5
# Until a receiver has reported twice, it is taken to be as slow as ESPresense.
FIRST_GAP_SECONDS = 5.0
# By then each receiver that hears a new tag has said so.
ARRIVAL_SECONDS = 6.0


class _Receiver:
    def __init__(self) -> None:
        self.readings = deque[tuple[float, float]](maxlen=MOST_IN_A_MEAN)
        self.heard_at = -math.inf
        self.gap = FIRST_GAP_SECONDS
        self._gaps = deque([FIRST_GAP_SECONDS], maxlen=REMEMBERED_GAPS)

    def add(self, value: float, time: float) -> None:
        if -math.inf < self.heard_at < time:
            self._gaps.append(time - self.heard_at)
            self.gap = statistics.median_low(self._gaps)
        self.heard_at = max(self.heard_at, time)
        self.readings.append((time, value))
        while self.readings[0][0] <= self.heard_at - MEAN_SECONDS and len(self.readings) > 1:
            self.readings.popleft()

    @property
    def level(self) -> float:
        return sum(value for _, value in self.readings) / len(self.readings)


class Levels:
    def __init__(self, receivers: int, expected: Collection[int], held: float = 0.0) -> None:
        """A reading holds for `held` seconds at least, as a mean over that long does."""
        self.heard_at = -math.inf
        self._receivers = [_Receiver() for _ in range(receivers)]
        self._least_patience = max(LEAST_SILENT_SECONDS, held)
        self._awaited = set(expected)
        self._awaited_until = math.inf

    def add(self, receiver: int, value: float, time: float) -> None:
        if self.heard_at == -math.inf:
            self._awaited_until = time + ARRIVAL_SECONDS
        elif time - self.heard_at > LEAST_SILENT_SECONDS:
            self._wake(time)
        self.heard_at = max(self.heard_at, time)
        self._receivers[receiver].add(value, time)
        self._awaited.discard(receiver)

    def complete(self, now: float) -> bool:
        """Whether all have had time to report. Far receivers may be the first to do so."""
        return not self._awaited or now >= self._awaited_until

    def present(self) -> Array:
        """In dBm, with `SILENCE` for a receiver that no longer hears the tag."""
        levels = np.full(len(self._receivers), SILENCE)
        for k in self._hearing(self.heard_at):
            levels[k] = max(self._receivers[k].level, SILENCE + 1)
        return levels

    @property
    def gap(self) -> float:
        """The usual seconds between one receiver's readings."""
        gaps = [one.gap for one in self._receivers if one.readings]
        return statistics.median_low(gaps or [FIRST_GAP_SECONDS])

    def _hearing(self, time: float) -> list[int]:
        # Long gaps at one receiver alone mean that it seldom hears the tag, not that it is slow.
        longest = max(2 * self.gap, FIRST_GAP_SECONDS)
        return [
            k
            for k, one in enumerate(self._receivers)
            if time - one.heard_at <= max(SILENT_GAPS * min(one.gap, longest), self._least_patience)
        ]

    def _wake(self, time: float) -> None:
        """If nobody has heard the tag, it has slept, and those that heard it are waited for."""
        if self._hearing(time):
            return
        self._awaited = set(self._hearing(self.heard_at))
        self._awaited_until = time + min(SILENT_GAPS * self.gap, ARRIVAL_SECONDS)
        for one in self._receivers:
            one.heard_at = -math.inf  # so that the sleep does not pass for its usual gap

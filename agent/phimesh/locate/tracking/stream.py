"""One sensor's readings of one tag, and what they show with no estimate: rate, noise, repeats."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from phimesh.engine.core.sample import FIRST_STALE_SECONDS, usual_staleness
from phimesh.locate.tracking.calibration import ReadingArrays
from phimesh.locate.tracking.integrity import Agreement
from phimesh.locate.tracking.setup import Measurement, Setup

# Enough for a median of the gaps, and to look back a second at 15 readings a second.
HISTORY = 15
# The mean of −log z² for a standard normal z. Means of logarithms shrug off outliers.
LOG_SQUARE = 1.27
# The scatter between readings misses the slower part of their error.
MARGIN = 1.25
# The noise is then known to about 12%, and still follows a change.
NOISE_READINGS = 80
# A sensor whose scatter is this many of its smallest steps cannot repeat itself for long by chance.
# One that only flickers between two steps stays below it.
NOISY_STEPS = 1.6
# A run of repeats with this chance, which comes once in 10 days at 10 Hz, means that it is stuck.
STUCK_CHANCE = 1e-7


class ReadingStream:
    def __init__(self, setup: Setup, row: int, first: Measurement) -> None:
        self.row = row
        """The sensor's row in the calibration."""
        self.latest = first
        """Its last reading that was news."""
        self.heard_at = first.time
        self.gap: float | None = None
        self.stale = setup.stale or FIRST_STALE_SECONDS
        self.latency = 0.0
        """How old its latest reading was when it was used."""
        self.share = 1.0
        """How much of an independent reading the latest is."""
        self.variance = (setup.noise or setup.priors.first_noise) ** 2
        self.stuck = False
        self.agreement = Agreement()
        self._setup = setup
        self._scatter = (setup.priors.first_noise / MARGIN) ** 2
        self._gaps: deque[float] = deque(maxlen=HISTORY)
        self._changes: deque[tuple[float, float]] = deque(maxlen=HISTORY)  # seconds, and size
        self._count = 0
        self._repeats = 0
        self._smallest_step = math.inf
        self._usual_repeats = 0.0

    def add(self, reading: Measurement, change: float) -> bool:
        """`change` is from the reading before. Returns whether this one is a new measurement."""
        self._gaps.append(reading.time - self.heard_at)
        self.heard_at = reading.time
        gap = sorted(self._gaps)[len(self._gaps) // 2]
        if gap != self.gap:
            self.gap = gap
            self.stale = self._setup.stale or usual_staleness(gap)
        if not change and self._is_cached():
            return False
        seconds = max(reading.time - self.latest.time, 1e-6)
        self.latest = reading
        self._changes.append((seconds, change))
        if not self._setup.noise and (alike := self._setup.priors.correlation_seconds):
            self.share = min(seconds / alike, 1)
        if change:
            self._usual_repeats *= 0.98
            if self._repeats:
                self._end_repeats()
            if abs(change) < self._smallest_step:
                self._smallest_step = abs(change)
            self._learn_noise()
        return True

    def _end_repeats(self) -> None:
        if not self.stuck:
            self._usual_repeats = max(self._usual_repeats, self._repeats)
        self._repeats = 0
        self.stuck = False

    def _is_cached(self) -> bool:
        """A coarse sensor repeats itself in earnest. A noisy one has a cache, or is stuck."""
        self._repeats += 1
        steps = math.sqrt(self._scatter) / self._smallest_step
        if steps < NOISY_STEPS or self._count < HISTORY // 2:
            return False
        # Two readings of a noisy sensor agree with a probability of 1 / (2√π steps).
        by_chance = math.log(STUCK_CHANCE) / -math.log(2 * math.sqrt(math.pi) * steps)
        self.stuck = self._repeats > max(by_chance, 3 * max(self._usual_repeats, 1))
        return True

    def _learn_noise(self) -> None:
        """From third divided differences, of which a smooth path leaves none."""
        if len(self._changes) < 3:
            return
        a, da = self._changes[-3]
        b, db = self._changes[-2]
        c, dc = self._changes[-1]
        first = 1 / (a * (a + b))
        last = 1 / (c * (b + c))
        middle = -(first * a + last * c) / b
        gain = first**2 + (first - middle) ** 2 + (middle - last) ** 2 + last**2
        square = (first * da + middle * db + last * dc) ** 2 / gain
        surprise = min(max(math.log(square / self._scatter + 1e-300) + LOG_SQUARE, -4), 3)
        self._count += 1
        least = self._setup.priors.least_noise**2
        self._scatter *= math.exp(surprise / min(self._count + 1, NOISE_READINGS))
        self._scatter = max(self._scatter, 1e-12 * least)
        if not self._setup.noise:
            self.variance = max(MARGIN**2 * self._scatter, least)

    def at(self, time: float) -> float:
        """The reading at an earlier time, by interpolation."""
        value = self.latest.value
        back = self.latest.time - time
        for seconds, change in reversed(self._changes):
            if back <= 0:
                break
            value -= change * min(back / seconds, 1)
            back -= seconds
        return value


def as_arrays(
    setup: Setup, streams: Sequence[ReadingStream], readings: Sequence[Measurement]
) -> ReadingArrays:
    """One reading of each stream."""
    rows = [stream.row for stream in streams]
    modelled = len(setup.sensors) if setup.model else 0
    values = np.array([one.value for one in readings])
    if max(rows) < modelled:
        return ReadingArrays(np.array(rows), values)
    none = (math.nan,) * (setup.dimension + 1)
    pairs = zip(rows, readings, strict=True)
    tangents = [one.tangent if row >= modelled else none for row, one in pairs]
    return ReadingArrays(np.array(rows), values, np.array(tangents))

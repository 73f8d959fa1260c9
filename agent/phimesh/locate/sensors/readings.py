"""Where a sensor's readings come from: a recording, or a live feed."""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, TypeAlias

import numpy as np

from phimesh.engine.core.arrays import Array, Mask
from phimesh.engine.core.draws import BLOCK_ROUNDS
from phimesh.engine.core.oracle import Reading
from phimesh.engine.core.sample import FIRST_STALE_SECONDS, Discovered, usual_staleness

REMEMBERED_GAPS = 15
BUNCH_SECONDS = 0.005
# The first reading after a silence waits this long at most, to see whether a backlog follows.
MAX_HOLD_SECONDS = 0.25
# With no silence before, a backlog shows as this many readings in a row that come this close.
BURST_READINGS = 3
BURST_SECONDS = 0.02
# What goes on for longer than the silence before it, within these limits, is the device's new rate.
BACKLOG_SECONDS = 10.0, 60.0
# Times are decimal fractions, which floats hold only nearly.
TIME_TOLERANCE_SECONDS = 1e-9
BLOCK_NUMBERS = 100_000

Series: TypeAlias = tuple[Array, Array]
"""Times, and a value or a row of values for each."""


@dataclass(frozen=True)
class ValidRange:
    """The values that a sensor can really measure."""

    lowest: float
    highest: float

    def flaw(self, value: float) -> str | None:
        if not math.isfinite(value):
            return "non_finite"
        return None if self.lowest <= value <= self.highest else "out_of_range"


class Source(Protocol):
    def at(self, t: int) -> tuple[Array, Mask, Array]:
        """For each tag: the latest reading that round t may use or NaN, if it is new, its age."""

    def discovered(self, t: int) -> Discovered:
        return ()


def usual_gap(times: Array) -> float | None:
    gaps = np.diff(np.unique(times))
    return float(np.median(gaps)) if len(gaps) else None


class Recordings(Source):
    """Series of readings, each sorted by time, that fill the last axes of `shape`."""

    def __init__(
        self, series: Sequence[Series], shape: tuple[int, ...], rate_hz: float, stale: float | None
    ) -> None:
        self._series = series
        self._shape = shape
        self._rate_hz = rate_hz
        self._stale = stale
        self._rounds = max(min(BLOCK_ROUNDS, BLOCK_NUMBERS // math.prod(shape)), 1)
        self._block = -1
        self._seen = np.full(shape, -1)

    @cached_property
    def _limits(self) -> list[float]:
        gaps = (usual_gap(times) for times, _ in self._series)
        return [self._stale or (usual_staleness(g) if g else FIRST_STALE_SECONDS) for g in gaps]

    def _look_up(self, block: int) -> None:
        """A block of rounds at a time, so that a round costs the same for any number of series."""
        now = (block * self._rounds + np.arange(self._rounds)) / self._rate_hz
        latest = np.full((self._rounds, len(self._series)), -1)
        values = np.full(latest.shape, np.nan)
        ages = np.zeros(latest.shape)
        for k, ((times, readings), limit) in enumerate(
            zip(self._series, self._limits, strict=True)
        ):
            if len(times):
                found = times.searchsorted(now + TIME_TOLERANCE_SECONDS, side="right") - 1
                age = now - times[found]
                valid = (found >= 0) & (age <= limit + TIME_TOLERANCE_SECONDS)
                latest[valid, k] = found[valid]
                ages[valid, k] = age[valid]
                values[valid, k] = readings[found[valid]]
        trials = (1,) if len(self._shape) > 2 else ()  # a recording is the same in each
        own = (self._rounds, *trials, *self._shape[-2:])
        self._block = block
        self._latest, self._values, self._ages = (
            np.broadcast_to(table.reshape(own), (self._rounds, *self._shape))
            for table in (latest, values, ages)
        )

    def at(self, t: int) -> tuple[Array, Mask, Array]:
        block, row = divmod(t, self._rounds)
        if block != self._block:
            self._look_up(block)
        latest = self._latest[row]
        fresh = (latest != self._seen) & (latest >= 0)
        self._seen = latest
        return self._values[row], fresh, self._ages[row]


class Feed:
    """Live readings of one tag. It keeps only the latest.

    Times are the clock's, or with no clock those of the node's rounds.
    """

    def __init__(
        self,
        limits: ValidRange,
        rate_hz: float,
        stale: float | None,
        clock: Callable[[], float] | None = None,
    ) -> None:
        self._limits = limits
        self._stale = stale
        self._t = 0
        self._clock = clock or (lambda: self._t / rate_hz)
        self._value = math.nan
        self.fresh = False
        """Whether it has a reading that no round has had."""
        self.taken_at = -math.inf
        self._came_at = -math.inf
        self._gaps: deque[float] = deque(maxlen=REMEMBERED_GAPS)
        self._gap = 0.0
        self._burst = 0
        self._backlog_until = -math.inf
        self.valid_seconds = stale or FIRST_STALE_SECONDS

    def push(self, value: float, age: float | None = None, queued: float = 0.0) -> str:
        """Offer a reading. Returns "accepted", or why it was not.

        `age` is from the device's own time. Without it, the reading is as old as it was `queued`.
        """
        if flaw := self._limits.flaw(value):
            return flaw
        now = self._clock()
        hurried = age is None and self._is_hurried(now)
        self._came_at = now
        taken_at = now - (queued if age is None else age)
        gap = taken_at - self.taken_at
        if gap >= 0 or age is None:
            self._value = value
            self.fresh = True
            self.taken_at = taken_at
        # Devices send in bunches too, and the gaps within one say nothing of the wait for the next.
        if BUNCH_SECONDS < gap < math.inf and not hurried:
            self._gaps.append(gap)
            self._gap = sorted(self._gaps)[len(self._gaps) // 2]
            self.valid_seconds = self._stale or usual_staleness(self._gap)
        return "accepted"

    def _is_hurried(self, now: float) -> bool:
        """A burst has been held up on its way, and only its end is the present."""
        waited = now - self._came_at
        self._burst = self._burst + 1 if waited < min(self._gap / 4, BURST_SECONDS) else 0
        if now < self._backlog_until and waited < self._gap / 2:
            return True
        self._backlog_until = -math.inf
        if waited > self.valid_seconds or self._burst == BURST_READINGS:
            shortest, longest = BACKLOG_SECONDS
            self._backlog_until = now + min(max(waited, shortest), longest)
        return False

    def at(self, t: int) -> tuple[Reading, float]:
        self._t = t
        age = self.age
        waited = self._clock() - self._came_at
        self._t += 1
        if age > self.valid_seconds + TIME_TOLERANCE_SECONDS:
            self.fresh = False
            return Reading.NONE, self._value
        in_backlog = self._came_at < self._backlog_until
        if in_backlog and waited < min(self._gap / 2, MAX_HOLD_SECONDS):
            return Reading.NONE, self._value
        fresh = self.fresh
        self.fresh = False
        return Reading.FRESH if fresh else Reading.HELD, self._value

    @property
    def age(self) -> float:
        return self._clock() - self.taken_at


class Feeds:
    """One sensor's live readings of each tag."""

    def __init__(self, new: Callable[[], Feed], listed: int) -> None:
        self.by_tag = [new() for _ in range(listed)]
        self.unlisted = defaultdict[str, Feed](new)

    def discovered(self, t: int) -> Discovered:
        latest = ((tag, feed, *feed.at(t)) for tag, feed in self.unlisted.items() if feed.fresh)
        return [
            (tag, value, feed.age) for tag, feed, kind, value in latest if kind is Reading.FRESH
        ]

    def at(self, t: int) -> tuple[Array, Mask, Array]:
        latest = [feed.at(t) for feed in self.by_tag]
        values = [math.nan if kind is Reading.NONE else value for kind, value in latest]
        fresh = np.array([kind is Reading.FRESH for kind, _ in latest])
        return np.array(values), fresh, np.array([feed.age for feed in self.by_tag])

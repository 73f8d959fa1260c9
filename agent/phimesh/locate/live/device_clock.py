"""How old a reading is, from the time that its device gave it.

A device's clock may be off by any amount. The quickest of its recent readings are taken to have
come at once, as in NTP's clock filter, and the others are as old as they were slower.
"""

import math
from collections import deque

# The quickest reading is remembered for this long, not counting silences. A clock that is set back
# makes readings seem old until then.
MEMORY_SECONDS = 30.0
# A time is absurd if it makes a reading this much older, or newer, than the quickest.
OLDEST_SECONDS = 3600.0
NEWEST_SECONDS = 2.0
# After this many absurd times in a row it is the clock that has been set.
RESET_READINGS = 3


class DeviceClock:
    def __init__(self) -> None:
        self._lags: deque[tuple[float, float]] = deque()  # when, and how slow: a sliding minimum
        self._heard_seconds = 0.0
        self._came_at = -math.inf
        self._stamp = math.nan
        self._age = 0.0
        self._absurd = 0

    def age(self, stamp: float, now: float) -> float | None:
        """None if the stamp is absurd."""
        if stamp == self._stamp:  # a coarse or stopped clock tells nothing new
            return self._age
        if math.isnan(stamp):
            return None
        lag = now - stamp
        lags = self._lags
        if lags and not -NEWEST_SECONDS < lag - lags[0][1] < OLDEST_SECONDS:
            self._absurd += 1
            if self._absurd < RESET_READINGS:
                return None
            lags.clear()
        self._heard_seconds += min(now - self._came_at, 1.0)
        while lags and lags[-1][1] >= lag:
            lags.pop()
        lags.append((self._heard_seconds, lag))
        while lags[0][0] < self._heard_seconds - MEMORY_SECONDS:
            lags.popleft()
        self._stamp = stamp
        self._age = lag - lags[0][1]
        self._absurd = 0
        self._came_at = now
        return self._age

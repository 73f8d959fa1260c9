"""By how much a node has lately been behind the clock."""

import math

# A tag at a brisk walk has gone a metre in this time.
BEHIND_SECONDS = 0.5
# Less than this is the usual jitter. A lag is rounded down to a multiple of it.
GRAIN_SECONDS = 0.1
# A lag counts for this long afterwards, in which the filters find their tags again.
HOLD_SECONDS = 3.0


class Lag:
    def __init__(self) -> None:
        self._until: dict[int, float] = {}  # for each lag, in grains

    def note(self, seconds: float, now: float) -> None:
        if grains := math.floor(seconds / GRAIN_SECONDS):
            kept = self._until.items()
            self._until = {lag: until for lag, until in kept if lag > grains and until >= now}
            self._until[grains] = now + HOLD_SECONDS

    def seconds(self, now: float) -> float:
        """The worst that still counts."""
        if not self._until:
            return 0.0
        return GRAIN_SECONDS * max(
            [lag for lag, until in self._until.items() if now <= until] or [0]
        )

    def is_behind(self, now: float) -> bool:
        return bool(self._until) and self.seconds(now) >= BEHIND_SECONDS

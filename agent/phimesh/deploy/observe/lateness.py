"""How long the monitor itself has been held up. Nodes are not silent for that."""

from collections import deque

REMEMBERED_TURNS = 4


class Lateness:
    def __init__(self, period: float) -> None:
        self._period = period
        self._woke_at: float | None = None
        self._turns: deque[float] = deque(maxlen=REMEMBERED_TURNS)
        self._total = 0.0

    def woke(self, now: float) -> None:
        self._turns.append(self._overdue(now))
        self._total = sum(self._turns)
        self._woke_at = now

    def recent(self, now: float) -> float:
        """Over the last few turns and the present one. Any thread may ask."""
        return self._total + self._overdue(now)

    def _overdue(self, now: float) -> float:
        return 0.0 if self._woke_at is None else max(now - self._woke_at - self._period, 0.0)

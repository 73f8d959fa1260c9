"""Whether an agent still has its broker.

A pulled cable is slow to show. The node's own heartbeats stop coming back sooner.
"""

import math

# Heartbeats this much overdue show a broker that has hung, and not a machine that is busy.
HUNG_BROKER_SECONDS = 1.5


class BrokerWatch:
    def __init__(self, beat_seconds: float) -> None:
        self.heard_in = 0
        """The last round in which the broker was known to be there."""
        self._heard_at = -math.inf
        self._beat_seconds = beat_seconds

    def hear(self, now: float, t: int) -> None:
        self._heard_at = now
        self.heard_in = t

    def lose(self, now: float, t: int) -> None:
        """The connection has closed."""
        if self.is_prompt(now):
            self.heard_in = t

    def is_prompt(self, now: float) -> bool:
        return self._overdue(now) < 0

    def has_hung(self, now: float) -> bool:
        return self._overdue(now) > HUNG_BROKER_SECONDS

    def _overdue(self, now: float) -> float:
        return now - self._heard_at - 2 * self._beat_seconds

"""Which estimates are news to a home automation system, whose recorder stores every change."""

import math

from phimesh.deploy.estimate import Estimate
from phimesh.engine.core.arrays import Array

# A move or a change of doubt is passed on this soon, and anything less this seldom.
NEWS_SECONDS = 0.5
DRIFT_SECONDS = 10.0
SMALLEST_MOVE = 0.1
MOVE_SIGMAS = 3.0
# For a method that gives no `sd`, a move must outdo this many of the estimate's usual steps.
MOVE_STEPS = 6.0


class Deadband:
    def __init__(self) -> None:
        self._sent: Estimate | None = None
        self._sent_at = -math.inf
        self._x: Array | None = None
        self._step = 0.0
        self._steps = 0

    def forget(self) -> None:
        """The broker may have lost what it retained."""
        self._sent = None

    def is_news(self, estimate: Estimate, now: float) -> bool:
        x = estimate.x
        sent = self._sent
        waited = now - self._sent_at
        if self._x is not None:
            self._steps += 1
            self._step += (math.dist(x, self._x) - self._step) / min(self._steps, 100)
        self._x = x
        if sent is not None and waited < DRIFT_SECONDS:
            tremor = MOVE_STEPS * self._step
            if estimate.sd is not None and sent.sd is not None:
                tremor = MOVE_SIGMAS * min(math.hypot(*estimate.sd), math.hypot(*sent.sd))
            moved = math.dist(x, sent.x) > max(tremor, SMALLEST_MOVE)
            changed = (estimate.lost, estimate.doubt) != (sent.lost, sent.doubt)
            if waited < NEWS_SECONDS or not (moved or changed):
                return False
        self._sent = estimate
        self._sent_at = now
        return True

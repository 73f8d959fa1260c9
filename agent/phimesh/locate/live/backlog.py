"""How long a message has waited for a node that is behind.

The node's own heartbeats come back through the same queue, in order. So a message that comes while
a heartbeat is overdue has waited at least as long as that one has.
"""

import math

from phimesh.engine.protocol.attachment import Mount
from phimesh.engine.protocol.liveness import SHORTEST_BEAT_SECONDS

# Once a heartbeat is this overdue, one more is sent about each second. That measures the queue more
# finely, and shows up a heartbeat that was only lost.
OVERDUE_SECONDS = 0.1
PROBE_SECONDS = 0.9
# A running agent has a chore in each shortest beat. This much more of nothing is a standstill.
STANDSTILL_SECONDS = 0.25


class Backlog:
    def __init__(self, agent: Mount) -> None:
        self._agent = agent
        self._clock = agent.host.clock.now
        self._active_at: float | None = None
        self._standstill = 0.0
        self._resumed_at = -math.inf
        self._probed_at = -math.inf
        self._worst = 0.0
        self._overdue = False

    @property
    def late(self) -> float:
        """By how many seconds the present round began after its time."""
        return self._agent.telemetry.late

    def take_lag(self) -> float:
        """The most by which the node has been behind since it was last asked."""
        self._note_activity()
        worst = max(self._worst, self.late)
        self._worst = 0.0
        return worst

    def waited(self) -> tuple[float, float]:
        """The least and the most seconds for which the message that has just come has waited."""
        now = self._note_activity()
        telemetry = self._agent.telemetry
        left_at = telemetry.awaited_since
        if left_at is None:
            return 0.0, 0.0
        least = max(now - left_at - telemetry.quickest_trip, 0.0)
        self._worst = max(self._worst, least)
        self._overdue |= least > OVERDUE_SECONDS
        if left_at <= self._resumed_at:  # it may have come at any time in the standstill
            return least, least + self._standstill
        return least, least

    def on_chore(self) -> None:
        now = self._note_activity()
        if self._overdue and now > max(self._probed_at, self._resumed_at) + PROBE_SECONDS:
            self._overdue = False
            self._probed_at = now
            self._agent.announce()

    def _note_activity(self) -> float:
        now = self._clock()
        idle = 0.0 if self._active_at is None else now - self._active_at
        self._active_at = now
        if idle > SHORTEST_BEAT_SECONDS + STANDSTILL_SECONDS:
            self._worst = max(self._worst, idle - SHORTEST_BEAT_SECONDS)
            self._standstill = idle
            self._agent.announce()  # a heartbeat, to mark the end of what has piled up
            self._resumed_at = self._clock()
        return now

"""In lockstep, a node leaves and comes back in the very rounds that the scenario says.

Rounds take no time of their own there, so a sender may be several rounds ahead of a receiver's
status. Left to that race, how many shares are lost, and what a restarted node has overheard, would
depend on the machine. With this they are the round-by-round simulator's.
"""

from phimesh.engine.protocol.absences import Absences
from phimesh.engine.wire.status import Announcement


class ScheduledReceiver:
    """An out-neighbour that the scenario has down at times. It overhears for `memory` rounds."""

    def __init__(self, absences: Absences, memory: int) -> None:
        self.absences = absences
        self._memory = memory
        self._ready_until: float = 0

    def is_ready(self, t: int, status: Announcement | None) -> bool:
        """Whether a message of round t would reach it as it is in that round."""
        if t < self._ready_until:
            return True
        absences = self.absences
        down = absences.is_down(t)
        changed = absences.changed_in(range(t - self._memory, t + 1))
        if down and absences.changed_in(range(t + 1, t + self._memory + 1)) is None:
            self._ready_until = absences.steady_until(t) - self._memory
        elif (not down and changed is None) or _has_announced(status, down, changed or 0):
            self._ready_until = absences.steady_until(t)
        else:
            return False
        return True

    def give_up(self, t: int) -> None:
        """Do not wait again for the present outage."""
        self._ready_until = t + 2 * self._memory + 1


def _has_announced(status: Announcement | None, down: bool, since: int) -> bool:
    if status is None or not status.run:  # a will has no run, and a node that listens has one
        return False
    if any(fault.injected for fault in status.faults):  # an order may have it down at any time
        return True
    return status.round >= since and (status.state == "offline") == down

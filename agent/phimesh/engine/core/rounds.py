"""One count of rounds for nodes that tick on their own clocks.

Each count has an age: how long it has run without a jump. A node takes up any count older than its
own. A late starter thus adopts the network's round, a slow clock is pulled along, and a count that
has jumped loses its seniority, so it is pulled back instead of dragging the others.
"""

from collections import defaultdict, deque
from typing import NamedTuple

# Messages from one sender, in different rounds, that must agree before its count is believed.
WITNESSES = 3
# A count that differs by more than this is another count; by less, it is only early or late.
NEAR_ROUNDS = 50
# A device that keeps its own count is believed at once if it is no farther ahead than this.
WILD_ROUNDS = 500


class _Sighting(NamedTuple):
    at: int
    lead: int
    origin: int


class RoundCount:
    def __init__(self, first: int) -> None:
        self.round = first
        self._origin = first
        self._sightings: dict[str, deque[_Sighting]] = defaultdict(lambda: deque(maxlen=WITNESSES))

    @property
    def age(self) -> int:
        return self.round - self._origin

    def is_own(self, t: int, age: int) -> bool:
        """Whether a sender's round and age are of this same count."""
        return t - age == self._origin

    def jump(self, t: int) -> None:
        """Start a new count at round t."""
        self.round = t
        self._origin = t
        self._sightings.clear()

    def observe(self, sender: str, t: int, age: int) -> None:
        sightings = self._sightings[sender]
        if age <= self.age:
            sightings.clear()
            return
        if sightings and sightings[-1].at == self.round:
            sightings.pop()
        sightings.append(_Sighting(self.round, t - self.round, t - age))

    def follow(self) -> int:
        """Take up an older count, if one is confirmed.

        A node that is a little behind on its own count skips no rounds: it is told how many to
        hurry through. It stops one short, so that two nodes do not leapfrog each other for ever.
        """
        for sightings in self._sightings.values():
            if len(sightings) == WITNESSES and len({s.origin for s in sightings}) == 1:
                origin = sightings[0].origin
                lead = min(s.lead for s in sightings) - 1
                self._sightings.clear()
                if origin == self._origin and lead <= NEAR_ROUNDS:
                    return lead
                self._origin = origin
                self.round = max(self.round + lead, origin, 0)
                break
        return 0

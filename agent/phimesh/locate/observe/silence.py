"""Whether a sensor has been silent for too long, by where the tags are and what it hears there."""

import math
from collections import defaultdict
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass

from phimesh.locate.observe.spots import Visit

SILENT_SECONDS = 20.0
# A spot counts once the sensor has heard tags there for this long.
FAMILIAR_SECONDS = 10.0
# A silence is too long at this many times the longest that was seen at the spot.
GAP_FACTOR = 3.0
# And not before it should have been hearing for this long, by its share of the time there.
MISSED_SECONDS = 10.0
# Hearing a tag at a spot for this long makes an old silence there count 1/e as much.
MEMORY_SECONDS = 600.0


@dataclass
class _Habit:
    """Of one sensor at one spot. Only time in which a tag is there counts."""

    heard: float = 0.0
    unheard: float = 0.0
    longest_gap: float = 0.0
    gap: float = 0.0
    """Since a tag was last heard here."""
    unproven: float = 0.0
    """The end of that gap, in which the sensor has heard nothing at all, and may be dead."""

    def patience(self) -> float:
        if self.heard < FAMILIAR_SECONDS:
            return math.inf
        sparse = MISSED_SECONDS * (self.heard + self.unheard) / self.heard
        return max(SILENT_SECONDS, GAP_FACTOR * self.longest_gap, sparse)

    def prove(self) -> None:
        self.gap += self.unproven
        self.unheard += self.unproven
        self.longest_gap = max(self.longest_gap, self.gap)
        self.unproven = 0.0

    def hear(self, seconds: float) -> None:
        kept = math.exp(-seconds / MEMORY_SECONDS)
        self.heard = kept * self.heard + seconds
        self.unheard *= kept
        self.longest_gap *= kept
        self.gap = 0.0


class SilenceWatch:
    """Of one sensor. Once too long, it stays so until the sensor is heard again."""

    def __init__(self) -> None:
        self._habits = defaultdict[Hashable, _Habit](_Habit)
        self._patience_used = 0.0

    @property
    def is_too_long(self) -> bool:
        return self._patience_used >= 1

    def look(self, seconds: float, visits: Sequence[Visit], hears: Collection[str]) -> None:
        """So many seconds have passed with the tags at these spots, and it has heard these."""
        reached: set[Hashable] = set()
        for visit in visits:
            if visit.tag in hears:
                reached.update((visit.spot, *visit.implied))
        for spot in {visit.spot for visit in visits} - reached:
            self._habits[spot].unproven += seconds
        if hears:
            self._end(seconds, [self._habits[spot] for spot in reached])
        elif clear := [self._habits[visit.spot] for visit in visits if not visit.faint]:
            self._patience_used += seconds / min(habit.patience() for habit in clear)

    def _end(self, seconds: float, reached: Sequence[_Habit]) -> None:
        if self.is_too_long:
            # It hears at these spots now, so it was off. Elsewhere, the tag was out of its reach.
            for habit in reached:
                habit.unproven = 0.0
        self._patience_used = 0.0
        for habit in self._habits.values():
            if habit.unproven:
                habit.prove()
        for habit in reached:
            habit.hear(seconds)

    def excuse(self) -> None:
        """The sensor is known to be off, which says nothing of its habits."""
        self._patience_used = 0.0
        for habit in self._habits.values():
            habit.unproven = 0.0

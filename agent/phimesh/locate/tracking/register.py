"""The tags that have been discovered. A tag earns its place by how long it has been heard.

So a flood of addresses that each come once takes only a few of the free places. A name that finds
none waits in a list of its own until it is heard again, as in 2Q (Johnson and Shasha, 1994). A tag
that is away keeps its place only until one that is heard needs it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from phimesh.engine.field_types import MAX_TAG_LENGTH
from phimesh.engine.inputs.names import fits_glob, is_legible

MAX_DISCOVERED = 256
MAX_TENTATIVE = 8
MAX_WAITING = 1024
# A silent tag is kept for this many times as long as it was heard, and for this long at least.
PATIENCE = 10.0
LEAST_SECONDS = 120.0
# A name waits this long to be heard again, which a phone that sleeps needs.
WAITING_SECONDS = 45.0
# Receivers that hear one advertisement report it within this long. A tag is tentative until then.
MOMENT_SECONDS = 1.0

Globs: TypeAlias = str | Sequence[str] | None


class HeardSpan(NamedTuple):
    """When a tag was first and last heard."""

    first: float
    last: float

    @property
    def tentative(self) -> bool:
        return self.last - self.first < MOMENT_SECONDS

    @property
    def claim(self) -> float:
        """Until when it has earned a place."""
        return self.last + PATIENCE * (self.last - self.first)


def is_discoverable(tag: str, globs: Globs) -> bool:
    patterns = [globs] if isinstance(globs, str) else globs or ()
    named_well = len(tag) <= MAX_TAG_LENGTH and is_legible(tag)
    return named_well and any(fits_glob(tag, pattern) for pattern in patterns)


class Register:
    def __init__(self, globs: Globs, forget: float, away: float = math.inf) -> None:
        """A tag is away after `away` seconds of silence, and none is kept after `forget`."""
        self.tags: dict[str, HeardSpan] = {}
        self.departures = 0
        """How many tags have been forgotten, or have lost their place."""
        self._globs = globs
        self._forget = forget
        self._away = away
        self._waiting: dict[str, HeardSpan] = {}
        self._newcomers: set[str] = set()  # the tentative tags are among these
        self._first_end = math.inf
        self._weakest: tuple[str, float] | None = None  # and when that was found

    @property
    def is_crowded(self) -> bool:
        """Whether a tag that has no place may have to wait for more than a moment."""
        return max(len(self.tags), len(self._waiting)) >= MAX_DISCOVERED

    def hear(self, tag: str, time: float) -> bool:
        """Returns whether the tag has a place. It may have taken another's."""
        if known := self.tags.get(tag):
            if time > known.last:
                self.tags[tag] = HeardSpan(known.first, time)
            return True
        known = self._waiting.pop(tag, None)
        if known is None and not is_discoverable(tag, self._globs):
            return False
        if known is None or time > self.end(known):
            known = HeardSpan(time, time)
        span = HeardSpan(known.first, max(known.last, time))
        if self._admit(tag, span):
            return True
        self._wait(tag, span)
        return False

    def resume(self, tag: str, span: HeardSpan) -> bool:
        """Take a tag from an earlier life. Returns whether it has a place."""
        return is_discoverable(tag, self._globs) and self._admit(tag, span)

    def expire(self, now: float) -> None:
        if now <= self._first_end:
            return
        ends = {tag: self.end(span) for tag, span in self.tags.items()}
        for tag, end in ends.items():
            if now > end:
                self._remove(tag)
        self._first_end = min([end for end in ends.values() if now <= end], default=math.inf)

    def end(self, span: HeardSpan) -> float:
        """When a tag is forgotten, unless it is heard again."""
        return min(max(span.claim, span.last + LEAST_SECONDS), span.last + self._forget)

    def _admit(self, tag: str, span: HeardSpan) -> bool:
        if span.tentative and not self._has_room_for_newcomer(span.last):
            return False
        if len(self.tags) >= MAX_DISCOVERED and not self._take_a_place(span):
            return False
        self.tags[tag] = span
        if span.tentative:
            self._newcomers.add(tag)
        self._first_end = min(self._first_end, self.end(span))
        return True

    def _has_room_for_newcomer(self, now: float) -> bool:
        self._newcomers = {tag for tag in self._newcomers if self.tags[tag].tentative}
        if len(self._newcomers) < MAX_TENTATIVE:
            return True
        oldest = min(self._newcomers, key=lambda tag: (self.tags[tag].last, tag))
        if self._is_away(oldest, now):
            self._remove(oldest)
            return True
        return False

    def _take_a_place(self, span: HeardSpan) -> bool:
        now = span.last
        # Tags that have no place keep asking, so the search is not made for each of their readings.
        if self._weakest is None or abs(now - self._weakest[1]) > MOMENT_SECONDS:
            tag = min(
                self.tags, key=lambda tag: (not self._is_away(tag, now), self.tags[tag].claim)
            )
            self._weakest = tag, now
        weakest = self._weakest[0]
        held = self.tags[weakest]
        # Tags that came together have like claims, and must not take turns.
        outlasted = not span.tentative and held.claim < (span.last + span.claim) / 2
        if not (outlasted or self._is_away(weakest, now)):
            return False
        self._remove(weakest)
        self._wait(weakest, held)
        return True

    def _is_away(self, tag: str, now: float) -> bool:
        return now > self.tags[tag].last + self._away

    def _remove(self, tag: str) -> None:
        del self.tags[tag]
        self._newcomers.discard(tag)
        self._weakest = None
        self.departures += 1

    def _wait(self, tag: str, span: HeardSpan) -> None:
        self._waiting[tag] = span
        self._drop_waiting(span.last)

    def _drop_waiting(self, now: float) -> None:
        """They are in the order in which they began to wait."""
        while self._waiting:
            tag, span = next(iter(self._waiting.items()))
            if len(self._waiting) <= MAX_WAITING and now <= span.last + WAITING_SECONDS:
                break
            del self._waiting[tag]

"""The tags that have been discovered. A tag earns its place by how long it has been heard.

So a flood of addresses that each come once takes only a few of the free places. A name that finds
none waits in a list of its own until it is heard again, as in 2Q (Johnson and Shasha, 1994).
"""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple, TypeAlias

from phimesh.engine.field_types import MAX_TAG_LENGTH

MAX_DISCOVERED = 32
MAX_TENTATIVE = 8
MAX_WAITING = 1024
# A silent tag is kept for this many times as long as it was heard, and for this long at least.
PATIENCE = 10.0
LEAST_SECONDS = 120.0
# A name waits this long to be heard again, which a phone that sleeps needs.
WAITING_SECONDS = 45.0
# Receivers that hear one advertisement report it within this long. A tag is tentative until then.
MOMENT_SECONDS = 1.0


class Span(NamedTuple):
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


Globs: TypeAlias = str | Sequence[str] | None


def is_discoverable(tag: str, globs: Globs) -> bool:
    named_well = 0 < len(tag) <= MAX_TAG_LENGTH and tag.isprintable() and tag == tag.strip()
    patterns = [globs] if isinstance(globs, str) else globs or ()
    return named_well and any(fnmatchcase(tag, pattern) for pattern in patterns)


class Register:
    def __init__(self, glob: Globs, forget: float) -> None:
        """No tag is kept after `forget` seconds of silence."""
        self.tags: dict[str, Span] = {}
        self._glob = glob
        self._forget = forget
        self._waiting: dict[str, Span] = {}

    def hear(self, tag: str, time: float) -> bool:
        """Returns whether the tag has a place. It may have taken another's."""
        known = self.tags.get(tag) or self._waiting.pop(tag, None)
        if known is None and not is_discoverable(tag, self._glob):
            return False
        if known is None or (tag not in self.tags and time > self.end(known)):
            known = Span(time, time)
        span = Span(known.first, max(known.last, time))
        if tag in self.tags or self._make_room(span):
            self.tags[tag] = span
            return True
        self._wait(tag, span)
        return False

    def resume(self, tag: str, span: Span) -> bool:
        """Take a tag from an earlier life. Returns whether it has a place."""
        if fits := is_discoverable(tag, self._glob) and self._make_room(span):
            self.tags[tag] = span
        return fits

    def expire(self, now: float) -> None:
        self.tags = {tag: span for tag, span in self.tags.items() if now <= self.end(span)}

    def _wait(self, tag: str, span: Span) -> None:
        self._waiting[tag] = span
        self._drop_waiting(span.last)

    def _drop_waiting(self, now: float) -> None:
        """They are in the order in which they began to wait."""
        while self._waiting:
            tag, span = next(iter(self._waiting.items()))
            if len(self._waiting) <= MAX_WAITING and now <= span.last + WAITING_SECONDS:
                break
            del self._waiting[tag]

    def end(self, span: Span) -> float:
        """When a tag is forgotten, unless it is heard again."""
        return min(max(span.claim, span.last + LEAST_SECONDS), span.last + self._forget)

    def _make_room(self, span: Span) -> bool:
        if span.tentative:
            if sum(other.tentative for other in self.tags.values()) >= MAX_TENTATIVE:
                return False
        elif len(self.tags) >= MAX_DISCOVERED:
            weakest = min(self.tags, key=lambda tag: self.tags[tag].claim)
            # Tags that came together have like claims, and must not take turns.
            if self.tags[weakest].claim < (span.last + span.claim) / 2:
                self._wait(weakest, self.tags.pop(weakest))
        return len(self.tags) < MAX_DISCOVERED

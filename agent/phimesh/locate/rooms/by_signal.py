"""Each tag's room from signal strength: a hidden Markov model whose states are the rooms.

Its evidence is how loud each room's own receiver is. Lessons and a plan add to that.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.locate.rooms.dead_receivers import DeadReceivers
from phimesh.locate.rooms.evidence import Evidence
from phimesh.locate.rooms.fingerprints import Strength
from phimesh.locate.rooms.layout import Layout
from phimesh.locate.rooms.lessons import Lesson
from phimesh.locate.rooms.levels import SILENCE, Levels
from phimesh.locate.rooms.on_plan import OnPlan
from phimesh.locate.rooms.verdict import News, Verdict
from phimesh.locate.tracking.setup import Setup

# The chance, each second, that a tag leaves its room.
LEAVING = 0.01
# Loudness is a rougher guide than lessons. So until the rooms are taught, one odd second counts
# for less, and what was believed fades over so many seconds.
LEAVING_UNTAUGHT = 0.003
FADING_SECONDS = 7.0
# A tag that goes back and forth between two rooms may lie in their doorway. These are the odds
# that it takes to enter a room, to go back, and to go back again, each within so many seconds.
ODDS = (1.0, 1.3, 8.0)
DOORWAY_SECONDS = 300.0
# And to go back where the plan's stays show that it has not even moved.
ODDS_AT_REST = 100.0
# A longer silence counts as this long, by when little is left of a belief.
LONGEST_STEP_SECONDS = 30.0
# The tag's strength and the receivers' health are looked into this often.
REVIEW_SECONDS = 1.0


class Hearing(NamedTuple):
    time: float
    levels: Array
    """NaN where a receiver does not work."""
    complete: bool
    """Whether all the receivers had had time to report."""


@dataclass
class _Follower:
    levels: Levels
    belief: Array
    visited: list[str | None] = field(default_factory=list)
    """The present room, after the one before it."""
    returns: int = 0
    """How often in a row it has gone back to the room before."""
    strength: Strength = field(default_factory=Strength)
    changed_at: float = -math.inf
    weighed_at: float = -math.inf
    reviewed_at: float = -math.inf


class BySignal:
    def __init__(self, setup: Setup, layout: Layout) -> None:
        self.on_plan = OnPlan(setup, layout.plan) if layout.plan else None
        self.receivers = DeadReceivers(
            np.array([name not in setup.relays for name in setup.sensors])
        )
        self._nodes = setup.sensors
        self._layout = layout
        self._held = max(layout.averaged, setup.stale or 0.0)
        self._evidence = Evidence(layout, self._nodes, layout.lessons)
        self._lessons: Sequence[Lesson] = []
        self._tags: dict[str, _Follower] = {}
        self._unweighed: set[str] = set()

    @property
    def rooms(self) -> Sequence[str | None]:
        return self._evidence.rooms

    def teach(self, lessons: Sequence[Lesson]) -> None:
        """These replace all that was taught before, but for the scenario's own lessons."""
        lessons = [lesson for lesson in lessons if lesson.levels.keys() & self._nodes]
        if lessons == self._lessons:
            return
        self._lessons = lessons
        tables = {room: [moments] for room, moments in self._layout.lessons.items()}
        for lesson in lessons:
            tables.setdefault(lesson.zone, []).append(lesson.table(self._nodes))
        joined = {room: np.concatenate(parts) for room, parts in tables.items()}
        before = self.rooms
        self._evidence = Evidence(self._layout, self._nodes, joined)
        for own in self._tags.values():
            known = dict(zip(before, own.belief.tolist(), strict=True))
            belief = np.array([known.get(room, 0.0) for room in self.rooms]) + 1e-9
            own.belief = belief / belief.sum()
            own.strength = Strength()
            if not set(own.visited) <= set(self.rooms):
                own.visited = []

    def moment(self, tag: str) -> Hearing | None:
        """A tag's latest, for a lesson."""
        own = self._tags.get(tag)
        if own is None or own.levels.heard_at == -math.inf:
            return None
        time = own.levels.heard_at
        levels = own.strength.corrected(own.levels.present())
        return Hearing(
            time, np.where(self.receivers.working, levels, np.nan), own.levels.complete(time)
        )

    def judge(self, news: News, now: float) -> Mapping[str, Verdict]:
        for tag, readings in news.items():
            own = self._tags.get(tag) or self._follow(tag)
            for receiver, value, time in readings:
                own.levels.add(receiver, value, time)
                self.receivers.hear(receiver)
            if self.on_plan:
                self.on_plan.take(tag, readings, own.levels.gap, now)
        self._unweighed.update(news)
        ready = sorted(tag for tag in self._unweighed if self._tags[tag].levels.complete(now))
        self._unweighed.difference_update(ready)
        return {tag: self._weigh(tag, self._tags[tag], now) for tag in ready}

    def lose(self, tag: str) -> None:
        self._tags.pop(tag, None)
        self._unweighed.discard(tag)
        if self.on_plan:
            self.on_plan.lose(tag)

    def resume(self, tag: str, x: Array, zone: str | None) -> None:
        own = self._follow(tag)
        if zone in self.rooms:
            own.visited = [zone]
            own.belief = np.eye(len(self.rooms))[self.rooms.index(zone)]
            own.weighed_at = 0.0
        if self.on_plan:
            self.on_plan.resume_tag(tag, x)

    def _follow(self, tag: str) -> _Follower:
        expected = np.flatnonzero(self.receivers.working).tolist()
        levels = Levels(len(self._nodes), expected, self._held)
        self._tags[tag] = _Follower(levels, np.full(len(self.rooms), 1 / len(self.rooms)))
        return self._tags[tag]

    def _weigh(self, tag: str, own: _Follower, now: float) -> Verdict:
        levels = own.levels.present()
        seconds = now - own.weighed_at
        own.weighed_at = now
        if now >= own.reviewed_at + REVIEW_SECONDS:
            self._review(tag, own, levels, now)
        # Readings that come seldom count for more than a second's, but not for all the wait.
        weight = min(seconds, math.sqrt(min(seconds, own.levels.gap + 1)))
        evidence = self._evidence_of(tag, own, levels)
        belief = _later(own.belief, seconds, self._evidence.taught_share)
        belief *= np.exp(np.maximum(weight * (evidence - evidence.max()), -100.0))
        own.belief = belief / belief.sum()
        room = self._choose(tag, own, now)
        spot = self.on_plan.spot(tag, room) if self.on_plan else None
        return Verdict(self.rooms[room], own.belief.item(room), spot)

    def _evidence_of(self, tag: str, own: _Follower, levels: Array) -> Array:
        working = self.receivers.working
        if self.on_plan:
            fair = self.on_plan.without_gains(levels)
            evidence = self._evidence.by_receivers(fair, working, self.on_plan.nearest(working))
            evidence = self._evidence.with_plan(evidence, self.on_plan.zones(tag))
        else:
            evidence = self._evidence.by_receivers(levels, working, None)
        return self._evidence.with_lessons(evidence, own.strength.corrected(levels), working)

    def _review(self, tag: str, own: _Follower, levels: Array, now: float) -> None:
        seconds = min(now - own.reviewed_at, 2 * REVIEW_SECONDS)
        own.reviewed_at = now
        working = self.receivers.working
        prints = self._evidence.prints
        if prints:
            own.strength.learn(prints, levels, working, seconds)
        silent = working & (levels == SILENCE)
        if not silent.any():
            return
        surprise = self.on_plan.surprise(tag) if self.on_plan else np.zeros(len(levels))
        if prints:
            by_lessons = prints.surprise(own.strength.corrected(levels), working)
            surprise = np.maximum(surprise, by_lessons)
        self.receivers.weigh(silent, surprise, seconds)

    def _choose(self, tag: str, own: _Follower, now: float) -> int:
        best = int(own.belief.argmax())
        goes_back = own.visited[:-1] == [self.rooms[best]]
        returns = own.returns + 1 if goes_back and now < own.changed_at + DOORWAY_SECONDS else 0
        odds = ODDS[min(returns, len(ODDS) - 1)]
        if (
            returns
            and self.on_plan
            and self.on_plan.has_rested(tag, own.changed_at - FADING_SECONDS)
        ):
            odds = ODDS_AT_REST
        if own.visited:
            present = self.rooms.index(own.visited[-1])
            if own.belief[best] <= odds * own.belief[present]:
                return present
        own.visited = [*own.visited[-1:], self.rooms[best]]
        own.returns = returns
        own.changed_at = now
        return best


def _later(belief: Array, seconds: float, taught_share: float) -> Array:
    """What is left of a belief after this long, up to a factor."""
    seconds = min(max(seconds, 1e-3), LONGEST_STEP_SECONDS)
    left = seconds * (taught_share * LEAVING + (1 - taught_share) * LEAVING_UNTAUGHT)
    moved = belief * (1 - left) + (1 - belief) * left / max(len(belief) - 1, 1)
    return np.asarray(moved ** math.exp(-(1 - taught_share) * seconds / FADING_SECONDS))

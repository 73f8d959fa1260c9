"""Each tag's zone from its position: the likeliest one, once it has led for long enough."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.locate.rooms.by_position import zones_by_position
from phimesh.locate.rooms.levels import ARRIVAL_SECONDS
from phimesh.locate.rooms.plan import Plan
from phimesh.locate.rooms.verdict import News, Verdict
from phimesh.locate.tracking.tracker import Tracker

# Unless the position settles it, the test for a change of zone is a CUSUM (Page, 1954). Another
# zone's lead in probability, less the margin, is summed over the seconds until it is enough.
MARGIN = 0.4
ENOUGH = 0.6
# Going back within so many seconds needs this lead, which a tie in a doorway seldom reaches.
RETURN_SECONDS = 300.0
RETURN_MARGIN = 0.5


@dataclass
class _Progress:
    since: float
    """When it came, or last changed its zone."""
    zone: int | None = None
    before: int | None = None
    lead: float = 0.0
    probabilities: Array | None = None
    decisive: bool = False


class Crossings:
    def __init__(self, tracker: Tracker, plan: Plan) -> None:
        self._tracker = tracker
        self._plan = plan
        self._names = [*(zone.name for zone in plan.zones), None]
        self._tags: dict[str, _Progress] = {}
        self._judged_at = 0.0

    def judge(self, news: News, now: float) -> Mapping[str, Verdict]:
        seconds = min(now - self._judged_at, 1.0)
        self._judged_at = now
        for tag in news:
            if tag not in self._tags:
                self._tags[tag] = _Progress(now)
        due = [tag for tag, own in self._tags.items() if tag in news or own.zone is None]
        if due := [tag for tag in due if self._can_place(tag, now)]:
            found = zones_by_position(self._tracker, due, self._plan, now)
            for tag, probabilities, decisive in zip(due, *found, strict=True):
                self._tags[tag].probabilities = probabilities
                self._tags[tag].decisive = bool(decisive)
        return {
            tag: self._weigh(own, own.probabilities, now, seconds)
            for tag, own in self._tags.items()
            if own.probabilities is not None
        }

    def lose(self, tag: str) -> None:
        self._tags.pop(tag, None)

    def resume(self, tag: str, x: Array, zone: str | None) -> None:
        k = self._names.index(zone)
        self._tags[tag] = _Progress(0.0, k, probabilities=np.eye(len(self._names))[k])

    def _can_place(self, tag: str, now: float) -> bool:
        """The first sensors to report a new tag may put it in the wrong zone."""
        own = self._tags[tag]
        track = self._tracker.tracks[tag]
        arriving = own.zone is None and now < own.since + ARRIVAL_SECONDS
        return not track.lost(now) and not (arriving and "too_few_sensors" in track.doubt(now))

    def _weigh(self, own: _Progress, probabilities: Array, now: float, seconds: float) -> Verdict:
        best = int(probabilities.argmax())
        lead = math.inf
        if own.zone is not None:
            lead = probabilities.item(best) - probabilities.item(own.zone)
        returning = best == own.before and now < own.since + RETURN_SECONDS
        own.lead = max(own.lead + seconds * (lead - (RETURN_MARGIN if returning else MARGIN)), 0.0)
        if own.zone is None or (best != own.zone and (own.decisive or own.lead > ENOUGH)):
            own.before = own.zone
            own.zone = best
            own.since = now
            own.lead = 0.0
        return Verdict(self._names[own.zone], probabilities.item(own.zone))

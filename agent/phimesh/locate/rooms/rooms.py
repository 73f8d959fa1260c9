"""Each tag's zone, and since when it has been there."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

from phimesh.deploy.estimate import Estimate, Place
from phimesh.engine.core.arrays import Array
from phimesh.locate.rooms.by_signal import BySignal
from phimesh.locate.rooms.crossings import Crossings
from phimesh.locate.rooms.layout import Layout
from phimesh.locate.rooms.verdict import Spot, Verdict, ZoneFinder
from phimesh.locate.tracking.setup import Measurement
from phimesh.locate.tracking.tracker import Tracker

STEP_SECONDS = 0.199


@dataclass
class _Answer:
    verdict: Verdict | None = None
    """None while it is away, or has only just come."""
    since: float = 0.0
    spot: Spot | None = None
    """The latest, which stays when the tag has left."""
    followed: bool = False
    """Whether the finder knows of it."""


class Rooms:
    def __init__(self, tracker: Tracker, layout: Layout) -> None:
        self.layout = layout
        self.signal: BySignal | None = None
        self._finder: ZoneFinder
        if tracker.setup.priors.signal_strength:
            self.signal = BySignal(tracker.setup, layout)
            self._finder = self.signal
        else:
            assert layout.plan is not None
            self._finder = Crossings(tracker, layout.plan)
        self._tracker = tracker
        self._floors = {zone.name: zone.floor for zone in layout.plan.zones} if layout.plan else {}
        self._rows = {name: row for row, name in enumerate(tracker.setup.sensors)}
        self._tags = defaultdict[str, _Answer](_Answer)
        self._waiting = defaultdict[str, list[tuple[int, float, float]]](list)
        self._stepped_at = 0.0

    def step(self, now: float, news: Iterable[Measurement]) -> None:
        """After the tracker's own step."""
        for time, sensor, tag, value, _ in news:
            if sensor in self._rows:
                self._waiting[tag].append((self._rows[sensor], value, time))
        if now - self._stepped_at < STEP_SECONDS:
            return
        self._stepped_at = now
        tracks = self._tracker.tracks
        for tag, own in self._tags.items():
            if own.followed and tracks[tag].away(now):
                self._leave(tag, own, now)
        present = [tag for tag in self._waiting if tag in tracks and not tracks[tag].away(now)]
        for tag in present:
            self._tags[tag].followed = True
        heard = {tag: self._waiting[tag] for tag in present}
        self._waiting.clear()
        for tag, verdict in self._finder.judge(heard, now).items():
            own = self._tags[tag]
            if own.verdict is None or own.verdict.zone != verdict.zone:
                own.since = now
            own.verdict = verdict
            own.spot = verdict.spot

    def _leave(self, tag: str, own: _Answer, now: float) -> None:
        self._finder.lose(tag)
        own.followed = False
        own.verdict = None
        own.since = now

    def forget(self, tag: str) -> None:
        self._tags.pop(tag, None)
        self._finder.lose(tag)

    def resume(self, tag: str, x: Array, zone: str | None, since: float, taught: bool) -> None:
        """Take up a tag where an earlier life left it. The zones may have been drawn anew.

        A `taught` zone is taken on trust, as its lessons come later.
        """
        own = self._tags[tag]
        own.since = since
        if self._tracker.tracks[tag].away(0.0):
            return
        if zone not in self.layout.names and not (taught and self.signal):
            if self.layout.plan is None:
                return
            found = self.layout.plan.name_at(x)
            if found != zone:
                own.since = 0.0
            zone = found
        own.verdict = Verdict(zone, 1.0)
        own.followed = True
        self._finder.resume(tag, x, zone)

    def position(self, tag: str) -> Array | None:
        """Where signal strength tells it better than the tracker does."""
        spot = self._tags[tag].spot
        return spot.x if spot else None

    def placed(self, tag: str, estimate: Estimate) -> Estimate:
        own = self._tags[tag]
        if own.verdict is None or estimate.away:
            return replace(estimate, place=Place(None, 0.0, None, own.since), away=True)
        zone, probability, spot = own.verdict
        floor = None if zone is None else self._floors.get(zone)
        place = Place(zone, min(probability, 1.0), floor, own.since)
        return replace(estimate, place=place, sd=spot.sd if spot else estimate.sd)

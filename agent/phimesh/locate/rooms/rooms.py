"""Each tag's zone: the likeliest one, once it has led for long enough."""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from phimesh.deploy.estimate import Estimate, Place
from phimesh.engine.core.arrays import Array, dot
from phimesh.locate.rooms.by_position import by_position
from phimesh.locate.rooms.by_signal import BySignal
from phimesh.locate.rooms.plan import Plan
from phimesh.locate.rooms.radio_map import posterior
from phimesh.locate.tracking.setup import Measurement
from phimesh.locate.tracking.track import Track
from phimesh.locate.tracking.tracker import Tracker

STEP_SECONDS = 0.199
# The test for a change of zone is a CUSUM (Page, 1954). Another zone's lead in probability, less
# the first number, is summed over the seconds until it reaches the second. Stays have averaged the
# signal strength already, but a position follows every sway in a doorway.
CHANGE_BY_SIGNAL = (0.1, 0.2)
CHANGE_BY_POSITION = (0.4, 0.6)
# Going back within so many seconds needs this lead, which a tie in a doorway seldom reaches.
RETURN_SECONDS = 300.0
RETURN_MARGIN = 0.5
# Until a receiver has reported twice, it is taken to be as slow as ESPresense.
FIRST_GAP_SECONDS = 5.0


@dataclass
class _Tag:
    zone: int | None = None
    """None while it is away."""
    before: int | None = None
    since: float = 0.0
    lead: float = 0.0
    probabilities: Array | None = None
    spot: tuple[Array, Array] | None = None
    """Where in the zone, and how surely, by signal strength."""


class Rooms:
    def __init__(self, tracker: Tracker, plan: Plan) -> None:
        self._tracker = tracker
        self._plan = plan
        setup = tracker.setup
        self.signal = BySignal(setup, plan) if setup.priors.signal_strength else None
        self._rows = {name: row for row, name in enumerate(setup.sensors)}
        self._tags = defaultdict[str, _Tag](_Tag)
        self._waiting = defaultdict[str, list[tuple[int, float, float]]](list)
        self._stepped_at = 0.0

    def step(self, now: float, news: Iterable[Measurement]) -> None:
        """After the tracker's own step."""
        for time, sensor, tag, value, _ in news:
            if sensor in self._rows:
                self._waiting[tag].append((self._rows[sensor], value, time))
        if (seconds := now - self._stepped_at) < STEP_SECONDS:
            return
        self._stepped_at = now
        for tag, track in self._tracker.tracks.items():
            own = self._tags[tag]
            if not track.away(now):
                self._weigh(tag, track, own, now, min(seconds, 1.0))
            elif own.zone is not None:
                self._tags[tag] = _Tag(since=now, spot=own.spot)
                if self.signal:
                    self.signal.lose(tag)
        self._waiting.clear()

    def forget(self, tag: str) -> None:
        self._tags.pop(tag, None)
        if self.signal:
            self.signal.lose(tag)

    def resume(self, tag: str, x: Array, zone: str | None, since: float) -> None:
        """Take up a tag where an earlier life left it. The zones may have been drawn anew."""
        plan = self._plan
        own = self._tags[tag]
        own.since = since
        if self._tracker.tracks[tag].away(0.0):
            return
        names = [*(one.name for one in plan.zones), None]
        own.zone = names.index(zone) if zone and zone in names else int(plan.locate(x))
        own.since = since * (names[own.zone] == zone)
        own.probabilities = np.eye(len(names))[own.zone]
        if self.signal:
            away = (plan.cells - x) / self._tracker.setup.length
            self.signal.expect(tag, posterior(-dot(away, away) / 2, plan.prior)[0], 0.0)

    def position(self, tag: str) -> Array | None:
        """Where signal strength tells it better than the tracker does."""
        spot = self._tags[tag].spot
        return spot[0] if spot else None

    def placed(self, tag: str, estimate: Estimate) -> Estimate:
        own = self._tags[tag]
        zones = self._plan.zones
        place = Place(None, 0.0, None, own.since)
        if own.zone is not None and own.probabilities is not None and not estimate.away:
            place = place._replace(zone_probability=min(own.probabilities.item(own.zone), 1.0))
            if own.zone < len(zones):
                place = place._replace(zone=zones[own.zone].name, floor=zones[own.zone].floor)
        sd = own.spot[1] if own.spot and not estimate.away else estimate.sd
        return replace(estimate, place=place, sd=sd, away=estimate.away or own.zone is None)

    def _weigh(self, tag: str, track: Track, own: _Tag, now: float, seconds: float) -> None:
        if (news := self._waiting.get(tag)) and self.signal:
            gaps = [stream.gap for stream in track.streams.values() if stream.gap]
            self.signal.take(tag, news, statistics.median_low(gaps or [FIRST_GAP_SECONDS]), now)
            own.probabilities = self._plan.by_zone(self.signal.cells(tag))
        elif not self.signal and not track.lost(now) and (news or own.zone is None):
            own.probabilities = by_position(self._tracker, tag, self._plan, now)
        if own.probabilities is None:
            return
        margin, enough = CHANGE_BY_SIGNAL if self.signal else CHANGE_BY_POSITION
        best = int(own.probabilities.argmax())
        lead = math.inf
        if own.zone is not None:
            lead = own.probabilities.item(best) - own.probabilities.item(own.zone)
        margin = (
            RETURN_MARGIN if best == own.before and now < own.since + RETURN_SECONDS else margin
        )
        own.lead = max(own.lead + seconds * (lead - margin), 0.0)
        if changed := own.lead > enough:
            own.before = own.zone
            own.zone = best
            own.since = now
            own.lead = 0.0
        if self.signal and (changed or news):
            own.spot = self._spot(self.signal.cells(tag), own.zone)

    def _spot(self, cells: Array, zone: int | None) -> tuple[Array, Array]:
        """The mean within the zone, so that a map agrees with it, and the spread about that."""
        plan = self._plan
        within = cells * (plan.zone_of_cell == zone) + 1e-300
        x = within @ plan.cells / within.sum()
        if plan.locate(x) != zone:  # the zone bends round its mean
            x = plan.cells[within.argmax()]
        return x, np.sqrt(cells @ (plan.cells - x) ** 2 + (self._tracker.setup.length / 2) ** 2)

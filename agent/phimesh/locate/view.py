"""What a node makes of all the readings that have reached it: the tags, their zones, the site."""

import copy
from collections.abc import Sequence

import numpy as np

from phimesh.deploy.estimate import Estimate
from phimesh.engine.core.arrays import Array
from phimesh.engine.core.method import Setting
from phimesh.locate.estimate import of_tags
from phimesh.locate.memory import Memory, recall, remember
from phimesh.locate.rooms.rooms import Rooms
from phimesh.locate.tracking.lag import Lag
from phimesh.locate.tracking.relay import Relay
from phimesh.locate.tracking.setup import Measurement, Setup
from phimesh.locate.tracking.tracker import Tracker

# The calibration is sent this often, for nodes that have just started.
SITE_SECONDS = 1.0
_NOWHERE = np.empty(0)


class View:
    """Several nodes may hold one, and then the first to come to a round does its work."""

    def __init__(self, setting: Setting, start: Array) -> None:
        self.setup: Setup = setting.options["setup"]
        self.tracker = Tracker(self.setup, start.reshape(len(self.setup.tags), -1))
        self.relay = Relay(self.setup)
        self._layout = setting.options["layout"]
        self.rooms = None if self._layout is None else Rooms(self.tracker, self._layout)
        self.lag = Lag()
        self.holders: set[str] = set()
        """The nodes that share it."""
        self.stepped_in = -1
        """The last round that it has finished."""
        self._rate_hz = setting.rate_hz
        self._site_rounds = max(round(SITE_SECONDS * setting.rate_hz), 4 * self.setup.period)
        self._sent_in = -1
        self._departures = 0
        self._news: list[Measurement] = []
        self._reported: tuple[tuple[int, float], Estimate] | None = None
        if memory := setting.options.get("memory"):
            recall(memory, self.tracker, self.relay.register, self.rooms)

    def copy(self) -> "View":
        """One that goes its own way from here on."""
        fixed = self.setup, self._layout, self.tracker.site
        return copy.deepcopy(self, {id(part): part for part in fixed} | {id(self.holders): set()})

    def message(self, t: int) -> bytes | None:
        site = self.tracker.site
        due = t % self._site_rounds < self.setup.period and len(site.fitted) and not site.rivalled
        again = t <= self._sent_in
        self._sent_in = max(t, self._sent_in)
        return self.relay.message(site if due else None, again)

    def hear(self, relayed: bytes, t: int) -> None:
        if site := self.relay.hear(relayed, t / self._rate_hz):
            self.tracker.borrow(site)

    @staticmethod
    def filter_together(views: Sequence[tuple["View", int]]) -> None:
        """The bulk of `finish` for many views, each in its own round."""
        for view, t in views:
            view._gather(t)
        Tracker.filter_together([(view.tracker, t / view._rate_hz) for view, t in views])

    def finish(self, t: int) -> None:
        if t > self.stepped_in:
            self._gather(t)
            self.step(t)

    def step(self, t: int, news: Sequence[Measurement] = ()) -> None:
        """End a round, with any readings that did not come by the relay."""
        now = t / self._rate_hz
        self.stepped_in = t
        self._reported = None
        self.tracker.step(now, news)
        if self.rooms:
            self.rooms.step(now, [*self._news, *news])
        self._news = []

    def _gather(self, t: int) -> None:
        now = t / self._rate_hz
        self.tracker.behind = self.lag.is_behind(now)
        if self.setup.discover:
            self._forget_tags(now)
        if news := self.relay.drain():
            self._news += news
            self.tracker.receive(news)

    def _forget_tags(self, now: float) -> None:
        self.relay.expire(now)
        if self._departures == self.relay.register.departures:
            return
        self._departures = self.relay.register.departures
        for tag in self.tracker.tags():
            if not self.relay.follows(tag):
                self.tracker.forget(tag)
                if self.rooms:
                    self.rooms.forget(tag)

    def places(self, tags: Sequence[str], t: int) -> Array:
        """Where these tags are in round t, as rows."""
        time = t / self._rate_hz
        tracks = self.tracker.tracks
        places = self.setup.omega.project(
            np.array([tracks[tag].motion.position(time) for tag in tags])
        )
        if self.rooms:
            for k, tag in enumerate(tags):
                if (x := self.rooms.position(tag)) is not None:
                    places[k] = x
        return places

    def estimate(self, node: str, t: int) -> Estimate:
        """What this node reports in round t."""
        time = t / self._rate_hz
        occasion = t, self.lag.seconds(time)
        if self._reported is None or self._reported[0] != occasion:
            parts = self._parts(t)
            listed = len(self.setup.tags)
            whole = of_tags(parts[:listed], parts[listed:] if self.setup.discover else None)
            self._reported = occasion, whole
        return self._reported[1].beside(self.tracker.sensor(node, time))

    def _parts(self, t: int) -> list[Estimate]:
        time = t / self._rate_hz
        register = self.relay.register
        lag = self.lag.seconds(time)
        behind = ("behind",) if self.lag.is_behind(time) else ()
        # One may have lost its place within this round.
        tags = [tag for tag in self.tracker.tracks if self.relay.follows(tag)]
        positioned = self.setup.positioned
        parts = []
        for tag, x in zip(tags, self.places(tags, t), strict=True):
            track = self.tracker.tracks[tag]
            span = register.tags.get(tag)
            part = Estimate(
                x if positioned else _NOWHERE,
                t,
                time,
                track.sd(time, lag) if positioned else _NOWHERE,
                track.lost(time),
                track.doubt(time) + behind,
                tag or None,
                away=track.away(time),
                tentative=span is not None and span.tentative,
                forgotten_at=None if span is None else register.end(span),
            )
            parts.append(self.rooms.placed(tag, part) if self.rooms else part)
        return parts

    def memory(self, t: int) -> Memory:
        return remember(self._parts(t), self.tracker, self.relay.register, self.rooms)

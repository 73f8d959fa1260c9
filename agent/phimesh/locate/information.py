"""The `information` method: relay the readings, and run one tracker on all of them in each node.

φ and x are mixed as in any method, but the tracker makes no use of the result.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from phimesh.deploy.estimate import Estimate
from phimesh.engine.core.arrays import Array, dot
from phimesh.engine.core.method import Setting
from phimesh.engine.core.oracle import Reading, Round
from phimesh.engine.scenario.built_in import BuiltInMethod, MethodGround
from phimesh.locate.estimate import of_tags
from phimesh.locate.memory import Memory, recall, remember
from phimesh.locate.rooms.rooms import Rooms
from phimesh.locate.tracking.options import tracker_options
from phimesh.locate.tracking.relay import Relay
from phimesh.locate.tracking.setup import Measurement, Setup
from phimesh.locate.tracking.tracker import Tracker

# Where readings share their errors, more than 20 a second would add work and nothing else.
READ_SECONDS = 0.049
# The calibration is sent this often, for nodes that have just started.
SITE_SECONDS = 1.0


class Information(BuiltInMethod):
    tracks = needs_bounded_set = sends_decision = True
    uses_smoothing = mixes_decision = False
    floor = 0.1
    _upgrade_advice = " The tracker of releases before 0.3.0 differs too, so upgrade all the nodes."

    @classmethod
    def options_from(cls, ground: MethodGround) -> dict[str, Any]:
        return tracker_options(ground.spec, ground.problem, ground.omega, ground.network)

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._setup: Setup = setting.options["setup"]
        self._inside = self._setup.omega.shrink(setting.smoothing / self._setup.omega.inner_radius)
        self._name = self._setup.sensors[0]
        self._site_rounds = max(round(SITE_SECONDS * setting.rate_hz), 4 * self._setup.period)
        self._begin()
        self.max_relay_bytes = self.readings.max_bytes

    def _begin(self) -> None:
        tags = len(self._setup.tags)
        self.tracker = Tracker(self._setup, self.x.reshape(tags, -1))
        self.readings = Relay(self._setup)
        layout = self.setting.options.get("layout") or self.setting.options.get("plan")
        self.rooms = None if layout is None else Rooms(self.tracker, layout)
        self._places = dict(zip(self._setup.tags, self.x.reshape(tags, -1), strict=True))
        self._reported: Estimate | None = None
        self._read_at: dict[tuple[str, str], float] = {}
        self._slope = np.zeros(self._setup.dimension)
        self._t = 0
        if memory := self.setting.options.get("memory"):
            recall(memory, self.tracker, self.readings.register, self.rooms)
            self._place_tags(0.0)

    def relay(self, now: Round) -> bytes | None:
        if now.t < self._t:  # the network has another count of rounds, so every time is void
            self._begin()
        self._name = self._setup.sensors[now.place]
        self._t = now.t
        self._reported = None
        if now.reading is Reading.FRESH:
            if (sample := now.sample()) is None:
                self._read_cost(now)
            else:
                for k in np.flatnonzero(sample.fresh).tolist():
                    reading = self._setup.tags[k], sample.values.item(k), sample.ages.item(k)
                    now.queries += self._read(now.t, now.place, *reading)
                for reading in now._discovered():
                    now.queries += self._read(now.t, now.place, *reading)
        site = self.tracker.site
        due = now.t % self._site_rounds < self._setup.period
        return self.readings.message(
            site if due and len(site.fitted) and not site.rivalled else None
        )

    def _read(self, t: int, row: int, tag: str, value: float, age: float) -> bool:
        """Take a sensor's reading in round t. Returns whether it is used."""
        setup = self._setup
        time = round(t / self.setting.rate_hz - age, 6)
        key = setup.sensors[row], tag
        soon = time < self._read_at.get(key, -math.inf) + READ_SECONDS
        if soon and setup.priors.correlation_seconds and not setup.noise:
            return False
        self._read_at[key] = time
        tangent: tuple[float, ...] = ()
        if setup.joiners and setup.model:  # some nodes may not know this sensor
            x = self._inside.project(self._places.get(tag, setup.omega.center))
            (residual,), (slope,) = setup.model(np.array([row]), x[None], np.array([value]))
            if not math.isfinite(intercept := float(residual + value - slope @ x)):
                return False
            tangent = (*slope.tolist(), intercept)
        self.readings.add(Measurement(time, *key, value, tangent))
        return True

    def _read_cost(self, now: Round) -> None:
        """A cost f hides its reading. The residual is ±√(2f), signed to keep its slope steady."""
        x = self._inside.project(self.x)
        m = len(self.x)
        step = self.setting.smoothing / 2
        steps = step * np.vstack([np.eye(m), -np.eye(m), np.zeros(m)])
        values = np.maximum(now.cost(x + steps), 0)
        if values[-1] < 1e-4 * values.max():  # at a perfect fit the slope is 0/0, so step aside
            x = x + steps[values.argmax()]
            values = np.maximum(now.cost(x + steps), 0)
        residual = math.sqrt(2 * values[-1])
        slope = (values[:m] - values[m:-1]) / (2 * step * max(residual, 1e-150))
        sign = -1.0 if slope @ self._slope < 0 else 1.0
        self._slope = sign * slope
        value = float(dot(self._slope, x)) - sign * residual
        time = round(now.t / self.setting.rate_hz, 6)
        self.readings.add(Measurement(time, self._name, "", value, (*self._slope.tolist(), 0.0)))

    def hear(self, now: Round, relayed: bytes) -> None:
        if site := self.readings.hear(relayed, now.t / self.setting.rate_hz):
            self.tracker.borrow(site)

    def update(self, now: Round, mixed: Array) -> None:
        if self._setup.discover:
            self._forget_tags(now.t / self.setting.rate_hz)
        self.step(now.t, self.readings.drain())

    def _forget_tags(self, now: float) -> None:
        self.readings.expire(now)
        self._read_at = {key: at for key, at in self._read_at.items() if at > now - READ_SECONDS}
        for tag in [tag for tag in self.tracker.tracks if not self.readings.follows(tag)]:
            self.tracker.forget(tag)
            if self.rooms:
                self.rooms.forget(tag)

    def step(self, t: int, news: Sequence[Measurement]) -> None:
        self._reported = None
        self.tracker.step(t / self.setting.rate_hz, news)
        if self.rooms:
            self.rooms.step(t / self.setting.rate_hz, news)
        self._place_tags((t + 1) / self.setting.rate_hz)

    def _place_tags(self, time: float) -> None:
        places = self.tracker.positions(time)
        if self.rooms:
            for k, tag in enumerate(self.tracker.tracks):
                if (x := self.rooms.position(tag)) is not None:
                    places[k] = x
        self._places = dict(zip(self.tracker.tracks, places, strict=True))
        self.x = places[: len(self._setup.tags)].ravel()

    def estimates(self, nodes: Iterable[str], t: int) -> list[Estimate]:
        """What these nodes report in round t, if they have heard what this one has."""
        listed = len(self._setup.tags)
        parts = self._parts(t)
        estimates = []
        for node in nodes:
            sensor = self.tracker.sensor(node, t / self.setting.rate_hz)
            own = [replace(part, sensor=sensor) for part in parts]
            estimates.append(of_tags(own[:listed], own[listed:] if self._setup.discover else None))
        return estimates

    def _parts(self, t: int) -> list[Estimate]:
        time = t / self.setting.rate_hz
        register = self.readings.register
        parts = []
        for tag, x in self._places.items():
            if not self.readings.follows(tag):  # it has lost its place within this round
                continue
            track = self.tracker.tracks[tag]
            trust = track.sd(time), track.lost(time), track.doubt(time)
            part = Estimate(x, t, time, *trust, tag or None, away=track.away(time))
            if span := register.tags.get(tag):
                part = replace(part, tentative=span.tentative, forgotten_at=register.end(span))
            parts.append(self.rooms.placed(tag, part) if self.rooms else part)
        return parts

    def memory(self) -> Memory:
        """What a later life can begin with, as its option `memory`."""
        return remember(self._parts(self._t), self.tracker, self.readings.register, self.rooms)

    def _estimate(self, t: int) -> Estimate:
        if self._reported is None or self._reported.round != t:  # the topic and the record both ask
            self._reported = self.estimates([self._name], t)[0]
        return self._reported

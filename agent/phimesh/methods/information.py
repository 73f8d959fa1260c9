"""The `information` method: relay the readings, and run one tracker on all of them in each node.

φ and x are mixed as in any method, but the tracker makes no use of the result.
"""

import math
from collections.abc import Iterable

import numpy as np

from phimesh.core.arrays import Array, dot
from phimesh.core.estimate import Estimate, of_tags
from phimesh.core.method import Method, Setting
from phimesh.core.oracle import Reading, Round
from phimesh.tracking.relay import Relay
from phimesh.tracking.setup import Measurement, Setup
from phimesh.tracking.tracker import Tracker

# Where readings share their errors, more than 20 a second would add work and nothing else.
READ_SECONDS = 0.049
# The calibration is sent this often, for nodes that have just started.
SITE_SECONDS = 1.0


class Information(Method):
    tracks = needs_bounded_set = sends_decision = True
    uses_smoothing = mixes_decision = False
    floor = 0.1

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
        self.tracker, self.readings = (
            Tracker(self._setup, self.x.reshape(tags, -1)),
            Relay(self._setup),
        )
        self._reported: Estimate | None = None
        self._read_at: dict[tuple[str, str], float] = {}
        self._slope, self._t = np.zeros(self._setup.dimension), 0

    def relay(self, now: Round) -> bytes | None:
        if now.t < self._t:  # the network has another count of rounds, so every time is void
            self._begin()
        self._name, self._t, self._reported = self._setup.sensors[now.place], now.t, None
        if now.reading is Reading.FRESH:
            if (sample := now.sample()) is None:
                self._read_cost(now)
            else:
                for tag in np.flatnonzero(sample.fresh).tolist():
                    now.queries += self._read(
                        now.t, now.place, tag, sample.values.item(tag), sample.ages.item(tag)
                    )
        site, due = self.tracker.site, now.t % self._site_rounds < self._setup.period
        return self.readings.message(
            site if due and len(site.fitted) and not site.rivalled else None
        )

    def _read(self, t: int, row: int, tag: int, value: float, age: float) -> bool:
        """Take a sensor's reading in round t. Returns whether it is used."""
        setup, time = self._setup, round(t / self.setting.rate_hz - age, 6)
        key = setup.sensors[row], setup.tags[tag]
        soon = time < self._read_at.get(key, -math.inf) + READ_SECONDS
        if soon and setup.priors.correlation_seconds and not setup.noise:
            return False
        self._read_at[key] = time
        tangent: tuple[float, ...] = ()
        if setup.joiners and setup.model:  # some nodes may not know this sensor
            x = self._inside.project(self.x.reshape(len(setup.tags), -1)[tag])
            (residual,), (slope,) = setup.model(np.array([row]), x[None], np.array([value]))
            if not math.isfinite(intercept := float(residual + value - slope @ x)):
                return False
            tangent = (*slope.tolist(), intercept)
        self.readings.add(Measurement(time, *key, value, tangent))
        return True

    def _read_cost(self, now: Round) -> None:
        """A cost f hides its reading. The residual is ±√(2f), signed to keep its slope steady."""
        x, m, step = self._inside.project(self.x), len(self.x), self.setting.smoothing / 2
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
        self.step(now.t, self.readings.drain())

    def step(self, t: int, news: Iterable[Measurement]) -> None:
        self._reported = None
        self.tracker.step(t / self.setting.rate_hz, news)
        self.x = self.tracker.positions((t + 1) / self.setting.rate_hz).ravel()

    def estimates(self, nodes: Iterable[str], t: int) -> list[Estimate]:
        """What these nodes report in round t, if they have heard what this one has."""
        time, tracks = t / self.setting.rate_hz, self.tracker.tracks
        parts = [
            (x, t, time, track.sd(time), track.lost(time), track.doubt(time), tag or None)
            for (tag, track), x in zip(tracks.items(), self.x.reshape(len(tracks), -1), strict=True)
        ]
        sensors = (self.tracker.sensor(node, time) for node in nodes)
        return [of_tags([Estimate(*part, sensor=own) for part in parts]) for own in sensors]

    def _estimate(self, t: int) -> Estimate:
        if self._reported is None or self._reported.round != t:  # the topic and the record both ask
            self._reported = self.estimates([self._name], t)[0]
        return self._reported

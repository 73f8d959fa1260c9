"""One tag: what is known of it, and whether to trust that."""

import math
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from phimesh.engine.core.arrays import Array, apply, dot, inverse, norm
from phimesh.locate.tracking.calibration import ENOUGH_FRAMES, Calibration
from phimesh.locate.tracking.imm import ImmFilter, Motion
from phimesh.locate.tracking.integrity import AGREEMENT
from phimesh.locate.tracking.setup import Measurement, Setup
from phimesh.locate.tracking.snapshot import Basins, TagMoment, common_time
from phimesh.locate.tracking.stream import ReadingStream

LOST_SECONDS = 2.5
# In m/s: the standard deviation of a new target's velocity, that of a brisk walk.
FIRST_SPEED = 2.0
# The newest readings that a step takes, for each coordinate. More add work and little else.
READINGS_PER_AXIS = 6
# The filter is checked against a snapshot this often at most, and Ω is searched at every eighth.
CHECK_SECONDS = 0.24
SEARCH_CHECKS = 8
# The part of a single reading's variance that no averaging removes, in a sensor that fits well.
LASTING = 0.1
# Errors are taken to have at most this many times the variance that their residuals show.
MOST_UNSHOWN = 2.0
# Ratios of the worst-seen direction's variance to the best's. Past the first it is all but unseen.
# Past the second, the two places at which as many circles as coordinates cross are about to meet.
BLIND = 4e4
MEETING = 18.0
# In the search's cost: basins this close fit about as well, and a filter this much dearer than the
# best basin has lost its target.
AS_WELL = 0.35
LOST_LOCK = 1.5
# A place is another one, or outside Ω, from this many standard deviations on.
APART_SIGMAS = 3.0
# The readings disagree once their residuals are four times their noise, and more than the noise
# of a poor sensor of their kind.
POOR_MISFIT = 16.0
# A doubt outlasts its cause by this long. A rival basin may go unfound for several searches.
HOLD_SECONDS = {"ambiguous": 8.0, "outside": 1.0, "poor_fit": 1.5}


class Lock(Enum):
    """What the last search of Ω said of the place where the filter is.

    One snapshot may hold an outlier, so it takes two searches in a row to doubt or move the filter.
    """

    ACQUIRING = auto()
    """It may be anywhere, and starts afresh at the best place that the next search finds."""
    OUTDONE = auto()
    """Another place fitted better."""
    RIVALLED = auto()
    """Another place fitted about as well."""
    HELD = auto()


class Geometry(NamedTuple):
    """The error that the sensors' places allow in one snapshot, as variances."""

    of_noise: list[float]
    of_calibration: list[float]
    """These two have an entry for each coordinate."""
    best: float
    worst: float
    """And these are along the directions that are seen best and worst."""


class Track:
    def __init__(self, setup: Setup, start: Array) -> None:
        self.streams: dict[int, ReadingStream] = {}
        """By the sensor's row."""
        self.heard_at = -math.inf
        self.lock = Lock.ACQUIRING
        self.misfit = 1.0
        """Of the sensors as a whole."""
        self.has_dissent = False
        """Whether any sensor dissented in the last snapshot."""
        self.checked_at = -math.inf
        self.power = np.zeros(setup.dimension + 1)
        """For signal strength: Σ power · (position, 1) over the receivers, as it fades."""
        self.filtered: Array
        """The filter's packed state."""
        self.motion: Motion
        self._setup = setup
        self._m = setup.dimension
        self._widths: list[float] = (2 * setup.omega.half_widths).tolist()
        self._lasting = [0.0] * self._m  # the variances that the filter knows nothing of
        self._latency = 0.0  # of most sensors
        self._doubted_until = dict.fromkeys(HOLD_SECONDS, -math.inf)
        self._seen_until = -math.inf
        self._fixed_until = -math.inf
        self._snapshot_at = -math.inf
        self._unsearched = 0
        self._sensors = 0
        self.start(0.0, start, np.diag(setup.omega.half_widths**2))

    def position(self, time: float) -> Array:
        return np.array(self.motion.position(time))

    def sd(self, time: float, lag: float = 0.0) -> Array:
        """`lag` is by how many seconds the node itself is behind."""
        # No filter can know of a turn that its readings have yet to bring word of.
        unheard = (FIRST_SPEED * self._setup.length / 2 * (self._latency + lag)) ** 2
        parts = zip(self._lasting, self.motion.variances(time), self._widths, strict=True)
        return np.array([min(math.sqrt(abs(a + b + unheard)), most) for a, b, most in parts])

    def lost(self, time: float) -> bool:
        return time > self._seen_until

    def away(self, time: float) -> bool:
        return time > self._seen_until and time > self.heard_at + self._setup.away

    def doubt(self, time: float) -> tuple[str, ...]:
        if not self._setup.positioned:
            return ()
        if time > self._fixed_until:
            return ("too_few_sensors",)
        return tuple([why for why, until in self._doubted_until.items() if time <= until])

    def working(self, now: float) -> list[ReadingStream]:
        """The streams whose latest readings count."""
        return [s for s in self.streams.values() if now - s.heard_at <= s.stale and not s.stuck]

    def variance(self, stream: ReadingStream) -> float:
        """A sensor that keeps missing counts for less. A stated noise holds while it agrees."""
        own = stream.agreement
        if own.dissents_since is not None:
            return stream.variance * own.misfit / 2
        if self._setup.noise:
            return stream.variance
        # A median of so few residuals is often some times too large by chance.
        return stream.variance * max(self.misfit, own.misfit / AGREEMENT)

    def start(self, time: float, x: Array, covariance: Array) -> None:
        """Begin the filter afresh, at rest."""
        m = self._m
        whole = np.eye(2 * m) * (FIRST_SPEED * self._setup.length) ** 2
        whole[:m, :m] = covariance
        imm = ImmFilter(self._setup.accelerations)
        imm.start(time, np.concatenate([x, np.zeros(m)]), whole)
        self.filtered = imm.pack()
        (self.motion,) = imm.motions()

    def inside(self, time: float) -> Array:
        return self._setup.omega.project(self.position(time))

    def hear(
        self, news: Sequence[tuple[Measurement, int]], now: float
    ) -> list[tuple[ReadingStream, Measurement]]:
        """Note these readings, each with its sensor's row, and give those that are to be filtered.

        They are in the order of time.
        """
        usable = []
        for reading, row in news:
            stream = self._note(row, reading)
            if stream and now - reading.time <= stream.stale:
                stream.latency = now - reading.time
                usable.append((stream, reading))
        if not usable:
            return []
        self.heard_at = now
        streams = self.streams.values()
        # Until a sensor has reported twice, it is taken to be as slow as the slowest that has.
        if untimed := [stream for stream in streams if not stream.gap]:
            slowest = max([stream.stale for stream in streams if stream.gap], default=None)
            for stream in untimed:
                stream.stale = slowest or stream.stale
        if self.lost(now) or self._is_adrift():
            self.lock = Lock.ACQUIRING
            self.start(now, self.inside(now), np.diag(self.sd(now) ** 2))
        self._seen_until = max(
            [s.latest.time + (s.stale if s.stale > LOST_SECONDS else LOST_SECONDS) for s in streams]
        )
        return usable[-READINGS_PER_AXIS * max(self._m, 2) :]

    def _is_adrift(self) -> bool:
        """A direction that goes unseen for hours must not take the digits from the others."""
        trace = sum([xx + vv for xx, _, vv in self.motion.spreads])
        return trace > 1e3 * math.hypot(*self._widths) ** 2

    def _note(self, row: int, reading: Measurement) -> ReadingStream | None:
        """Add a reading to its stream, and return that if the reading is a new measurement."""
        setup = self._setup
        if (stream := self.streams.get(row)) is None:
            return self.streams.setdefault(row, ReadingStream(setup, row, reading))
        change = reading.value - stream.latest.value
        if setup.may_wrap and change**2 > APART_SIGMAS**2 * stream.variance:
            change = self._unwrapped(stream, reading)
        return stream if stream.add(reading, change) else None

    def _unwrapped(self, stream: ReadingStream, reading: Measurement) -> float:
        """Readings may wrap round, as angles do, and only the user's misfit knows."""
        setup = self._setup
        if setup.model and stream.row < len(setup.sensors):
            both = np.array([stream.latest.value, reading.value])
            before, after = setup.model(np.array([stream.row]), self.inside(reading.time), both)[0]
            if math.isfinite(before - after):
                return float(before - after)
        return reading.value - stream.latest.value

    def next_moment(self, site: Calibration, now: float) -> TagMoment | None:
        """What to check the filter against, if a check is due."""
        if now < self.checked_at + CHECK_SECONDS:
            return None
        if not (streams := self.working(now)):
            self._fixed_until = -math.inf
            return None
        time, gap = common_time(streams)
        if time <= self._snapshot_at + gap / 2 and now <= self._fixed_until:
            return None
        return TagMoment(site, streams, time, self.motion.velocity)

    def can_judge(self, moment: TagMoment) -> bool:
        """Only readings that are new, and more than a position needs, can show a fault."""
        return moment.time > self._snapshot_at and len(moment.streams) > self._m

    def judge(
        self, moment: TagMoment, residuals: Sequence[float], outside: bool, now: float
    ) -> list[int]:
        """Note how each sensor agrees, but for those whose residual is NaN.

        Returns the places in `moment.streams` of the readings from which the site may learn.
        """
        streams = moment.streams
        outvoted = len(streams) > self._m + 2
        typical = []
        for k, (stream, residual) in enumerate(zip(streams, residuals, strict=True)):
            if math.isnan(residual):
                continue
            agreement = stream.agreement
            known = moment.site.frames.item(stream.row) >= ENOUGH_FRAMES
            sd = math.sqrt(stream.variance)
            usual = agreement.add(moment.time, residual, sd, self.misfit, outvoted, known)
            if usual and not agreement.changed:
                typical.append(k)
            if outside:
                agreement.proven = False
        self.misfit = max(self._common_misfit(streams), moment.site.misfit)
        self.has_dissent = any(s.agreement.dissents_since is not None for s in streams)
        if outside:
            self._raise("outside", now)
        if self._disagree(streams):
            self._raise("poor_fit", now)
        return typical

    def _common_misfit(self, streams: Sequence[ReadingStream]) -> float:
        """The geometric mean over all but the worst."""
        misfits = sorted([s.agreement.misfit for s in streams if not s.agreement.proven])
        kept = misfits[: max(len(streams) - 1, self._m + 1)]
        return math.exp(sum([math.log(one) for one in kept if one > 1]) / max(len(kept), 1))

    def _disagree(self, streams: Sequence[ReadingStream]) -> bool:
        noise = sum([stream.variance for stream in streams]) / len(streams)
        if self.misfit > max(POOR_MISFIT, self._setup.priors.first_noise**2 / noise):
            return True
        # Too few may be left to show that those left out are the ones at fault.
        proven = [s.agreement.proven for s in streams if s.agreement.dissents_since is not None]
        needed = self._m + 1 if all(proven) else self._m + 2
        return bool(proven) and len(streams) - len(proven) < needed

    def weigh(self, moment: TagMoment, geometry: Geometry, now: float) -> bool:
        """Note the error that the sensors' places allow. Returns whether they fix a position."""
        m = self._m
        streams = moment.streams
        self.checked_at = now
        self._snapshot_at = moment.time
        self._unsearched += 1
        self._latency = sorted([stream.latency for stream in streams])[len(streams) // 2]
        # A position takes up m of the readings' errors, so the residuals show only the rest.
        unshown = min(len(streams) / max(len(streams) - m, 1), MOST_UNSHOWN)
        lasting = unshown * (1 - (1 - LASTING) / self.misfit)
        parts = zip(geometry.of_noise, geometry.of_calibration, strict=True)
        self._lasting = [lasting * noise + calibration for noise, calibration in parts]

        fixed = len(streams) >= m and geometry.worst < BLIND * geometry.best
        self._fixed_until = -math.inf
        if fixed:
            expiries = sorted([stream.heard_at + stream.stale for stream in streams])
            self._fixed_until = expiries[-m] + CHECK_SECONDS
        # With too few sensors the filter may have strayed, so it starts afresh when more come.
        if not fixed or self._sensors <= m < len(streams):
            self.lock = Lock.ACQUIRING
            self._doubted_until["ambiguous"] = now
        self._sensors = len(streams)
        just_enough = len(streams) == m and not self._setup.convex
        meeting = just_enough and geometry.worst > MEETING * geometry.best
        if moment.site.rivalled or (meeting and fixed):
            self._raise("ambiguous", now)
        return fixed

    def wants_search(self) -> bool:
        match self.lock:
            case Lock.HELD:
                return self._unsearched >= SEARCH_CHECKS
            case Lock.RIVALLED:
                return self._unsearched >= SEARCH_CHECKS / 2
        return True

    def settle(self, moment: TagMoment, basins: Basins, now: float) -> None:
        """Move the filter to a better basin, and doubt it if another is as good."""
        places, costs, covariances, own = basins
        best = int(costs.argmin()) if costs.min() + AS_WELL < costs[0] else 0
        outdone = bool(best or costs[0] + LOST_LOCK < own)
        if self.lock is Lock.ACQUIRING or (outdone and self.lock is Lock.OUTDONE):
            self.start(moment.time, places[best], covariances[best])
            outdone = False
        rivalled = self._has_rival(moment.time, basins, best)
        if rivalled and (self.lock is not Lock.HELD or len(moment.streams) <= self._m):
            self._raise("ambiguous", now)
        self._unsearched = 0
        if outdone:
            self.lock = Lock.OUTDONE
        else:
            self.lock = Lock.RIVALLED if rivalled else Lock.HELD

    def settle_at(self, time: float, x: Array, sd: Array) -> None:
        """Where something other than a search says roughly where the tag is."""
        if self.lock is Lock.ACQUIRING:
            self.start(time, x, np.diag(sd**2))
        self.lock = Lock.RIVALLED  # as none has been ruled out

    def _has_rival(self, time: float, basins: Basins, best: int) -> bool:
        places, costs, covariances, _ = basins
        away = places - places[best]
        apart = dot(apply(inverse(covariances[best]), away), away) > APART_SIGMAS**2
        rivals = places[apart & (costs < costs[best] + AS_WELL / 2)]
        if not len(rivals):
            return False
        return bool((norm(rivals - self.inside(time)) > APART_SIGMAS * norm(self.sd(time))).any())

    def start_over(self) -> None:
        """The readings now say something else, so what was concluded from them no longer holds."""
        self.lock = Lock.ACQUIRING
        for stream in self.streams.values():
            stream.agreement.reset()

    def _raise(self, doubt: str, now: float) -> None:
        self._doubted_until[doubt] = now + HOLD_SECONDS[doubt]

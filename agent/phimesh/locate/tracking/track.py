"""One tag: its filter, and the checks against snapshots that say whether to trust it."""

import math
import statistics
from collections.abc import Sequence

import numpy as np

from phimesh.engine.core.arrays import Array, Mask, apply, dot, inverse, norm
from phimesh.locate.tracking.calibration import ENOUGH_FRAMES, Calibration, Fit, ReadingArrays
from phimesh.locate.tracking.imm import ACCELERATIONS, ImmFilter
from phimesh.locate.tracking.integrity import AGREEMENT
from phimesh.locate.tracking.setup import Measurement, Setup
from phimesh.locate.tracking.site_fit import Keyframe, centroid_sd
from phimesh.locate.tracking.snapshot import Snapshot, as_arrays, common_time
from phimesh.locate.tracking.stream import Stream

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
# The centroid is a mean over this long, and counts as this many fixes a second. Both are what
# suited recordings of Bluetooth.
CENTROID_SECONDS = 2.5
CENTROID_HZ = 1.25
# A doubt outlasts its cause by this long. A rival basin may go unfound for several searches.
HOLD_SECONDS = {"ambiguous": 8.0, "outside": 1.0, "poor_fit": 1.5}


class Track:
    def __init__(self, setup: Setup, start: Array) -> None:
        self.streams: dict[int, Stream] = {}
        """By the sensor's row."""
        self.heard_at = -math.inf
        self._setup = setup
        self._m = setup.dimension
        self._widths = 2 * setup.omega.half_widths
        ladder = [q * setup.length**2 for q in ACCELERATIONS if q <= setup.priors.nimblest]
        self._filter = ImmFilter([setup.acceleration] if setup.acceleration else ladder)
        self._start(0.0, start, np.diag(setup.omega.half_widths**2))
        self._lasting = np.zeros(self._m)  # the variances that the filter knows nothing of
        self._power = np.zeros(self._m + 1)  # for signal strength: Σ power · (position, 1)
        self._latency = 0.0  # of most sensors
        self._misfit = 1.0  # of the sensors as a whole
        self._doubted_until = dict.fromkeys(HOLD_SECONDS, -math.inf)
        self._seen_until = self._fixed_until = -math.inf
        self._checked_at = self._snapshot_at = -math.inf
        self._unsearched = 0
        self._acquiring = self._rivalled = True
        self._outdone = False
        self._sensors = 0

    def position(self, time: float) -> Array:
        return self._filter.position(time)

    def sd(self, time: float) -> Array:
        # No filter can know of a turn that its readings have yet to bring word of.
        unheard = (FIRST_SPEED * self._setup.length / 2 * self._latency) ** 2
        variances = self._lasting + unheard + self._filter.variances(time)
        return np.minimum(np.sqrt(abs(variances)), self._widths)

    def lost(self, time: float) -> bool:
        return time > self._seen_until

    def away(self, time: float) -> bool:
        return self.lost(time) and time > self.heard_at + self._setup.away

    def doubt(self, time: float) -> tuple[str, ...]:
        if time > self._fixed_until:
            return ("too_few_sensors",)
        return tuple(why for why, until in self._doubted_until.items() if time <= until)

    def take(self, news: Sequence[tuple[int, Measurement]], site: Calibration, now: float) -> None:
        """Filter these readings, each with its sensor's row. They are in the order of time."""
        usable = [
            (s, r) for row, r in news if (s := self._note(row, r)) and now - r.time <= s.stale
        ]
        if not usable:
            return
        setup = self._setup
        imm = self._filter
        self.heard_at = now
        streams, readings = zip(*usable[-READINGS_PER_AXIS * max(self._m, 2) :], strict=True)
        for stream, reading in usable:
            stream.latency = now - reading.time
        # Until a sensor has reported twice, it is taken to be as slow as the slowest that has.
        for new in (stream for stream in self.streams.values() if not stream.gap):
            new.stale = max((s.stale for s in self.streams.values() if s.gap), default=new.stale)
        # A direction that goes unseen for hours must not take the digits from the others.
        if self.lost(now) or imm.covariance.trace() > 1e3 * self._widths.dot(self._widths):
            self._acquiring = True
            self._start(now, self._inside(now), np.diag(self.sd(now) ** 2))
        self._seen_until = max(
            s.latest.time + max(s.stale, LOST_SECONDS) for s in self.streams.values()
        )
        x = setup.omega.project(np.array([imm.position(one.time) for one in readings]))
        residual, slope, _ = site.fit(setup, as_arrays(setup, streams, readings), x)
        if readings[-1].time > imm.time:
            imm.predict(readings[-1].time)
        levels = (dot(slope, x) - residual).tolist()
        sizes = [(abs(r), k) for k, r in enumerate(residual.tolist()) if math.isfinite(levels[k])]
        # The least surprising go first, so that an outlier meets a filter that is already sure.
        for size, k in sorted(sizes):
            share = streams[k].share * (setup.huber / max(size, setup.huber) if setup.huber else 1)
            imm.update(readings[k].time, slope[k], levels[k], self._variance(streams[k]), share)
        imm.confine(setup.omega)
        imm.blend()

    def check(self, site: Calibration, now: float) -> Keyframe | None:
        """Set the filter against a snapshot if one is due, and give that as a keyframe."""
        if now < self._checked_at + CHECK_SECONDS:
            return None
        setup = self._setup
        m = self._m
        streams = [s for s in self.streams.values() if now - s.heard_at <= s.stale and not s.stuck]
        if not streams:
            self._fixed_until = -math.inf
            return None
        time, gap = common_time(streams)
        if time <= self._snapshot_at + gap / 2 and now <= self._fixed_until:
            return None
        fresh = time > self._snapshot_at
        elapsed = min(now - self._checked_at, 1e3)
        self._checked_at = now
        self._snapshot_at = time
        self._latency = statistics.median_high(stream.latency for stream in streams)
        snapshot = Snapshot(setup, site, streams, time, self._filter.mean[m:])
        x = self._inside(time)
        fit = snapshot.fit(x)
        judged = (snapshot.behind == 0) & np.isfinite(fit.residual) & (fresh and len(streams) > m)
        fit = fit.finite()
        motion = (snapshot.behind * norm(fit.slope) * FIRST_SPEED * setup.length / 2) ** 2
        variance = motion + [self._variance(stream) for stream in streams]

        step = snapshot.gauss_newton(fit, variance).step
        beyond = fit.slope @ (x + step - setup.omega.project(x + step))
        outside = bool(dot(beyond, beyond / snapshot.noise) > m * APART_SIGMAS**2 * site.misfit)
        typical = self._judge(streams, judged, -fit.residual - fit.slope @ step, site, outside)
        self._raise(now, outside=outside, poor_fit=self._disagree(streams))
        fixed = self._weigh_geometry(snapshot, fit, variance, site, now)
        expiries = sorted(stream.heard_at + stream.stale for stream in streams)
        self._fixed_until = expiries[-m] + CHECK_SECONDS if fixed else -math.inf

        centroid = self._pull_to_centroid(snapshot.readings, elapsed)
        surprised = 2 * (fit.residual**2 > APART_SIGMAS**2 * variance).sum() >= len(streams)
        # With too few sensors the filter may have strayed, so it starts afresh when more come.
        if not fixed or self._sensors <= m < len(streams):
            self._acquiring = self._rivalled = True
            self._doubted_until["ambiguous"] = now + HOLD_SECONDS["ambiguous"] * site.rivalled
        self._sensors = len(streams)
        self._unsearched = self._unsearched + 1
        if not fixed:
            return None
        if centroid is not None and len(streams) > m + 1:  # it picks the basin, with no search
            if self._acquiring:
                self._start(time, centroid, np.diag(centroid_sd(setup) ** 2))
        elif (
            self._acquiring
            or self._outdone
            or surprised
            or self._unsearched >= SEARCH_CHECKS / (1 + self._rivalled)
        ):
            # A sensor that dissents has its say here, since it may be the filter that is wrong.
            misfits = [s.agreement.misfit if s.agreement.proven else self._misfit for s in streams]
            self._search(snapshot, snapshot.noise * misfits + motion, now)
        self._acquiring = False
        return self._keyframe(snapshot, typical, centroid) if typical.sum() > m else None

    def recalibrated(self, before: Calibration, after: Calibration) -> None:
        """If the readings now say something else, what was concluded from them no longer holds."""
        if streams := list(self.streams.values()):
            readings = as_arrays(self._setup, streams, [stream.latest for stream in streams])
            x = self._inside(self._filter.time)
            old, new = (site.fit(self._setup, readings, x).residual for site in (before, after))
            if ((new - old) ** 2 > [4 * s.variance * after.misfit for s in streams]).any():
                self._acquiring = True
                for stream in streams:
                    stream.agreement.reset()

    def _start(self, time: float, x: Array, covariance: Array) -> None:
        whole = np.eye(2 * self._m) * (FIRST_SPEED * self._setup.length) ** 2
        whole[: self._m, : self._m] = covariance
        self._filter.start(time, np.concatenate([x, np.zeros(self._m)]), whole)

    def _inside(self, time: float) -> Array:
        return self._setup.omega.project(self._filter.position(time))

    def _note(self, row: int, reading: Measurement) -> Stream | None:
        """Add a reading to its stream, and return that if the reading is a new measurement."""
        setup = self._setup
        if (stream := self.streams.get(row)) is None:
            return self.streams.setdefault(row, Stream(setup, row, reading))
        change = reading.value - stream.latest.value
        leaps = change**2 > APART_SIGMAS**2 * stream.variance
        if (
            leaps
            and setup.model
            and not setup.convex
            and setup.positions is None
            and row < len(setup.sensors)
        ):
            # ReadingArrays may wrap round, as angles do, and only the user's misfit knows.
            both = np.array([stream.latest.value, reading.value])
            before, after = setup.model(np.array([row]), self._inside(reading.time), both)[0]
            change = float(before - after) if math.isfinite(before - after) else change
        return stream if stream.add(reading, change) else None

    def _variance(self, stream: Stream) -> float:
        """A sensor that keeps missing counts for less. A stated noise holds while it agrees."""
        own = stream.agreement
        if own.dissents_since is not None:
            return stream.variance * own.misfit / 2
        # A median of so few residuals is often some times too large by chance.
        return stream.variance * (
            1 if self._setup.noise else max(self._misfit, own.misfit / AGREEMENT)
        )

    def _judge(
        self,
        streams: Sequence[Stream],
        judged: Mask,
        residuals: Array,
        site: Calibration,
        outside: bool,
    ) -> Mask:
        """Note how each sensor agrees. Returns the readings from which the site may learn."""
        typical = judged.copy()
        time = self._snapshot_at
        for k in np.flatnonzero(judged).tolist():
            stream = streams[k]
            agreement = streams[k].agreement
            outvoted = len(streams) > self._m + 2
            known = site.frames[stream.row] >= ENOUGH_FRAMES
            usual = agreement.add(
                time, residuals.item(k), math.sqrt(stream.variance), self._misfit, outvoted, known
            )
            typical[k] = usual and not agreement.changed
            agreement.proven &= not outside
        misfits = sorted(max(s.agreement.misfit, 1) for s in streams if not s.agreement.proven)
        all_but_the_worst = misfits[: max(len(streams) - 1, self._m + 1)]
        self._misfit = max(statistics.geometric_mean(all_but_the_worst or [1]), site.misfit)
        return typical

    def _weigh_geometry(
        self, snapshot: Snapshot, fit: Fit, variance: Array, site: Calibration, now: float
    ) -> bool:
        """Note the error that the sensors' places allow. Returns whether they fix a position."""
        _, covariance, gain = snapshot.gauss_newton(fit, variance, robust=False)
        self._lasting = covariance.diagonal() * (1 - (1 - LASTING) / self._misfit)
        self._lasting += site.variances(fit, snapshot.readings.rows, gain)
        best, worst = np.linalg.eigvalsh(covariance)[[0, -1]]
        meeting = len(variance) == self._m and not self._setup.convex and worst > MEETING * best
        self._raise(now, ambiguous=site.rivalled or meeting)
        return bool(len(variance) >= self._m and worst < BLIND * best)

    def _disagree(self, streams: Sequence[Stream]) -> bool:
        noise = statistics.fmean(stream.variance for stream in streams)
        if self._misfit > max(POOR_MISFIT, self._setup.priors.first_noise**2 / noise):
            return True
        # Too few may be left to show that those left out are the ones at fault.
        proven = [s.agreement.proven for s in streams if s.agreement.dissents_since is not None]
        return bool(proven) and len(streams) - len(proven) <= self._m + (not all(proven))

    def _raise(self, now: float, **doubts: bool) -> None:
        self._doubted_until |= {why: now + HOLD_SECONDS[why] for why in doubts if doubts[why]}

    def _pull_to_centroid(self, readings: ReadingArrays, seconds: float) -> Array | None:
        """Signal strength strays from its model for seconds on end, and a filter strays with it.

        The receivers' centroid, weighted by power, is coarse but never far off.
        """
        setup = self._setup
        positions = self._setup.positions
        if not setup.priors.signal_strength or positions is None:
            return None
        if not (known := readings.rows < len(positions)).any():
            return None
        power = 10 ** (np.minimum(readings.values[known], 0) / 10)
        self._power *= math.exp(-seconds / CENTROID_SECONDS)
        self._power += np.append(power @ positions[readings.rows[known]], power.sum())
        centroid: Array = self._power[:-1] / max(self._power[-1], 1e-300)
        for axis, level, sd in zip(np.eye(self._m), centroid, centroid_sd(setup), strict=True):
            self._filter.update(
                self._filter.time, axis, level, sd**2, min(seconds * CENTROID_HZ, 1)
            )
        self._filter.blend()
        return centroid

    def _search(self, snapshot: Snapshot, variance: Array, now: float) -> None:
        """Move the filter to a better basin, and doubt it if another is as good.

        One snapshot may hold an outlier, so either takes two searches in a row.
        """
        self._unsearched, x = 0, self._inside(snapshot.time)
        places, costs, covariances, own = snapshot.search(x, variance)
        best = int(costs.argmin()) if costs.min() + AS_WELL < costs[0] else 0
        outdone = bool(best or costs[0] + LOST_LOCK < own)
        if self._acquiring or (outdone and self._outdone):
            self._start(snapshot.time, places[best], covariances[best])
            x = places[best]
            outdone = False
        away = places - places[best]
        apart = dot(apply(inverse(covariances[best]), away), away) > APART_SIGMAS**2
        apart &= norm(places - x) > APART_SIGMAS * norm(self.sd(snapshot.time))
        rivalled = bool((apart & (costs < costs[best] + AS_WELL / 2)).any())
        self._raise(now, ambiguous=rivalled and (self._rivalled or len(variance) <= self._m))
        self._outdone = outdone
        self._rivalled = rivalled

    def _keyframe(self, snapshot: Snapshot, kept: Mask, centroid: Array | None) -> Keyframe:
        (rows, values, tangents), x = snapshot.readings, self._inside(snapshot.time)
        if self._setup.positions is None:  # the model may be slow, and its tangent will do
            residual, slope, _ = Calibration.stated(self._setup).fit(
                self._setup, snapshot.readings, x
            )
            tangents = np.column_stack([slope, residual + values - slope @ x])
        readings = ReadingArrays(
            rows[kept], values[kept], None if tangents is None else tangents[kept]
        )
        return Keyframe(readings, np.sqrt(snapshot.noise[kept]), x, centroid)

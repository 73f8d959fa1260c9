"""The `information` method: the paper's mixing with a matrix for a weight.

A node mixes its filters as (H, Hs), where s is a state and H the inverse of its covariance, just as
the paper mixes x. It adds its own reading n/φ times over: that is the reading's weight in the
network's mean. This file sets the order of things; the parts are in `phimesh.tracking`.
"""

from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from phimesh.core.arrays import Array, Mask, apply, dot
from phimesh.core.estimate import Estimate
from phimesh.core.method import Method, Setting
from phimesh.core.oracle import Round
from phimesh.tracking.calibration import MAX_LEVERAGE, Calibration
from phimesh.tracking.census import SLOTS, Census, own_slot
from phimesh.tracking.centroid import Centroid
from phimesh.tracking.doubt import Doubt
from phimesh.tracking.hindsight import Hindsight
from phimesh.tracking.motion import Motion, trust
from phimesh.tracking.outlook import Outlook
from phimesh.tracking.own_sensor import OwnSensor
from phimesh.tracking.packing import diagonal, evidence
from phimesh.tracking.probe import Fit, probe_sensor
from phimesh.tracking.search import CYCLE, Search
from phimesh.tracking.survey import Survey
from phimesh.tracking.tuning import READ_HZ, STEP_HZ, Tuning
from phimesh.tracking.vantage import Vantage

CHOOSE_SECONDS = 0.25
# A change of the calibration by this much of its prior moves every residual.
SUDDEN_THETA = 0.15
# Calibration waits for the search's first verdict, or it would absorb the start-up error.
MIN_SETTLE_SECONDS, MAX_SETTLE_SECONDS = 2.0, 10.0
# A sensor is not blamed before the calibration has had this long to explain it.
GRACE_SECONDS = 6.0
# Below this common misfit the sensors agree, so that one which stops doing so stands out.
FITTING_MISFIT = 2.5
# With a stated noise, the outlier gate widens to this many times the sensors' common misfit.
MAX_WIDENING = 9.0
# The part of a single reading's variance that no averaging removes, in a sensor that fits well.
LASTING = 0.1
# Shares older than this come from a node that is on another count of rounds.
MAX_LAG_SECONDS = 2.0
# When every tag has been lost for this long, the filters step only this often until one is back.
DOZE_AFTER_SECONDS, DOZE_STEP_SECONDS = 10.0, 1.0


class Information(Method):
    batched = True
    stateful = True  # it holds more than x
    tracks = needs_bounded_set = True
    uses_smoothing = mixes_decision = False
    never_negative = slice(-SLOTS - 1, -1)  # the census
    floor = 0.1  # there is no α/φ to bound, and a lower floor mixes faster

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        tuning: Tuning = setting.options["tuning"]
        self._tuning, self._dt, omega = tuning, 1 / setting.rate_hz, tuning.omega
        self._inside = omega.shrink(setting.smoothing / omega.inner_radius)
        self._center, self._m = omega.center, tuning.dimension
        self._stride = max(int(setting.rate_hz / STEP_HZ), 1)
        alike = 0.0 if tuning.noise else tuning.habits.correlation_seconds
        self._read_stride = max(int(setting.rate_hz * min(alike, 1 / READ_HZ)), 1)
        mixing_seconds = tuning.mixing_rounds * self._dt
        cycle_seconds = CYCLE * mixing_seconds if tuning.search else 0.0
        self._settle_seconds = min(max(cycle_seconds, MIN_SETTLE_SECONDS), MAX_SETTLE_SECONDS)

        # The message: a run of numbers for each tag, then the census, then the filters' time.
        nodes, tags = setting.start.shape[:-1], len(tuning.tags) or 1
        widths = [part.width(tuning) for part in (Motion, Calibration, Search, Survey, Centroid)]
        self.width = tags * (sum(widths) + 1) + SLOTS + 1
        self._message = np.zeros((*nodes, self.width))
        by_tag = self._message[..., : -SLOTS - 1].reshape(*nodes, tags, -1)
        views = [by_tag[..., a:b] for a, b in pairwise(accumulate(widths, initial=0))]
        self._gap, self._clock = by_tag[..., -1], self._message[..., -1:]

        shape = self._gap.shape
        start = setting.start.reshape(*shape, self._m) - self._center
        self._motion = Motion(views[0], tuning, start)
        self._calibration = Calibration(views[1], tuning, start)
        self._search = Search(views[2], tuning, self._inside) if tuning.search else None
        self._survey = Survey(views[3], tuning, mixing_seconds)
        self._centroid = Centroid(views[4], tuning) if widths[4] else None
        self._census = Census(
            self._message[..., -SLOTS - 1 : -1], setting.nodes, tuning.most_nodes, mixing_seconds
        )
        self._sensor = OwnSensor(shape, tuning, setting.smoothing)
        self._hindsight = Hindsight(shape, self._m)
        self._vantage = Vantage(shape, tuning)
        self._doubt = Doubt(shape, tuning)
        self._settled_seconds = np.zeros(shape)
        self._learning = np.zeros(shape)
        self._fair = np.zeros(shape, dtype=bool)
        self._rounds = 0  # of this life, which no jump in the network's count disturbs
        self._ahead = 0.0  # the seconds from the filters' time to this round's
        self._next_round = 0
        self._unseen_seconds = 0.0
        self._show()

    @property
    def _dozing(self) -> bool:
        return self._unseen_seconds > DOZE_AFTER_SECONDS

    def _show(self) -> None:
        self._places = self._at(self._ahead)
        self.x = self._places.reshape(self.setting.start.shape)

    def _at(self, ahead: Array | float) -> Array:
        mean, m = self._motion.mean, self._m
        return self._inside.project(self._center + mean[..., :m] + ahead * mean[..., m:])

    def share(self, now: Round) -> Array:
        if not self._rounds:
            self._take_place(now)
        if now.t != self._next_round:
            self._clock += (now.t - self._next_round) * self._dt
            self._next_round = now.t
        self._sensor.begin(now)
        if self._dozing and (self._sensor.valid.any() or self._survey.stirs()):
            self._unseen_seconds = 0.0
        # A node that has just started first hears where its neighbours think the target is.
        ready = self._rounds >= self._tuning.mixing_rounds and now.t % self._read_stride == 0
        if ready and self._sensor.unread.any():
            self._read(now)
        if self._search and not self._dozing:
            self._search.share(now.t, self._when_read, now.phi, lambda x: self._scout(now, x))
        return self._message

    def _when_read(self) -> Array:
        """Where the target was at its latest reading. A fast one has since left that far behind."""
        return self._at((self._ahead - self._sensor.valid * self._sensor.ages)[..., None])

    def _take_place(self, now: Round) -> None:
        nodes = self._message.shape[:-1]
        places = np.broadcast_to(np.arange(nodes[-1]), nodes) if nodes else np.array(now.place)
        self._slot = own_slot(places)
        self._calibration.place(self._slot)
        if self._centroid:
            self._centroid.place(places)

    def _corrected(self, fit: Fit) -> tuple[Array, Array, Array]:
        """The residual and its slope under the calibration, and what the scale multiplies."""
        calibration = self._calibration
        if not calibration.active:
            return fit.residual, fit.slope, fit.residual
        scaled, slope = self._sensor.scaled(fit.residual), fit.slope
        if self._tuning.habits.scale_of == "prediction":
            slope = slope * (1 + calibration.stretch[..., None])
        return fit.residual + calibration.offset + calibration.stretch * scaled, slope, scaled

    def _scout(self, now: Round, x: Array) -> Fit:
        """A sensor that disagrees has its say here: it may be the filter that is wrong."""
        sensor = self._sensor
        if sensor.sample is None:
            return Fit(np.zeros(x.shape[:-1]), np.zeros(x.shape), np.zeros(x.shape[:-1], bool))
        fit = probe_sensor(now, sensor.sample, x, self.setting.smoothing, sensor.valid)
        residual, slope, _ = self._corrected(fit)
        sd = np.sqrt(sensor.noise.variance + self._level_variance)
        return Fit(residual / sd, slope / sd[..., None], fit.valid & ~sensor.repeats.stuck)

    @property
    def _level_variance(self) -> Array | float:
        """Signal strengths say nothing until their level is roughly known."""
        return self._calibration.unsure if self._tuning.habits.signal_strength else 0.0

    def _read(self, now: Round) -> None:
        """Add the new readings to the filters, discounting any that they did not expect."""
        sensor, motion, tuning = self._sensor, self._motion, self._tuning
        ahead = (self._ahead - sensor.ages)[..., None]
        x = self._at(ahead)
        fit, gap = reading = sensor.measure(now, self._rounds * self._dt - sensor.ages, x)
        residual, slope, scaled = self._corrected(fit)

        def equation(slope: Array) -> tuple[Array, Array]:
            """The reading says that row·(x, velocity) = level."""
            row = np.concatenate([slope, ahead * slope], axis=-1)
            return row, dot(slope, x - self._center) - residual

        row, level = equation(slope)
        taken, noise, common = fit.valid, sensor.noise.variance, self._survey.misfit

        spread = dot(apply(motion.covariance, row), row) + self._level_variance
        sd = np.sqrt(noise)
        then = self._at(ahead - np.minimum(gap, MAX_LAG_SECONDS)[..., None])
        miss = self._hindsight.miss(taken, residual, slope, x, then)
        sensor.judge(reading, residual / sd, miss / sd, spread / noise, common, self._fair)
        self._survey.note(taken, residual, slope, sd)
        misfit = np.maximum(sensor.misfit.ratio, common)
        if tuning.noise:
            gate, variance = noise * np.minimum(misfit, MAX_WIDENING * common), noise
        else:
            gate = variance = noise * misfit

        used = taken & sensor.working
        self._gap *= ~used
        weight = taken * (self._census.nodes / now.phi)
        if tuning.habits.correlation_seconds and not tuning.noise:
            weight *= np.minimum(gap / tuning.habits.correlation_seconds, 1)
        if self._calibration.active and self._learning.any():
            learning = self._learning * ~(sensor.shifts.shifted | sensor.repeats.stuck)
            steady, scaled = self._vantage.steady(taken, gap, x, slope, scaled, sd)
            self._calibration.add(*equation(steady), scaled, noise * common, gap, weight * learning)
            believed = trust(residual * residual / (gate + spread))
            self._calibration.add_own(residual, gap, taken * learning * believed)
        weight *= used
        squares, spreads = motion.surprises(row, level)
        variances = spreads + (gate + self._level_variance)[..., None]
        # A misfit that all sensors share may be lag, so it must not pass for noise in the scores.
        own = np.where(sensor.shifts.shifted, gate / common, noise) + self._level_variance
        motion.score(squares, spreads + own[..., None], own, weight)
        if tuning.huber:
            weight *= tuning.huber / np.maximum(abs(residual), tuning.huber)
        weight /= variance + self._level_variance
        motion.add(evidence(row, level), weight[..., None] * trust(squares / variances))

    def update(self, now: Round, mixed: Array) -> None:
        self._message[:] = mixed
        self._rounds, self._next_round = self._rounds + 1, now.t + 1
        self._ahead += self._dt
        if self._dozing and self._ahead < DOZE_STEP_SECONDS:
            return
        if self._search and self._search.is_due(now.t):
            self._search.judge(self._places, self._sd(), self._census.nodes)
        if self._next_round % self._stride == 0:
            self._step(now)
        self._show()

    def _step(self, now: Round) -> None:
        """Bring the filters up to the next round's time, and think again."""
        seconds, self._ahead = self._ahead, 0.0
        # Shares that were delayed or lost are older than this node's own, and the clock shows it.
        lag = self._next_round * self._dt - self._clock
        lag = np.where(abs(lag - seconds) < MAX_LAG_SECONDS, lag, seconds)
        self._clock[:] = self._next_round * self._dt
        self._gap[:] = np.minimum(abs(self._gap) + seconds, 1e3)
        sensor, motion, calibration = self._sensor, self._motion, self._calibration
        working = sensor.working
        if self._centroid:
            motion.add(self._centroid.step(seconds, now.phi, sensor.value, working), np.ones(1))
        if not self._centroid:
            motion.fade(seconds, self._settled_seconds)
        motion.step(lag, self._gap)
        if calibration.active:
            if not self._centroid:
                calibration.fade(seconds * self._learning, self._doubt.poor_fit)
            calibration.step(lag, self._gap, motion.acceleration)
            if self._next_round // self._stride % max(round(CHOOSE_SECONDS / seconds), 1) == 0:
                sensor.shifts.unsettle(calibration.choose(self._survey.leverage) > SUDDEN_THETA)
        self._census.step(seconds, self._slot, now.phi)
        self._survey.read(self._census.nodes)
        self._survey.feed(seconds, now.phi, sensor)
        ambiguous = self._search.ambiguous if self._search else np.zeros_like(working)
        self._doubt.step(seconds, self._survey, self._at(0.0), ambiguous)
        self._unseen_seconds = (self._unseen_seconds + seconds) * bool(self._doubt.lost.all())
        self._settle(seconds)
        if self._search:
            self._search.watch(self._survey.working, self._survey.leverage)
        if self._search and self._search.found.any():
            self._move(self._search.found, self._search.place)

    def _settle(self, seconds: float) -> None:
        """Decide where the estimate is steady enough to calibrate by, and to blame a sensor."""
        doubt, survey = self._doubt, self._survey
        self._settled_seconds = (self._settled_seconds + seconds) * ~(doubt.too_few | doubt.outside)
        heard = survey.working + survey.dissenting
        spare = self._settled_seconds * (heard > self._m + 0.5) - self._settle_seconds
        self._sensor.shifts.unsettle((spare < 0) | (survey.misfit > FITTING_MISFIT))
        self._fair = (spare > GRACE_SECONDS) & (survey.working > self._m + 0.5)
        # Unfed, the calibration's filter has lost the target, and would take the gap for offsets.
        if self._calibration.active and (begins := (spare > 0) & (self._learning == 0)).any():
            self._calibration.let_go(begins, self._motion.mean[..., : self._m])
        self._learning = (spare > 0) / (1 + (survey.leverage / MAX_LEVERAGE) ** 2)
        if self._tuning.habits.signal_strength:
            self._learning = np.ones_like(spare)

    def _move(self, where: Mask, place: Array) -> None:
        variances = np.minimum(self._tuning.omega.half_widths, self._tuning.length) ** 2
        self._motion.restart(where, place, variances)
        if self._calibration.active:
            self._calibration.let_go(where, place)
        self._sensor.misfit.forget(where)
        self._settled_seconds *= ~where

    def _sd(self) -> Array:
        """The filters' own doubt, the calibration's, and that of errors that do not average out."""
        survey = self._survey
        variances = diagonal(self._motion.covariance)[..., : self._m] + self._calibration.variances
        variances += survey.variances * (survey.misfit[..., None] - 1 + LASTING)
        return np.minimum(np.sqrt(variances), 2 * self._tuning.omega.half_widths)

    def outlook(self) -> Outlook:
        sensor = self._sensor
        return Outlook(
            tags=self._tuning.tags,
            x=self._places,
            sd=self._sd(),
            flags=self._doubt.flags.copy(),
            heard=sensor.valid,
            stuck=sensor.repeats.stuck | (sensor.suspicion.wrong & (sensor.repeats.run > 2)),
            wrong=sensor.suspicion.wrong,
            offset=self._calibration.offset,
            noise=np.sqrt(sensor.noise.variance),
        )

    def _estimate(self, t: int) -> Estimate:
        return self.outlook().estimate(t, t / self.setting.rate_hz)

    @property
    def offset(self) -> Any:
        """How much this node's sensor reads too high."""
        return self._calibration.offset.mean(axis=-1).tolist()

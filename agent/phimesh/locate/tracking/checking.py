"""Sets the filters of many tracks against snapshots, to see whether they can be trusted."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from phimesh.engine.core.arrays import Array, apply, dot, norm
from phimesh.locate.tracking.calibration import Calibration, Fit, ReadingArrays
from phimesh.locate.tracking.centroid import pull_to_centroids
from phimesh.locate.tracking.setup import Setup
from phimesh.locate.tracking.site_fit import Keyframe, centroid_sd
from phimesh.locate.tracking.snapshot import Snapshot, TagMoment
from phimesh.locate.tracking.track import APART_SIGMAS, FIRST_SPEED, Geometry, Track


class Check(NamedTuple):
    track: Track
    moment: TagMoment
    now: float
    judges: bool
    """Whether its sensors may be judged, and the site learnt from them."""
    keyframes: list[Keyframe]
    """The snapshot is added here, if the site can learn from it."""


def check(setup: Setup, checks: Sequence[Check]) -> None:
    by_size = defaultdict[int, list[Check]](list)
    for one in checks:
        by_size[len(one.moment.streams)].append(one)
    for alike in by_size.values():
        _Checks(setup, alike).run()


class _Checks:
    """Of tracks that have the same number of sensors. Arrays have an axis of tracks first."""

    def __init__(self, setup: Setup, checks: Sequence[Check]) -> None:
        self._setup = setup
        self._checks = checks
        self._sensors = len(checks[0].moment.streams)
        self._snapshot = Snapshot(setup, [one.moment for one in checks])
        self._x = self._places(checks)
        fit = self._snapshot.fit(self._x)
        self._present = (self._snapshot.behind == 0) & np.isfinite(fit.residual)
        self._fit = fit.finite()
        drift = self._snapshot.behind * norm(self._fit.slope) * FIRST_SPEED * setup.length / 2
        self._motion = drift**2
        noise = [[one.track.variance(stream) for stream in one.moment.streams] for one in checks]
        self._variance = self._motion + np.array(noise)

    def _places(self, checks: Sequence[Check]) -> Array:
        places = [one.track.motion.position(one.moment.time) for one in checks]
        return self._setup.omega.project(np.array(places))

    def run(self) -> None:
        checks = self._checks
        elapsed = [min(one.now - one.track.checked_at, 1e3) for one in checks]
        typical = self._judge()
        fixed = self._weigh()
        tracks = [one.track for one in checks]
        centroids = pull_to_centroids(self._setup, tracks, self._snapshot.readings, elapsed)
        self._locate(fixed, centroids)
        if self._setup.calibrates:
            taught = [k for k in fixed if len(typical[k]) > self._setup.dimension]
            self._keep_frames(taught, typical, centroids)

    def _judge(self) -> list[list[int]]:
        """Gives each track's sensors from which the site may learn."""
        fit = self._fit
        step = self._snapshot.gauss_newton(fit, self._variance).step
        solved = self._x + step
        beyond = apply(fit.slope, solved - self._setup.omega.project(solved))
        squares = dot(beyond, beyond / self._snapshot.noise).tolist()
        residuals = np.where(self._present, -fit.residual - apply(fit.slope, step), np.nan).tolist()
        typical = []
        for one, own, square in zip(self._checks, residuals, squares, strict=True):
            outside = square > self._setup.dimension * APART_SIGMAS**2 * one.moment.site.misfit
            if not (one.judges and one.track.can_judge(one.moment)):
                own = [math.nan] * self._sensors
            typical.append(one.track.judge(one.moment, own, outside, one.now))
        return typical

    def _weigh(self) -> list[int]:
        """Gives the tracks whose sensors fix a position."""
        _, covariance, gain = self._snapshot.gauss_newton(self._fit, self._variance, robust=False)
        extremes = np.linalg.eigvalsh(covariance)
        geometries = map(
            Geometry,
            covariance.diagonal(axis1=1, axis2=2).tolist(),
            self._calibration_variances(gain),
            extremes[:, 0].tolist(),
            extremes[:, -1].tolist(),
        )
        fixed = []
        for k, (one, geometry) in enumerate(zip(self._checks, geometries, strict=True)):
            if one.track.weigh(one.moment, geometry, one.now):
                fixed.append(k)
        return fixed

    def _calibration_variances(self, gain: Array) -> list[list[float]]:
        variances: list[list[float]] = []
        for site, alike in groupby(one.moment.site for one in self._checks):
            own = slice(len(variances), len(variances) + len(list(alike)))
            fit = Fit(*(part[own] for part in self._fit))
            variances += site.variances(fit, self._snapshot.readings.rows[own], gain[own]).tolist()
        return variances

    def _locate(self, fixed: list[int], centroids: Sequence[Array | None]) -> None:
        """See that each filter is in the right basin."""
        misses = (self._fit.residual**2 > APART_SIGMAS**2 * self._variance).sum(axis=1).tolist()
        searched = []
        for k in fixed:
            track, moment, *_ = self._checks[k]
            centroid = centroids[k]
            if centroid is not None and self._sensors > self._setup.dimension + 1:
                track.settle_at(moment.time, centroid, centroid_sd(self._setup))
            elif track.wants_search() or 2 * misses[k] >= self._sensors:
                searched.append(k)
        if searched:
            self._search([self._checks[k] for k in searched], self._motion[searched])

    def _search(self, checks: Sequence[Check], motion: Array) -> None:
        snapshot = Snapshot(self._setup, [one.moment for one in checks])
        # A sensor that dissents has its say here, since it may be the filter that is wrong.
        misfits = [
            [s.agreement.misfit if s.agreement.proven else track.misfit for s in moment.streams]
            for track, moment, *_ in checks
        ]
        found = snapshot.search(self._places(checks), snapshot.noise * misfits + motion)
        for one, basins in zip(checks, found, strict=True):
            one.track.settle(one.moment, basins, one.now)

    def _keep_frames(
        self, taught: list[int], typical: list[list[int]], centroids: Sequence[Array | None]
    ) -> None:
        if not taught:
            return
        setup = self._setup
        rows, values, tangents = self._snapshot.readings
        x = self._places(self._checks)
        if setup.positions is None:  # the model may be slow, and its tangent will do
            stated = Calibration.stated(setup)
            residual, slope, _ = stated.fit(setup, self._snapshot.readings, x[:, None])
            intercepts = residual + values - apply(slope, x)
            tangents = np.concatenate([slope, intercepts[..., None]], axis=-1)
        sd = np.sqrt(self._snapshot.noise)
        for k in taught:
            kept = np.array(typical[k])
            planes = None if tangents is None else tangents[k][kept]
            readings = ReadingArrays(rows[k][kept], values[k][kept], planes)
            frame = Keyframe(readings, sd[k][kept], x[k].copy(), centroids[k])
            self._checks[k].keyframes.append(frame)

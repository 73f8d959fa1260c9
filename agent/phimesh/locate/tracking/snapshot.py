"""What the readings of one moment say by themselves, with no model of motion."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phimesh.engine.core.arrays import Array, apply, dot, inverse
from phimesh.engine.core.draws import generator
from phimesh.locate.tracking.calibration import Calibration, Fit, ReadingArrays
from phimesh.locate.tracking.setup import Measurement, Setup
from phimesh.locate.tracking.stream import Stream

# A residual of this many standard deviations counts half. On normal errors that loses only 5%.
CAUCHY_SIGMAS = 2.4
# Enough to come round a tight group of sensors, from its wrong side.
SEARCH_STEPS = 20


class Fix(NamedTuple):
    """One step of Gauss-Newton."""

    step: Array
    covariance: Array
    gain: Array
    """The step is minus this times the residuals."""


class Basins(NamedTuple):
    """Local minima of the misfit. The first is the one that the estimate lies in."""

    places: Array
    costs: Array
    """The sensors' mean of log(1 + z²), for residuals of z standard deviations."""
    covariances: Array
    cost_of_estimate: float


def as_arrays(
    setup: Setup, streams: Sequence[Stream], readings: Sequence[Measurement]
) -> ReadingArrays:
    rows = [s.row for s in streams]
    modelled = len(setup.sensors) if setup.model else 0
    values = np.array([one.value for one in readings])
    if max(rows) < modelled:
        return ReadingArrays(np.array(rows), values)
    none = (math.nan,) * (setup.dimension + 1)
    pairs = zip(rows, readings, strict=True)
    tangents = [one.tangent if row >= modelled else none for row, one in pairs]
    return ReadingArrays(np.array(rows), values, np.array(tangents))


def common_time(streams: Sequence[Stream]) -> tuple[float, float]:
    """The latest moment that most sensors have reached, and their usual gap."""
    times = sorted(stream.latest.time for stream in streams)
    gap = sorted(stream.gap or 0.0 for stream in streams)[len(streams) // 2]
    return next(t for t in times if t >= times[len(times) // 2] - 1.5 * gap), gap


class Snapshot:
    def __init__(
        self,
        setup: Setup,
        site: Calibration,
        streams: Sequence[Stream],
        time: float,
        velocity: Array,
    ) -> None:
        self._setup = setup
        self._site = site
        self.time = time
        latest = as_arrays(setup, streams, [stream.latest for stream in streams])
        self.readings = latest._replace(values=np.array([stream.at(time) for stream in streams]))
        self.noise = np.array([stream.variance for stream in streams])
        self.behind = np.array([max(time - stream.latest.time, 0) for stream in streams])
        """By how many seconds a sensor has not reached this moment. It saw the tag further back."""
        self._back = np.minimum(self.behind, 1)[:, None] * velocity

    def fit(self, x: Array) -> Fit:
        return self._site.fit(self._setup, self.readings, self._setup.omega.project(x - self._back))

    def gauss_newton(self, fit: Fit, variance: Array, robust: bool = True) -> Fix:
        """Ω's size is the prior, so a direction that no sensor sees stays finite."""
        if robust:
            variance = variance + (fit.residual / CAUCHY_SIGMAS) ** 2
        weighted = (fit.slope / variance[..., None]).swapaxes(-1, -2)
        covariance = inverse(weighted @ fit.slope + np.diag(self._setup.omega.half_widths**-2.0))
        gain = covariance @ weighted
        return Fix(-apply(gain, fit.residual), covariance, gain)

    def search(self, estimate: Array, variance: Array) -> Basins:
        """Multistart descent, from the estimate and from drawn points in the outer half of Ω."""
        omega = self._setup.omega
        m = self._setup.dimension
        draws = generator(abs(round(10 * self.time)), "search")
        sides = draws.uniform(-0.5, 0.5, (0 if self._setup.convex else m + 1, m))
        sides = omega.half_widths * (sides + np.sign(sides) / 2)
        x = omega.project(np.vstack([estimate, omega.center + sides, omega.center - sides]))
        for step in range(SEARCH_STEPS):
            fit = self.fit(x[:, None])
            # Where a user's misfit has no value is no place for the tag.
            squares = np.fmin(fit.residual**2 / variance, 1e20)
            costs = np.log1p(squares).mean(axis=1)
            fit = fit.finite()
            if not step:
                first = float(costs[0])
            # Far from any minimum every residual is large, and none is an outlier.
            typical = np.sort(squares)[:, len(variance) // 2, None]
            fix = self.gauss_newton(fit, variance * np.maximum(typical, 1))
            moved = omega.project(x + fix.step)
            change = apply(fit.slope, moved - x)
            x = moved
            if dot(change, change / variance).max() < 0.01:
                break
        return Basins(x, costs, fix.covariance, first)

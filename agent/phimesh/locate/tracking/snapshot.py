"""What the readings of one moment say by themselves, with no model of motion.

It is nonlinear least squares by Gauss-Newton, with Cauchy's weights (Holland and Welsch, 1977). For
residuals r with variances v, their slopes H, and Ω's half-widths w as the prior:

    W = diag 1 / (v + (r / 2.4)²),   C = (Hᵀ W H + diag w⁻²)⁻¹,   step = −C Hᵀ W r

A `Snapshot` is of many tags, each with the same number of sensors. Its arrays have an axis of tags
and then one of sensors.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from phimesh.engine.core.arrays import Array, apply, dot, inverse
from phimesh.engine.core.draws import generator
from phimesh.locate.tracking.calibration import Calibration, Corrected, Fit, ReadingArrays
from phimesh.locate.tracking.setup import Setup
from phimesh.locate.tracking.stream import ReadingStream, as_arrays

# A residual of this many standard deviations counts half. On normal errors that loses only 5%.
CAUCHY_SIGMAS = 2.4
# Enough to come round a tight group of sensors, from its wrong side.
SEARCH_STEPS = 20


class TagMoment(NamedTuple):
    """What a snapshot needs of one tag."""

    site: Calibration
    streams: list[ReadingStream]
    time: float
    velocity: list[float]


class Fix(NamedTuple):
    """One step of Gauss-Newton."""

    step: Array
    covariance: Array
    gain: Array
    """The step is minus this times the residuals."""


class Basins(NamedTuple):
    """One tag's local minima of the misfit. The first is the one that the estimate lies in."""

    places: Array
    costs: Array
    """The sensors' mean of log(1 + z²), for residuals of z standard deviations."""
    covariances: Array
    cost_of_estimate: float


def common_time(streams: Sequence[ReadingStream]) -> tuple[float, float]:
    """The latest moment that most sensors have reached, and their usual gap."""
    times = sorted([stream.latest.time for stream in streams])
    gap = sorted([stream.gap or 0.0 for stream in streams])[len(streams) // 2]
    earliest = times[len(times) // 2] - 1.5 * gap
    return next(time for time in times if time >= earliest), gap


class Snapshot:
    def __init__(self, setup: Setup, moments: Sequence[TagMoment]) -> None:
        self._setup = setup
        self._times = [moment.time for moment in moments]
        shape = len(moments), -1
        streams = [stream for moment in moments for stream in moment.streams]
        rows, _, tangents = as_arrays(setup, streams, [stream.latest for stream in streams])
        if tangents is not None:
            tangents = tangents.reshape(*shape, setup.dimension + 1)
        values = np.array([[s.at(moment.time) for s in moment.streams] for moment in moments])
        self.readings = ReadingArrays(rows.reshape(shape), values, tangents)
        self.noise = np.array([stream.variance for stream in streams]).reshape(shape)
        read_at = np.array([stream.latest.time for stream in streams]).reshape(shape)
        self.behind = np.maximum(np.array(self._times)[:, None] - read_at, 0)
        """By how many seconds a sensor has not reached this moment. It saw the tag further back."""
        velocities = np.array([moment.velocity for moment in moments])
        self._back = np.minimum(self.behind, 1)[..., None] * velocities[:, None]
        tables = [m.site.table[own] for m, own in zip(moments, self.readings.rows, strict=True)]
        self._corrected = Corrected.by(np.array(tables), self.readings)

    def fit(self, x: Array) -> Fit:
        """`x` has a point for each tag, after any leading axes."""
        seen_at = self._setup.omega.project(x[..., None, :] - self._back)
        return self._corrected.fit(self._setup, seen_at)

    def gauss_newton(self, fit: Fit, variance: Array, robust: bool = True) -> Fix:
        """Ω's size is the prior, so a direction that no sensor sees stays finite."""
        if robust:
            variance = variance + (fit.residual / CAUCHY_SIGMAS) ** 2
        weighted = (fit.slope / variance[..., None]).mT
        covariance = inverse(weighted @ fit.slope + self._setup.precision_of_omega)
        gain = covariance @ weighted
        return Fix(-apply(gain, fit.residual), covariance, gain)

    def search(self, estimates: Array, variance: Array) -> list[Basins]:
        """Multistart descent, from the estimate and from drawn points in the outer half of Ω."""
        omega = self._setup.omega
        x = self._starts(estimates)
        steps = []
        ends = np.zeros(len(estimates), dtype=int)
        moving = np.ones(len(estimates), dtype=bool)
        for step in range(SEARCH_STEPS):
            fit = self.fit(x)
            # Where a user's misfit has no value is no place for the tag.
            squares = np.fmin(fit.residual**2 / variance, 1e20)
            fit = fit.finite()
            # Far from any minimum every residual is large, and none is an outlier.
            typical = np.sort(squares)[..., variance.shape[-1] // 2, None]
            fix = self.gauss_newton(fit, variance * np.maximum(typical, 1))
            moved = omega.project(x + fix.step)
            change = apply(fit.slope, moved - x)
            x = moved
            steps.append((x, squares, fix.covariance))
            ends[moving] = step
            moving &= dot(change, change / variance).max(axis=0) >= 0.01
            if not moving.any():
                break
        firsts = _costs(steps[0][1][0]).tolist()
        basins = []
        for k, end in enumerate(ends.tolist()):
            places, squares, covariances = steps[end]
            basins.append(Basins(places[:, k], _costs(squares[:, k]), covariances[:, k], firsts[k]))
        return basins

    def _starts(self, estimates: Array) -> Array:
        """They have an axis of starts, before that of tags."""
        omega = self._setup.omega
        m = self._setup.dimension
        count = 0 if self._setup.convex else m + 1
        drawn = np.stack([_sides(abs(round(10 * time)), count, m) for time in self._times], axis=1)
        sides = omega.half_widths * drawn
        return omega.project(
            np.vstack([estimates[None], omega.center + sides, omega.center - sides])
        )


def _costs(squares: Array) -> Array:
    costs: Array = np.log1p(squares).mean(axis=-1)
    return costs


@lru_cache(maxsize=16)
def _sides(seed: int, count: int, m: int) -> Array:
    """Points whose coordinates are between ½ and 1 in size."""
    sides = generator(seed, "search").uniform(-0.5, 0.5, (count, m))
    return sides + np.sign(sides) / 2

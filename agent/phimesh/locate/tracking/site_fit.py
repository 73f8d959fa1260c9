"""Fits the sensors' offsets, scale and positions to keyframes of a walk.

This is bundle adjustment (Triggs et al., 2000): Gauss-Newton over the site's θ and every
keyframe's position, which the Schur complement eliminates, with Student's t for the errors. It is
done under each of several hypotheses of what is wrong with the site. Those are then averaged by
their evidence, in Laplace's approximation (MacKay, 1992), so a site that is sound is left alone.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from phimesh.engine.core.arrays import Array, Integers, apply, dot, inverse, outer
from phimesh.locate.tracking.calibration import (
    ENOUGH_FRAMES,
    Calibration,
    Fit,
    ReadingArrays,
    linearise,
    sensitivity,
)
from phimesh.locate.tracking.setup import Setup

# The common offset, the scale and the own offsets as fractions of their priors; and −log of the
# hypothesis's prior odds.
SOUND = 0.03, 0.05, 0.04, 0.0
LONG = 1.0, 0.05, 0.06, 2.0
SCALED = 1.0, 1.0, 0.06, 3.0
OFFSETS = 1.0, 1.0, 1.0, 4.0
# The same fractions for a site that has a misplaced sensor, and may or may not be sound otherwise.
ORDINARY = 0.3, 0.5, 0.06
# In metres: how far off a sensor is that was mistyped or moved, and all that were paced out.
MISTYPED = 2.0
PACED = 0.3
# −log of the prior odds of any such mistake. Two exchanged rows are two mistakes.
MISTAKE = 3.0
# Mistakes are looked for in this many sensors that fit worst, which bounds the work. An offset
# is looked for in fewer.
CANDIDATES = 5
LONG_CANDIDATES = 3
# A sensor's mean loss is about 1 where it fits, once it has this many keyframes to average.
STRAINED = 1.2
STRAIN_FRAMES = 10
FEW_SENSORS = 8
# A fit that misses by ten times the noise may have begun in the wrong place, and is tried again
# from the middle of Ω.
LOST_MISFIT = 100.0
# Student's degrees of freedom. Four is the usual choice for robust regression.
FREEDOM = 4.0
# From a start that is metres off, Gauss-Newton has all but converged after these.
ITERATIONS = 8
# It stops sooner at a step of this many standard deviations.
CONVERGED = 0.05
# The receivers' centroid is this share of Ω's half-width from the tag, and this far at least.
CENTROID_SHARE = 0.22
CENTROID_METRES = 2.5
# A hypothesis with this much of the weight is not ruled out.
RIVAL_WEIGHT = 0.02


class Keyframe(NamedTuple):
    """Readings of one tag at one moment."""

    readings: ReadingArrays
    sd: Array
    x: Array
    anchor: Array | None = None
    """Where the tag is known to be, roughly, apart from the model."""


class _Hypothesis(NamedTuple):
    widths: Array
    """θ's prior standard deviations."""
    handicap: float
    blamed: tuple[int, ...] = ()
    """One sensor that is displaced, or two that are exchanged."""


class _Solution(NamedTuple):
    hypothesis: _Hypothesis
    order: Integers
    theta: Array
    covariance: Array
    cost: float
    """−log of the evidence."""
    misfit: float
    strain: Array
    """How badly each sensor fits."""


class _Descent(NamedTuple):
    """Where Gauss-Newton has ended, under each hypothesis."""

    x: Array
    u: Array
    """θ, in its prior's standard deviations."""
    precision: Array
    """Of u."""
    squares: Array
    """Of the residuals, over their noise's variance."""
    misfit: Array


def fit_site(
    setup: Setup, frames: Sequence[Keyframe], most_sensors: int, thorough: bool = False
) -> Calibration:
    """Past `most_sensors`, those that are heard least get only the common offset and scale."""
    problem = _Adjustment(setup, frames, most_sensors)
    if setup.priors.signal_strength:  # no two radios are alike, so none is sound
        return problem.average(problem.solve([problem.hypothesis(*OFFSETS)]))
    usual = [problem.hypothesis(*kind) for kind in (SOUND, LONG, SCALED, OFFSETS)]
    found = problem.solve(usual)
    if found[-1].misfit > LOST_MISFIT:
        retry = _Adjustment(setup, [f._replace(x=setup.omega.center) for f in frames], most_sensors)
        if (again := retry.solve(usual))[-1].cost < found[-1].cost:
            problem = retry
            found = again
    strain = found[2].strain
    # A mistake that strains no sensor can hide only among few sensors, on a short walk.
    may_hide = thorough or (len(frames) < ENOUGH_FRAMES and len(strain) <= FEW_SENSORS)
    if problem.locates and (may_hide or strain.max() > STRAINED):
        found += problem.solve(list(problem.mistakes(np.argsort(-strain)[:CANDIDATES])))
    return problem.average(found)


class _Adjustment:
    def __init__(self, setup: Setup, frames: Sequence[Keyframe], most_sensors: int) -> None:
        self._setup = setup
        self._stated = Calibration.stated(setup)
        m = setup.dimension
        shape = len(frames), len(self._stated.order)
        values = np.full(shape, np.nan)
        weights = np.zeros(shape)
        tangents = np.full((*shape, m + 1), np.nan)
        for k, ((rows, own, tangent), sd, *_) in enumerate(frames):
            values[k, rows] = own
            weights[k, rows] = sd**-2
            tangents[k, rows] = np.nan if tangent is None else tangent
        counts = (weights > 0).sum(axis=0)
        rows = np.sort(np.argsort(-counts, kind="stable")[: min(most_sensors, (counts > 0).sum())])
        self._rows = rows
        self._values = values[:, rows]
        self._weights = weights[:, rows]
        # How many readings there are beyond those that the positions need.
        self._spare = max(int(np.maximum((self._weights > 0).sum(axis=1) - m, 0).sum()), 1)
        self._tangents = None if np.isnan(tangents).all() else tangents[:, rows]
        self._x = np.array([frame.x for frame in frames])
        self._anchors = np.array(
            [setup.omega.center if f.anchor is None else f.anchor for f in frames]
        )
        self._temper = min(setup.priors.independent_places / len(frames), 1)
        anchored = frames[0].anchor is not None
        self._pull = (centroid_sd(setup) if anchored else setup.omega.half_widths) ** -2.0
        self._position_sd = np.zeros(len(rows))
        if setup.position_sd is not None:
            self._position_sd = np.pad(setup.position_sd, (0, setup.joiners))[rows]
        self._shifts = bool(self._position_sd.any())
        self.locates = self._shifts and setup.priors.locates_sensors

    def hypothesis(
        self,
        common: float,
        scale: float,
        own: Array | float,
        handicap: float,
        shifts: Array | float = 0.0,
    ) -> _Hypothesis:
        priors = self._setup.priors
        sd = self._position_sd
        shifts = np.hypot(sd, (sd > 0) * shifts * self._setup.length)
        widths = (
            [common * priors.common_offset, scale * priors.common_scale],
            np.full(len(sd), own * priors.own_offset),
            np.repeat(shifts, self._setup.dimension if self._shifts else 0),
        )
        return _Hypothesis(np.concatenate(widths), handicap)

    def mistakes(self, candidates: Integers) -> Iterator[_Hypothesis]:
        n = len(self._rows)
        movable = [int(k) for k in candidates if self._position_sd[k]]
        yield self.hypothesis(*LONG[:3], LONG[3] + MISTAKE, PACED)
        yield self.hypothesis(*OFFSETS[:3], OFFSETS[3] + 2 * MISTAKE, MISTYPED / 2)
        for k in movable:
            one = self.hypothesis(*ORDINARY, MISTAKE + math.log(n), MISTYPED * np.eye(n)[k])
            yield one._replace(blamed=(k,))
        # A sensor that only reads long would else pass for one that stands further out.
        common, scale, own = ORDINARY
        for k in movable[:LONG_CANDIDATES]:
            yield self.hypothesis(common, scale, own + np.eye(n)[k], MISTAKE + math.log(n))
        for pair in combinations(movable, 2):
            two = self.hypothesis(*SCALED[:3], 2 * MISTAKE + math.log(math.comb(n, 2)))
            yield two._replace(blamed=pair)

    def solve(self, hypotheses: Sequence[_Hypothesis]) -> list[_Solution]:
        """All at once: arrays have axes of hypotheses, keyframes and sensors."""
        widths = np.array([hypothesis.widths for hypothesis in hypotheses])
        orders = np.tile(self._rows, (len(hypotheses), 1))
        for order, hypothesis in zip(orders, hypotheses, strict=True):
            order[list(hypothesis.blamed)] = order[list(hypothesis.blamed[::-1])]
        x, u, precision, squares, misfit = self._descend(orders, widths)
        losses = (FREEDOM + 1) * np.log1p(squares / (FREEDOM * misfit)).sum(axis=1)
        heard = (self._weights > 0).sum(axis=0)
        strains = losses / np.maximum(heard, STRAIN_FRAMES) * misfit[:, 0]
        data = losses.sum(axis=1) + self._spare * np.log(misfit.ravel())
        data += (self._pull * (x - self._anchors) ** 2).sum(axis=(1, 2))
        costs = (self._temper * data + dot(u, u) + np.linalg.slogdet(precision)[1]) / 2
        covariances = inverse(precision) * outer(widths)
        return [
            _Solution(
                hypothesis,
                orders[k],
                widths[k] * u[k],
                covariances[k],
                costs.item(k) + hypothesis.handicap,
                misfit.item(k),
                strains[k],
            )
            for k, hypothesis in enumerate(hypotheses)
        ]

    def _descend(self, orders: Integers, widths: Array) -> _Descent:
        whose = np.eye(len(self._rows))
        x = np.tile(self._x, (len(widths), 1, 1))
        u = np.zeros(widths.shape)
        misfit = np.full((len(widths), 1, 1), np.inf)
        for step in range(ITERATIONS):
            fit = self._fit(orders, widths * u, x)
            squares = self._weights * fit.residual**2
            # One step of expectation-maximisation for the t distribution's scale.
            belief = (FREEDOM + 1) / (FREEDOM + squares / misfit)
            misfit = np.maximum((belief * squares).sum(axis=(1, 2), keepdims=True) / self._spare, 1)
            root = np.sqrt(self._weights * (FREEDOM + 1) / (FREEDOM * misfit + squares))
            of_x = fit.slope * root[..., None]
            of_u = sensitivity(fit, whose, self._shifts) * root[..., None] * widths[:, None, None]
            x_step, u_step, precision = self._step(fit.residual * root, of_x, of_u, x, u)
            if step and max(abs(u_step).max(), abs(apply(of_x, x_step)).mean()) < CONVERGED:
                break
            x = x + x_step
            u = u + u_step
        return _Descent(x, u, precision, squares, misfit)

    def _fit(self, orders: Integers, theta: Array, x: Array) -> Fit:
        n = len(self._rows)
        theta = theta[:, None]
        shift = theta[..., 2 + n :].reshape(len(theta), 1, n, -1) if self._shifts else 0.0
        offset = theta[..., :1] + theta[..., 2 : 2 + n]
        scale = theta[..., 1:2]
        readings = ReadingArrays(orders[:, None], self._values, self._tangents)
        return linearise(self._setup, readings, x[:, :, None] - shift, offset, scale).finite()

    def _step(
        self, residual: Array, of_x: Array, of_u: Array, x: Array, u: Array
    ) -> tuple[Array, Array, Array]:
        """Gauss-Newton's steps for x and u, and u's precision, from whitened residuals and slopes.

        With normal equations [V B; Bᵀ A], u's are the Schur complement A − Bᵀ V⁻¹ B.
        """
        across = of_x.swapaxes(-1, -2)
        count, size = u.shape
        v_inverse = inverse(across @ of_x + np.diag(self._pull))
        b = across @ of_u
        x_step = -apply(v_inverse, apply(across, residual) + self._pull * (x - self._anchors))
        x_by_u = v_inverse @ b
        g, b, by_u = (part.reshape(count, -1, size) for part in (of_u, b, x_by_u))
        precision = self._temper * (g.mT @ g - b.mT @ by_u) + np.eye(size)
        left = (residual + apply(of_x, x_step)).reshape(count, -1, 1)
        slope = self._temper * g.mT @ left + u[..., None]
        u_step = -np.linalg.solve(precision, slope)[..., 0].astype(np.float64)
        return x_step - apply(x_by_u, u_step[:, None]), u_step, precision

    def average(self, found: Sequence[_Solution]) -> Calibration:
        """Over the hypotheses that have the sensors in the likeliest order."""
        costs = np.array([one.cost for one in found])
        best = found[int(costs.argmin())]
        weights = np.exp(costs.min() - costs)
        alike = np.array([np.array_equal(one.order, best.order) for one in found])
        rivalled = bool(weights[~alike].sum() > RIVAL_WEIGHT * weights.sum())
        new = replace(Calibration.stated(self._setup), fitted=self._rows, rivalled=rivalled)
        for one, weight in zip(found, weights / weights.sum(), strict=True):
            new.displaced[self._rows[list(one.hypothesis.blamed)]] += weight
        new.frames[self._rows] = (self._weights > 0).sum(axis=0)
        weights *= alike / weights[alike].sum()
        thetas = np.array([one.theta for one in found])
        n = len(self._rows)
        theta = weights @ thetas
        spreads = np.array([one.covariance for one in found]) + outer(thetas - theta)
        new.order[self._rows] = best.order
        new.offset[:] = theta[0]
        new.offset[self._rows] += theta[2 : 2 + n]
        if self._shifts:
            new.shift[self._rows] = theta[2 + n :].reshape(n, -1)
        covariance = np.tensordot(weights, spreads, axes=1)
        return replace(
            new,
            common=float(theta[0]),
            scale=float(theta[1]),
            covariance=covariance,
            misfit=best.misfit,
        )


def centroid_sd(setup: Setup) -> Array:
    """How far a tag is from the receivers' centroid, weighted by the power that they hear."""
    return np.maximum(CENTROID_SHARE * setup.omega.half_widths, CENTROID_METRES * setup.length)

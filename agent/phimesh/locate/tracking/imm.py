"""An interacting multiple model filter (Blom and Bar-Shalom, 1988) over s = (position, velocity).

Its members j are Kalman filters for a nearly constant velocity, which differ in the density qⱼ of
their white acceleration. Each has a mean sⱼ, a covariance Pⱼ and a weight wⱼ.

    blend     s = Σ wⱼ sⱼ,   P = Σ wⱼ (Pⱼ + (sⱼ − s)(sⱼ − s)ᵀ)
    mix       with the chance c of a switch to any of the J members,
              wⱼ ← (1 − c) wⱼ + c/J,   aⱼ = c / (J wⱼ),   dⱼ = s − sⱼ,
              sⱼ ← sⱼ + aⱼ dⱼ,   Pⱼ ← (1 − aⱼ) Pⱼ + aⱼ P + aⱼ (1 − aⱼ) dⱼ dⱼᵀ
    predict   sⱼ ← F sⱼ,   Pⱼ ← F Pⱼ Fᵀ + qⱼ Q
    update    for a reading z = h · s with the variance r, and the odds ε of an outlier,
              eⱼ = z − h · sⱼ,   Sⱼ = hᵀ Pⱼ h + r,   fⱼ = exp(−eⱼ² / 2Sⱼ),
              wⱼ ← wⱼ (fⱼ √(r/Sⱼ) + ε),   Kⱼ = Pⱼ h / (Sⱼ + r ε/fⱼ),
              sⱼ ← sⱼ + Kⱼ eⱼ,   Pⱼ ← Pⱼ − Kⱼ hᵀ Pⱼ

Every array may have leading axes, with a filter of its own at each place.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from phimesh.engine.core.arrays import Array, Integers, dot, outer
from phimesh.engine.core.sets import Constraint

# In m²/s³, from a tag at rest to one on a skater.
ACCELERATIONS = (0.001, 0.03, 0.4, 3.0, 20.0, 200.0)
# Signal strength is too coarse to show that a tag has set off, so none is taken to be at rest.
WALKING_ACCELERATIONS = (0.01, 0.1, 0.4)
# A target changes its way of moving about every 20 s.
SWITCHES_PER_SECOND = 0.05
# An outlier is as likely as a good reading that is three standard deviations off.
OUTLIER_ODDS = 0.01
# A velocity is a fair guess for this long after the last reading, and then fades as quickly.
COAST_SECONDS = 1.0
# Even a nimble target has moved in a straight line for this long.
STRAIGHT_SECONDS = 0.1


class Motion(NamedTuple):
    """Where one filter expects its target. On so few numbers, lists are quicker than arrays."""

    time: float
    x: list[float]
    velocity: list[float]
    spreads: list[list[float]]
    """For each coordinate: the variance of x, its covariance with v, and the variance of v."""
    q: float
    """The members' mean, by their weights."""
    any_q: float
    """And their plain mean, which is the one to expect after a switch."""

    def position(self, time: float) -> list[float]:
        seconds = coasted(time - self.time)
        return [x + seconds * v for x, v in zip(self.x, self.velocity, strict=True)]

    def variances(self, time: float) -> list[float]:
        """Of each coordinate of `position`."""
        dt = abs(time - self.time)
        q = self.q + min(SWITCHES_PER_SECOND * dt, 1) * self.any_q
        return [xx + dt * (2 * xv + dt * (vv + q * dt / 3)) for xx, xv, vv in self.spreads]


class ImmFilter:
    def __init__(self, accelerations: Sequence[float], outlier_odds: float = OUTLIER_ODDS) -> None:
        self._q = np.array(accelerations)
        self._any_q = sum(accelerations) / len(accelerations)
        self._odds = outlier_odds
        self.mean: Array
        self.covariance: Array

    def start(self, time: Array | float, mean: Array, covariance: Array) -> None:
        members = len(self._q)
        self._m = mean.shape[-1] // 2
        self.time = np.asarray(time, dtype=np.float64)
        self._weights = np.full((*self.time.shape, members), 1 / members)
        self._means = mean[..., None, :].repeat(members, axis=-2)
        self._covariances = covariance[..., None, :, :].repeat(members, axis=-3)
        self.blend()

    def pack(self) -> Array:
        """Each filter's whole state as one row, once it is blended."""
        parts = self.time, self._weights, self._means, self._covariances, self.mean, self.covariance
        return np.concatenate([part.reshape(*self.time.shape, -1) for part in parts], axis=-1)

    def unpack(self, rows: Array, coordinates: int) -> None:
        """Go on from what `pack` gave. The rows are written to."""
        self._m = coordinates
        members = len(self._q)
        size = 2 * coordinates
        shapes = (), (members,), (members, size), (members, size, size), (size,), (size, size)
        parts = []
        start = 0
        for shape in shapes:
            stop = start + math.prod(shape)
            parts.append(rows[..., start:stop].reshape(rows.shape[:-1] + shape))
            start = stop
        self.time, self._weights, self._means, self._covariances, self.mean, self.covariance = parts

    def blend(self) -> None:
        """Set `mean` and `covariance` to those of the members' mixture."""
        self._weights = self._weights / self._weights.sum(axis=-1, keepdims=True)
        weights = self._weights[..., None, :]
        mean = weights @ self._means
        about_mean = self._covariances + outer(self._means - mean)
        covariance = weights @ about_mean.reshape(*self._weights.shape, -1)
        self.mean = mean[..., 0, :]
        self.covariance = covariance.reshape(*self.mean.shape, -1)

    def predict(self, time: Array | float) -> None:
        """Mix the members, and move each on."""
        dt = time - self.time
        self.time = np.asarray(time, dtype=np.float64)
        self._mix(dt)
        terms = np.array([_transition(seconds) for seconds in np.ravel(dt).tolist()])
        size = 2 * self._m
        matrices = (terms @ _blocks(self._m)).reshape(*self.time.shape, 2, size, size)
        move = matrices[..., :1, :, :]
        noise = matrices[..., 1:, :, :]
        self._means = self._means @ move[..., 0, :, :].mT
        covariances = move @ self._covariances @ move.mT
        self._covariances = (covariances + covariances.mT) / 2 + self._q[:, None, None] * noise

    def _mix(self, dt: Array) -> None:
        switched = 1e-12 - np.expm1(-SWITCHES_PER_SECOND * dt)[..., None]
        arriving = switched / len(self._q)
        self._weights = (1 - switched) * self._weights + arriving
        share = (arriving / self._weights)[..., None]
        away = self.mean[..., None, :] - self._means
        self._means = self._means + share * away
        share = share[..., None]
        self._covariances = self._covariances + share * (
            self.covariance[..., None, :, :] - self._covariances + (1 - share) * outer(away)
        )

    def update(
        self, times: Array, slopes: Array, levels: Array, variances: Array, shares: Array
    ) -> None:
        """Take in each slope · x(time) = level in turn, along the first axis. Then `blend`.

        A reading counts as its share of an independent one, so a share of 0 changes nothing. One
        from before the filter's time is set against the state carried back, with the motion since
        as further noise.
        """
        back = (self.time - times)[..., None]
        moved = -back * slopes
        rows = np.concatenate([slopes, moved], axis=-1)[..., None, :]
        unmodelled = self._q * (abs(back) ** 3 / 3 * dot(slopes, slopes)[..., None])
        # A late one says little of the present velocity, whose error is then noise (Schmidt, 1966).
        late = back > STRAIGHT_SECONDS
        unseen = np.concatenate([np.zeros_like(slopes), moved * late], axis=-1)[..., None, :]
        seen = rows - unseen
        any_late = late.reshape(len(late), -1).sum(axis=1).tolist()
        levels = levels[..., None]
        variances = variances[..., None]
        shares = shares[..., None]
        for k, is_late in enumerate(any_late):
            link = self._times(seen[k])
            spread = np.vecdot(link, seen[k]) + unmodelled[k]
            if is_late:
                spread += np.vecdot(self._times(unseen[k]), unseen[k])
            innovation = levels[k] - np.vecdot(self._means, rows[k])
            self._correct(innovation, link, spread, variances[k], shares[k])

    def _times(self, row: Array) -> Array:
        """Pⱼ h for every member, as one tall matrix, which is quicker than many small ones."""
        tall = self._covariances.reshape(*self.time.shape, -1, 2 * self._m)
        product: Array = (tall @ row.mT).reshape(self._means.shape)
        return product

    def _correct(
        self, innovation: Array, link: Array, spread: Array, variance: Array, share: Array
    ) -> None:
        total = spread + variance
        fit = np.exp(innovation * innovation / (-2 * total)) + 1e-100
        self._weights *= (fit * np.sqrt(variance / total) + self._odds) ** share
        gain = link * (share / (share * spread + variance * (1 + self._odds / fit)))[..., None]
        self._means += gain * innovation[..., None]
        self._covariances -= gain[..., :, None] * link[..., None, :]

    def confine(self, omega: Constraint) -> None:
        """Keep each member inside Ω, and not heading through its wall."""
        places = self._means[..., : self._m]
        push = omega.project(places) - places
        if push.any():
            inward = dot(self._means[..., self._m :], push) / (dot(push, push) + 1e-300)
            self._means += np.concatenate([push, -np.minimum(inward, 0)[..., None] * push], axis=-1)

    def motions(self) -> list[Motion]:
        """One for each filter, once they are blended."""
        m = self._m
        means = self.mean.reshape(-1, 2 * m).tolist()
        spreads = self.covariance.reshape(len(means), -1)[:, _spread_entries(m)].tolist()
        times = self.time.ravel().tolist()
        qs = (self._weights * self._q).sum(axis=-1).ravel().tolist()
        return [
            Motion(time, mean[:m], mean[m:], spread, q, self._any_q)
            for time, mean, spread, q in zip(times, means, spreads, qs, strict=True)
        ]


def positions(motions: Sequence[Motion], counts: Sequence[int], times: Array) -> Array:
    """`Motion.position` at many times, of which each motion has so many in turn."""
    rows = np.array([[own.time, *own.x, *own.velocity] for own in motions]).repeat(counts, axis=0)
    m = len(motions[0].x)
    seconds = times - rows[:, 0]
    if seconds.max() > COAST_SECONDS:
        seconds = np.array([coasted(one) for one in seconds.tolist()])
    places: Array = rows[:, 1 : 1 + m] + seconds[:, None] * rows[:, 1 + m :]
    return places


def coasted(seconds: float) -> float:
    """How many seconds' worth of its velocity a target covers, as that fades."""
    late = seconds / COAST_SECONDS - 1
    return seconds if late <= 0 else COAST_SECONDS * (2 - math.exp(-late))


def _transition(dt: float) -> list[list[float]]:
    """F and Q for one coordinate, each as a row."""
    fading = math.exp(min(1 - dt / COAST_SECONDS, 0))
    return [[1, coasted(dt), 0, fading], [dt**3 / 3, dt**2 / 2, dt**2 / 2, dt]]


@cache
def _blocks(m: int) -> Array:
    """Spreads a 2 × 2 matrix for one coordinate over m of them."""
    return np.array([np.kron(entry.reshape(2, 2), np.eye(m)).ravel() for entry in np.eye(4)])


@cache
def _spread_entries(m: int) -> Integers:
    """Where a flattened covariance has `Motion.spreads`."""
    entries = np.arange(4 * m * m).reshape(2 * m, 2 * m)
    return np.array([[entries[k, k], entries[k, m + k], entries[m + k, m + k]] for k in range(m)])

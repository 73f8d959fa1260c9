"""An interacting multiple model filter (Blom and Bar-Shalom, 1988) over (position, velocity).

Its members are Kalman filters for a nearly constant velocity, which differ in the density q of
their white acceleration. Each is weighted by how well it has predicted the readings.
"""

import math
from collections.abc import Sequence

import numpy as np

from phimesh.engine.core.arrays import Array, dot, outer
from phimesh.engine.core.sets import Constraint

# In m²/s³, from a tag at rest to one on a skater.
ACCELERATIONS = (0.001, 0.03, 0.4, 3.0, 20.0, 200.0)
# A target changes its way of moving about every 20 s.
SWITCHES_PER_SECOND = 0.05
# An outlier is as likely as a good reading that is three standard deviations off.
OUTLIER_ODDS = 0.01
# A velocity is a fair guess for this long after the last reading, and then fades as quickly.
COAST_SECONDS = 1.0
# Even a nimble target has moved in a straight line for this long.
STRAIGHT_SECONDS = 0.1


class ImmFilter:
    def __init__(self, accelerations: Sequence[float], outlier_odds: float = OUTLIER_ODDS) -> None:
        self._q = np.array(accelerations)
        self._odds = outlier_odds
        self._plain_mean_q = float(self._q.mean())

    def start(self, time: float, mean: Array, covariance: Array) -> None:
        members = len(self._q)
        self._m = len(mean) // 2
        self.time = time
        self._means = np.tile(mean, (members, 1))
        self._covariances = np.tile(covariance, (members, 1, 1))
        self._weights = np.full(members, 1 / members)
        self._blocks = np.array(
            [np.kron(e.reshape(2, 2), np.eye(self._m)).ravel() for e in np.eye(4)]
        )
        self.blend()

    def blend(self) -> None:
        """Set `mean` and `covariance` to those of the members' mixture."""
        self._weights /= self._weights.sum()
        self.mean = self._weights @ self._means
        self._about_mean = self._covariances + outer(self._means - self.mean)
        size = len(self.mean)
        self.covariance = (self._weights @ self._about_mean.reshape(-1, size**2)).reshape(
            size, size
        )
        self._mean_q = float(self._weights @ self._q)

    def predict(self, time: float) -> None:
        """Mix the members, and move each on by s ← F s, P ← F P Fᵀ + q Q."""
        dt = time - self.time
        self.time = time
        members = len(self._q)
        switched = -math.expm1(-SWITCHES_PER_SECOND * dt) + 1e-12
        self._weights = (1 - switched) * self._weights + switched / members
        share = (switched / members / self._weights)[:, None]  # of a member, that came from any
        away = self.mean - self._means
        means = self._means + share * away
        share = share[..., None]
        covariances = self._covariances + share * (
            self.covariance - self._covariances + (1 - share) * outer(away)
        )
        fading = math.exp(min(1 - dt / COAST_SECONDS, 0))
        terms = [[1, coasted(dt), 0, fading], [dt**3 / 3, dt**2 / 2, dt**2 / 2, dt]]
        move, noise = np.dot(terms, self._blocks).reshape(2, *self.covariance.shape)
        self._means = means @ move.T
        covariances = move @ covariances @ move.T
        self._covariances = (covariances + covariances.mT) / 2 + self._q[:, None, None] * noise

    def update(
        self, time: float, slope: Array, level: float, variance: float, share: float = 1.0
    ) -> None:
        """Take in slope · x(time) = level, as `share` of an independent reading. Then `blend`.

        A reading from before the filter's time is set against the state carried back, with the
        motion since as further noise. Each member discounts it by its odds of being an outlier.
        """
        back = self.time - time
        row = np.concatenate([slope, -back * slope])
        innovation = level - self._means @ row
        if back > STRAIGHT_SECONDS:
            # It says little of the present velocity, whose error is then noise too (Schmidt, 1966).
            m = self._m
            link = self._covariances[..., :m] @ slope
            spread = link[:, :m] @ slope + back**2 * (self._covariances[:, m:, m:] @ slope @ slope)
        else:
            link = self._covariances @ row
            spread = link @ row
        if back:
            spread += self._q * (abs(back) ** 3 / 3 * slope.dot(slope))
        total = spread + variance
        fit = np.exp(innovation * innovation / (-2 * total)) + 1e-100
        self._weights *= (fit * np.sqrt(variance / total) + self._odds) ** share
        gain = link / (spread + variance / share * (1 + self._odds / fit))[:, None]
        self._means += gain * innovation[:, None]
        self._covariances -= gain[:, :, None] * link[:, None, :]

    def confine(self, omega: Constraint) -> None:
        """Keep each member inside Ω, and not heading through its wall."""
        places = self._means[:, : self._m]
        push = omega.project(places) - places
        if push.any():
            outward = np.minimum(dot(self._means[:, self._m :], push), 0) / (
                dot(push, push) + 1e-300
            )
            self._means += np.concatenate([push, -outward[:, None] * push], axis=1)

    def position(self, time: float) -> Array:
        x: Array = self.mean[: self._m] + coasted(time - self.time) * self.mean[self._m :]
        return x

    def variances(self, time: float) -> list[float]:
        """Of each coordinate of `position`. On so few numbers, lists are quicker than arrays."""
        m = self._m
        dt = abs(time - self.time)
        p = self.covariance.tolist()
        q = self._mean_q + min(SWITCHES_PER_SECOND * dt, 1) * self._plain_mean_q
        return [
            p[k][k] + dt * (2 * p[k][m + k] + dt * (p[m + k][m + k] + q * dt / 3)) for k in range(m)
        ]


def coasted(seconds: float) -> float:
    """How many seconds' worth of its velocity a target covers, as that fades."""
    late = seconds / COAST_SECONDS - 1
    return seconds if late <= 0 else COAST_SECONDS * (2 - math.exp(-late))

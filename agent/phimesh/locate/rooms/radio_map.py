"""What each receiver reads of a tag in each cell, learnt from stays whose places are not known.

The model is log-distance path loss with a loss for each wall and floor (Keenan and Motley, 1990),
a gain for each receiver and a level for each tag. Expectation-maximisation fits it, with each
stay's cell as the hidden variable. A receiver's silence is a reading too faint to hear.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.locate.rooms.plan import Plan
from phimesh.locate.rooms.stays import Stay
from phimesh.locate.tracking.setup import Setup
from phimesh.locate.tracking.site_fit import centroid_sd

# In dB: the error that belongs to a place, which no wait averages out, and one reading's noise.
SHADOW = 3.0
NOISE = 3.5
# In dB: what a pocket or a hand takes from all receivers alike, and how much tags differ.
POCKET = 2.0
TAG = 5.0
# In dB: the prior mean and standard deviation of a wall's loss, and of what a floor adds to that.
WALL = (3.0, 1.0)
FLOOR = (6.0, 4.0)
# Gains are Student's t with these degrees of freedom: one far off is likelier than all a little.
GAIN_FREEDOM = 2.0
# The chance that a receiver misses a tag that is well in range, as when it is unplugged.
DEAF = 0.02
# A silence counts in full from this many missed reports on.
SURE_MISSES = 2.0
ITERATIONS = 8
# The model's errors are alike from stay to stay, so all of them count as this many at most.
INDEPENDENT_STAYS = 8
# Receivers are taken to hear down to the level that this share of the stays' levels is below.
FAINT_SHARE = 0.03
# Walls are sought at this many points of the line from a receiver to a cell.
LINE_POINTS = 32
SHARED = 4


class MapFit(NamedTuple):
    theta: Array
    """The level, the exponent's scale, the losses of a wall and a floor, and each gain."""
    tags: dict[str, float]
    evidence: float = -np.inf


class RadioMap:
    def __init__(self, setup: Setup, plan: Plan) -> None:
        self._plan = plan
        priors = setup.priors
        n = len(setup.sensors)
        self._stated, self._features = _tables(setup, plan)
        self._listens = np.array([name not in setup.relays for name in setup.sensors])
        self._positions = setup.positions
        self._centroid_sd = centroid_sd(setup)
        self._mean = np.array([0, 0, WALL[0], FLOOR[0], *[0] * n])
        sd = [
            priors.common_offset,
            priors.common_scale,
            WALL[1],
            FLOOR[1],
            *[priors.own_offset] * n,
        ]
        self._variance = np.square(sd) + 1e-12
        self.faintest = 0.0
        """About the weakest signal that is heard."""
        self.usual = self._predicted(self._mean)
        """For each cell and receiver: the reading to expect before anything is learnt."""
        self._adopt(MapFit(self._mean, {}))

    def log_likelihood(self, tag: str, stays: Stay) -> Array:
        """Of each stay in each cell. An error that all receivers share is integrated out."""
        predicted = self._map
        common = POCKET**2
        if tag not in self.fit.tags:
            common += TAG**2
        level, weight, silence = self._observed(stays)
        if not self.fit.tags:
            common += self._variance[0]
            self.unheard = np.log(_silent(predicted, level.min(initial=0, where=weight > 0))[0])
        level = level - self.fit.tags.get(tag, 0.0)
        pull = (weight * level).sum(axis=1)[:, None] - weight @ predicted.T
        shared = pull**2 / (weight.sum(axis=1)[:, None] + 1 / common) / 2
        unheard = silence @ self.unheard.T
        near = self._near_loudest(level - self.fit.theta[SHARED:], weight)
        return np.asarray(_gaussian(level, weight, predicted) + shared + unheard + near)

    def learn(self, tags: Sequence[str], stays: Stay) -> None:
        """From the last fit, and afresh with the oddest receiver's gain set free."""
        self.faintest = float(
            np.quantile(stays.level[stays.heard > 0], FAINT_SHARE, method="lower")
        )
        level, weight, _ = self._observed(stays)
        excess = (weight * (level - self._plan.prior @ self._predicted(self._mean))).sum(axis=0)
        heard = weight.any(axis=0)
        excess = np.where(heard, excess / (weight.sum(axis=0) + 1e-12), np.nan)
        plain = self._mean.copy()
        if self._variance[0] > 1:  # the scenario does not state the level
            plain[0] = np.nanmedian(excess)
        freed = plain.copy()
        odd = int(np.nanargmax(abs(excess - plain[0])))
        freed[SHARED + odd] = excess[odd] - plain[0]
        starts = self.fit, MapFit(plain, {}), MapFit(freed, {})
        fits = (self._maximise(start, tags, stays) for start in starts)
        self._adopt(max(fits, key=lambda fit: fit.evidence))

    def _adopt(self, fit: MapFit) -> None:
        self.fit = fit
        self.gains = fit.theta[SHARED:] - np.median(fit.theta[SHARED:])
        self._map = self._predicted(fit.theta)
        self.unheard = np.log(_silent(self._map, self.faintest)[0])
        """For each cell and receiver: the log-likelihood of silence."""

    def _predicted(self, theta: Array) -> Array:
        return self._stated + self._features @ theta[:SHARED] + theta[SHARED:]

    def _observed(self, stays: Stay) -> tuple[Array, Array, Array]:
        """Each receiver's level, that level's precision, and how surely it was silent."""
        level, heard, missed = stays
        # At the edge of its range a receiver reports only the luckier readings.
        lost = missed * (level < self.faintest + NOISE)
        level = level - NOISE * lost / (lost + heard + 1e-12)
        weight = heard / (heard * SHADOW**2 + NOISE**2)
        return level, weight, np.minimum(missed / SURE_MISSES, 1) * (heard == 0) * self._listens

    def _near_loudest(self, level: Array, weight: Array) -> Array:
        """Real rooms stray from the model, but a tag is seldom far from the centroid by power."""
        power = np.where(weight > 0, 10 ** (np.clip(level, -200, 0) / 10), 1e-300)
        centroid = power @ self._positions / power.sum(axis=1)[:, None]
        precision = np.broadcast_to(self._centroid_sd**-2, centroid.shape)
        return _gaussian(centroid, precision, self._plan.cells)

    def _maximise(self, start: MapFit, tags: Sequence[str], stays: Stay) -> MapFit:
        names, whose = np.unique(tags, return_inverse=True)
        level, weight, silence = self._observed(stays)
        frames, n = level.shape
        own = np.eye(len(names))[whose]
        mean = np.concatenate([self._mean, np.zeros(len(names))])
        variance = np.concatenate([self._variance, np.full(len(names), TAG**2)])
        theta = np.concatenate([start.theta, [start.tags.get(name, 0.0) for name in names]])
        gains = slice(SHARED, SHARED + n)
        temper = min(INDEPENDENT_STAYS / frames, 1)
        rows = np.zeros((frames, n, len(theta)))
        rows[..., gains] = np.eye(n)
        rows[..., gains.stop :] = own[:, None]
        for step in range(ITERATIONS + 1):
            predicted = self._predicted(theta[: gains.stop])
            readings = level - (own @ theta[gains.stop :])[:, None]
            chance, slope = _silent(predicted, self.faintest)
            scores = _gaussian(readings, weight, predicted) + silence @ np.log(chance).T
            scores += self._near_loudest(readings - theta[gains], weight)
            cells, evidence = posterior(scores, self._plan.prior)
            squares = (theta - mean) ** 2 / variance
            if step == ITERATIONS:
                break
            # One step of Gauss-Newton on the expected log-likelihood.
            pulls = cells.T @ (weight * readings) - (cells.T @ weight) * predicted
            pulls += (cells.T @ silence) * slope
            by_stay = weight * (readings - cells @ predicted) + silence * (cells @ slope)
            shared = np.tensordot(pulls, self._features, 2)
            gradient = np.concatenate([shared, pulls.sum(axis=0), by_stay.sum(axis=1) @ own])
            rows[..., :SHARED] = np.tensordot(cells, self._features, 1)
            flat = rows.reshape(frames * n, -1)
            curvature = weight + silence * (cells @ slope**2)
            precision = 1 / variance
            precision[gains] *= (GAIN_FREEDOM + 1) / (GAIN_FREEDOM + squares[gains])
            information = temper * (flat.T * curvature.ravel()) @ flat + np.diag(precision)
            theta = theta + np.linalg.solve(
                information, temper * gradient - precision * (theta - mean)
            )
        squares[gains] = (GAIN_FREEDOM + 1) * np.log1p(squares[gains] / GAIN_FREEDOM)
        levels = dict(zip(names.tolist(), theta[gains.stop :].tolist(), strict=True))
        return MapFit(
            theta[: gains.stop], levels, float(temper * evidence.sum() - squares.sum() / 2)
        )


def posterior(log_likelihood: Array, prior: Array) -> tuple[Array, Array]:
    """Each cell's probability, and the logarithm of the evidence."""
    best = log_likelihood.max(axis=-1, keepdims=True)
    joint = prior * np.exp(np.maximum(log_likelihood - best, -100))
    total = joint.sum(axis=-1, keepdims=True)
    return joint / total, np.log(total) + best


def _silent(predicted: Array, faintest: float) -> tuple[Array, Array]:
    """The chance of silence, and its logarithm's slope. A logistic stands for the normal."""
    scale = np.hypot(SHADOW, POCKET) / 1.7
    below = (1 - np.tanh((predicted - faintest + NOISE) / scale / 2)) / 2
    chance = DEAF + (1 - DEAF) * below
    return chance, (DEAF - 1) * below * (1 - below) / scale / chance


def _gaussian(level: Array, weight: Array, predicted: Array) -> Array:
    """−½ Σ weight · (level − predicted)² over the receivers, for each stay and cell."""
    squares = (weight * level**2).sum(axis=1)[:, None] + weight @ (predicted**2).T
    result: Array = (weight * level) @ predicted.T - squares / 2
    return result


@lru_cache(maxsize=1)  # the nodes of one process have the same
def _tables(setup: Setup, plan: Plan) -> tuple[Array, Array]:
    """For each cell and receiver: the reading that the scenario implies, and its slopes in θ."""
    assert setup.model is not None and setup.positions is not None
    cells = plan.cells
    n = len(setup.sensors)
    stated = setup.model(np.arange(n), cells[:, None], np.zeros(n))[0]
    walls, floors = np.zeros((2, *stated.shape))
    for k, receiver in enumerate(setup.positions):
        line = [
            plan.locate(receiver + s * (cells - receiver))
            for s in np.linspace(0.02, 1, LINE_POINTS)
        ]
        passed = np.zeros((len(cells), len(plan.zones) + 1), bool)
        passed[np.arange(len(cells)), line] = True
        # The gap between two zones is their one wall, and no third room.
        outdoors = np.maximum(line[0], line[-1]) == len(plan.zones)
        walls[:, k] = passed[:, :-1].sum(axis=1) + outdoors - 1
        if len(receiver) == 3:
            storeys = plan.storeys[1:].searchsorted([receiver[2], *cells[:, 2]], "right")
            floors[:, k] = abs(storeys[1:] - storeys[0])
    features = np.ones_like(stated), stated - setup.priors.pivot, -walls, -floors
    return stated, np.stack(features, axis=-1)

"""Drawn plants, in odd units, that score what was really applied to them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.signal import lfilter

import phimesh
from phimesh.engine.core.arrays import Array

LONGEST = 20_000
SAMPLES = 10
Costs = Callable[[int, Array], Array]
"""Each node's cost in a round, once the plant has settled, and with no noise."""


@dataclass(eq=False)
class Rig:
    costs: Costs
    lower: Array
    upper: Array
    safe: Array
    noise: Array
    """For each round and node."""
    lag: float = 0.0
    """How much of the last round's state is left."""
    whole: bool = False
    moves: bool = True
    seed: int = 0
    cost_unit: float = 1.0
    setting_unit: float = 1.0
    applied: list[Array] = field(default_factory=list)
    _totals: list[float] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._state = self.safe
        self._alone = cache(lambda t: float(self.costs(t, self.safe).sum()))
        self._least = cache(self._search)

    def scenario(self, rounds: int, slew: float | None = None, **keys: Any) -> phimesh.Scenario:
        nodes = self.noise.shape[1]
        shares = np.array_split(np.arange(len(self.safe)) + 1, nodes)
        problem = {
            "kind": "plant",
            "plant": self.measure,
            "dimension": len(self.safe),
            "owns": {str(k + 1): share.tolist() for k, share in enumerate(shares)},
            "safe": (self.safe * self.setting_unit).tolist(),
            "whole": self.whole,
        }
        if slew is not None:
            problem["slew"] = slew * self.setting_unit
        lower, upper = (np.array([self.lower, self.upper]) * self.setting_unit).tolist()
        common = {
            "seed": self.seed,
            "rounds": rounds,
            "problem": problem,
            "constraint": {"kind": "box", "lower": lower, "upper": upper},
            "network": {"nodes": nodes, "topology": "exponential"},
        }
        return phimesh.Scenario(common | keys)

    def measure(self, t: int, x: Array) -> Array:
        """Round 0 starts it anew."""
        settings = x / self.setting_unit
        if t == 0:
            self.applied = []
            self._totals = []
            self._state = settings
        assert t == len(self.applied), "a plant is measured once a round, in order"
        settled = self.costs(t, settings)
        self.applied.append(settings)
        self._totals.append(float(settled.sum()))
        self._state = self.lag * self._state + (1 - self.lag) * settings
        felt = self.costs(t, self._state) if self.lag else settled
        readings: Array = self.cost_unit * (felt + self.noise[t])
        return readings

    def gain(self, first: int, last: int) -> float:
        """The share that was won of what the best settings would have won over `safe`."""
        alone = np.mean([self._alone(t if self.moves else 0) for t in range(first, last)])
        samples = first + (np.arange(SAMPLES) + 0.5) * (last - first) / SAMPLES
        possible = np.mean([self.possible(int(t)) for t in samples])
        return float((alone - np.mean(self._totals[first:last])) / possible)

    def possible(self, t: int) -> float:
        t = t if self.moves else 0
        return self._alone(t) - self._least(t)

    def _search(self, t: int) -> float:
        span = self.upper - self.lower

        def total(shares: Array) -> float:
            return float(self.costs(t, self.lower + shares * span).sum())

        starts = (self.safe - self.lower) / span, *np.outer([0.15, 0.85], np.ones(len(span)))
        return min(float(minimize(total, u, bounds=[(0, 1)] * len(u)).fun) for u in starts)


def _lingering(draws: np.random.Generator, memory: float, *shape: int) -> Array:
    """Noise of size 1, of which `memory` lasts into the next round."""
    fresh = draws.normal(size=(LONGEST, *shape))
    return np.asarray(lfilter([np.sqrt(1 - memory**2)], [1, -memory], fresh, axis=0))


def wakes(draws: np.random.Generator) -> Rig:
    """Three rows of three turbines, in a veering wind with gusts. Settings are degrees of yaw."""
    downwind = np.repeat([0.0, 5, 10], 3)
    sideways = np.tile([0.0, 3, 6], 3) + draws.normal(0, 0.1, 9)
    veer = draws.choice([-1, 1]) * draws.uniform(0.025, 0.045)
    phase = draws.uniform(0, 6)
    gusts = _lingering(draws, 0.95)
    gap = np.maximum(np.subtract.outer(downwind, downwind), 0)
    offset = np.subtract.outer(sideways, sideways)
    spread = 0.35 + 0.02 * gap
    depth = np.where(gap > 0, 0.085 / spread**2, 0)

    def costs(t: int, degrees: Array) -> Array:
        sine = np.sin(np.radians(degrees))
        cosine = np.cos(np.radians(degrees))
        wind = veer + 0.015 * np.sin(t / 700 + phase)
        miss = offset - gap * (wind + 0.2 * sine * cosine**2 / (1 + 0.05 * gap))
        slowing = np.linalg.norm(depth * cosine * np.exp(-0.5 * (miss / spread) ** 2), axis=1)
        return np.asarray(-((1 - slowing) ** 3) * cosine**1.88)

    straight = np.zeros(9)
    noise = 0.05 * np.outer(gusts, costs(0, straight)) + draws.normal(0, 0.01, (LONGEST, 9))
    return Rig(costs, straight - 30, straight + 30, straight, noise)


def feeder(draws: np.random.Generator) -> Rig:
    """Twelve inverters on a line, whose reactive power moves every voltage, as the sun does."""
    to_substation = 1.2e-3 * np.cumsum(draws.uniform(0.5, 1.5, 12))
    shared_line = np.minimum.outer(to_substation, to_substation)
    panels = draws.uniform(0.3, 1, 12)
    phase = draws.uniform(0, 6)

    def costs(t: int, reactive: Array) -> Array:
        rise = shared_line @ (reactive + panels * (0.7 + 0.3 * np.sin(t / 600 + phase)))
        return np.asarray((rise / 0.05) ** 2 + 0.1 * reactive**2)

    return Rig(costs, -np.ones(12), np.ones(12), np.zeros(12), draws.normal(0, 0.01, (LONGEST, 12)))


def lamps(draws: np.random.Generator, side: int = 4) -> Rig:
    """A square of lamps with 255 levels, over desks that want their own light, beside a window."""
    n = side**2
    places = np.argwhere(np.ones((side, side))) + draws.normal(0, 0.1, (n, 2))
    lux_at_full = 450 / (1 + np.square(places[:, None] - places).sum(axis=-1)) ** 2
    wanted = draws.choice([300, 500, 500, 750], n)
    daylight = 300 * np.exp(-places[:, 0] / 1.5)
    phase = draws.uniform(0, 6)
    full = np.full(n, 254.0)

    def costs(t: int, levels: Array) -> Array:
        lux = lux_at_full @ (levels / full) + daylight * (1 + np.sin(t / 800 + phase))
        return np.asarray(((lux - wanted) / 300) ** 2 + 0.5 * levels / full)

    return Rig(costs, np.zeros(n), full, full, draws.normal(0, 0.02, (LONGEST, n)), whole=True)


def valves(draws: np.random.Generator) -> Rig:
    """Eight valves on one pump. Their flows lag."""
    bores = draws.uniform(0.5, 2, 8)
    wanted = draws.uniform(0.2, 0.5, 8)

    def costs(t: int, openings: Array) -> Array:
        areas = bores * openings**1.5
        flows = areas / np.hypot(1, areas.sum() / 6)
        return np.asarray((flows / wanted - 1) ** 2)

    noise = 0.01 * _lingering(draws, 0.7, 8)
    return Rig(costs, np.full(8, 0.05), np.ones(8), np.full(8, 0.5), noise, lag=0.5, moves=False)


def pairs(draws: np.random.Generator) -> Rig:
    """Six nodes with two settings each, of unequal weight. The optimum leaps in round 2,000."""
    mixing = np.eye(12) + 0.25 * draws.normal(size=(12, 12))
    weights = 30 ** draws.uniform(-0.5, 0, 12)
    before, after = draws.uniform(-0.7, 0.7, (2, 12))

    def costs(t: int, x: Array) -> Array:
        errors = mixing @ (weights * (x - (before if t < 2000 else after)))
        return np.asarray(100 + np.square(errors).reshape(6, 2).sum(axis=1))

    return Rig(costs, -np.ones(12), np.ones(12), np.zeros(12), draws.normal(0, 0.002, (LONGEST, 6)))


def hall(draws: np.random.Generator) -> Rig:
    """A hundred lamps."""
    return lamps(draws, 10)


KINDS: dict[str, Callable[[np.random.Generator], Rig]] = {
    kind.__name__: kind for kind in (wakes, feeder, lamps, valves, pairs, hall)
}


def draw(kind: str, seed: int) -> Rig:
    draws = np.random.default_rng([list(KINDS).index(kind), seed])
    rig = KINDS[kind](draws)
    rig.seed = seed
    rig.cost_unit = 10 ** draws.uniform(-6, 6)
    rig.setting_unit = 1.0 if rig.whole else 10 ** draws.uniform(-2, 2)
    return rig

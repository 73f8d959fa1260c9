"""Sums of costs in units that nobody has tuned for, each with its known optimum."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import lsq_linear

import phimesh
from phimesh.engine.core.arrays import Array

NODES = 8
ROUNDS = 4000
HALF_WIDTH = 10.0
# Each kind's number of coordinates, and what makes it hard.
KINDS = {
    "bowl": (3, "A round bowl"),
    "mixed": (3, "Ranges that differ 10,000 times"),
    "narrow": (10, "A slanted valley, with curvatures that differ 1,000 times"),
    "curved": (4, "Rosenbrock's curved valley"),
    "kinks": (5, "A sum of absolute values"),
    "smooth": (20, "A smooth cost that is far from quadratic"),
    "wall": (5, "An optimum on the wall of the box"),
    "open": (6, "No bounds"),
    "noisy": (3, "Noise in every value"),
    "drift": (3, "An optimum that drifts"),
    "jumps": (3, "An optimum that leaps every 1,000 rounds"),
}


@dataclass(frozen=True)
class BlackBox:
    """`costs(t, u)` has each node's cost. u is x over `unit`, in which the box is ±10."""

    kind: str
    seed: int
    costs: Callable[[int, Array], Array]
    optimum: Callable[[int], Array]
    unit: Array
    worth: float

    def cost(self, node: str, t: int, x: Array) -> float:
        return float(self.worth * self.costs(t, x / self.unit)[int(node) - 1])

    def scenario(self, method: str = "trust-region", **keys: Any) -> phimesh.Scenario:
        noise = 0.1 * self.worth if self.kind == "noisy" else 0.0
        problem = {"cost": self.cost, "dimension": len(self.unit), "query_noise": noise}
        box = {"kind": "box", "lower": -HALF_WIDTH * self.unit, "upper": HALF_WIDTH * self.unit}
        usual = {
            "seed": self.seed,
            "rounds": ROUNDS,
            "problem": {"kind": "python", **problem},
            "constraint": {"kind": "none"} if self.kind == "open" else box,
            "network": {"nodes": NODES, "topology": "exponential"},
            "method": {"name": method},
        }
        return phimesh.Scenario(usual | keys)

    def errors(self, result: phimesh.Result) -> Array:
        """The farthest node's distance from the optimum, in each round."""
        optima = np.array([self.optimum(t) for t in result.rounds.tolist()])
        distances = np.linalg.norm(result.x / self.unit - optima[:, None], axis=-1)
        return np.asarray(np.nanmax(distances, axis=1))


def draw(kind: str, seed: int) -> BlackBox:
    rng = np.random.default_rng([seed, *kind.encode()])
    m = KINDS[kind][0]
    worth = 10 ** rng.uniform(-6, 6)
    unit = np.full(m, 10 ** rng.uniform(-2, 2))
    unit *= np.geomspace(0.01, 100, m) if kind == "mixed" else 1
    best = rng.uniform(-3, 3, m) * (6 if kind in ("wall", "open") else 1)
    shape = _SHAPES.get(kind, _round)(rng, m)
    # Each node pulls its own way, and only the sum of the pulls is 0.
    pulls = rng.normal(size=(NODES, m))
    pulls -= pulls.mean(axis=0)

    def centre(t: int) -> Array:
        if kind == "drift":
            return np.asarray(best + 2 * np.cos(t / np.array([280, 350, 450])))
        return best + (4.0 * (t // 1000 % 2) if kind == "jumps" else 0.0)

    def costs(t: int, u: Array) -> Array:
        return shape(u - centre(t)) + pulls @ u

    if kind != "wall":
        return BlackBox(kind, seed, costs, centre, unit, worth)
    rows = rng.normal(size=(NODES, m))
    inside = lsq_linear(rows, rows @ best, (-HALF_WIDTH, HALF_WIDTH), method="bvls").x
    return BlackBox(
        kind, seed, lambda t, u: (rows @ (u - best)) ** 2, lambda t: inside, unit, worth
    )


Shape = Callable[[Array], Array]
"""Each node's cost at an offset from the optimum."""


def _round(rng: np.random.Generator, m: int) -> Shape:
    weights = rng.uniform(0.25, 0.75, NODES)
    return lambda away: weights * (away @ away)


def _rows(loss: Shape, condition: float = 1.0) -> Callable[[np.random.Generator, int], Shape]:
    def make(rng: np.random.Generator, m: int) -> Shape:
        turn = np.linalg.qr(rng.normal(size=(m, m)))[0]
        rows = rng.normal(size=(NODES, 5, m)) * np.geomspace(1, condition**-0.5, m) @ turn
        return lambda away: np.asarray(loss(rows @ away).sum(axis=1))

    return make


def _rosenbrock(rng: np.random.Generator, m: int) -> Shape:
    weights = rng.uniform(0.5, 1.5, NODES)

    def shape(away: Array) -> Array:
        z = 1 + away / 4
        return weights * float(100 * ((z[1:] - z[:-1] ** 2) ** 2).sum() + ((1 - z[:-1]) ** 2).sum())

    return shape


_SHAPES = {
    "narrow": _rows(np.square, 1e3),
    "open": _rows(np.square),
    "kinks": _rows(np.abs),
    "smooth": _rows(lambda r: np.logaddexp(r, -r)),
    "curved": _rosenbrock,
}

"""Other sets, shared limits and noisy values on the eight nodes of `centres`, with their optima."""

from typing import Any, NamedTuple

import numpy as np

import phimesh
from phimesh.engine.core.arrays import Array
from tests import centres

FREE = np.mean([centres.HOMES[str(k)] for k in range(1, 9)], axis=0)
LIMITED = np.array([1.414, 0.982])  # where both of `limits` are met exactly


def limits(node: str, t: int, x: Array, scale: Any = 1.0, slack: float = 0.0) -> Array:
    k = int(node)
    line = 2 + np.cos(k) - (1 + np.sin(k) / 2) * x[0] - k % 2 * x[1]
    parts: Array = np.multiply(scale, [line - slack, x[0] ** 2 / 4 - 0.5 - slack])
    return parts


def lopsided(node: str, t: int, x: Array) -> list[float]:
    """x₁ + x₂ ≤ −2, with a large constant at one node that the others' constants cancel."""
    return [x[0] + x[1] + 2 + (70 if node == "3" else -10)]


def onto_half_plane(x: Array) -> Array:
    """x₁ + x₂ ≤ −2"""
    nearest: Array = x - max(x[0] + x[1] + 2, 0) / 2
    return nearest


class Case(NamedTuple):
    keys: dict[str, Any]
    optimum: Array
    worst: float = 0.3
    bias: float = 0.15

    def measure(self, **keys: Any) -> tuple[float, float]:
        """Over the last tenth: the farthest node's distance, and that of the nodes' mean."""
        x = phimesh.simulate(centres.scenario().having(self.keys | keys)).x
        away = x[-len(x) // 10 :] - self.optimum
        worst = np.linalg.norm(away, axis=2).max(axis=1).mean()
        return float(worst), float(np.linalg.norm(away.mean(axis=(0, 1))))


def _shared(function: Any = limits, **options: Any) -> dict[str, Any]:
    return {
        "method.name": "primal-dual",
        "problem.inequality": function,
        "problem.options": options,
    }


def _noisy(estimator: str) -> dict[str, Any]:
    method = {"estimator": estimator, "smoothing": 1.0, "shrink": 0.2, "step": 0.1}
    return {"problem.query_noise": 0.1, "method": method}


SETS = {
    "`none`": Case({"constraint": {"kind": "none"}}, FREE),
    "`simplex`": Case({"constraint": {"kind": "simplex"}}, FREE + (1 - FREE.sum()) / 2),
    "`l1`, centre (4, 0), radius 2": Case(
        {"constraint": {"kind": "l1", "center": [4, 0], "radius": 2}}, np.array([2.0, 0.0])
    ),
    "`python`, a half-plane": Case(
        {"constraint": {"kind": "python", "project": onto_half_plane}}, onto_half_plane(FREE)
    ),
}
LIMITS = {
    "Two limits that both bind": Case(_shared(), LIMITED),
    "The same at 30% loss": Case(
        _shared() | {"faults": [{"kind": "loss", "probability": 0.3}]}, LIMITED, 0.45
    ),
    "The same, 100 times larger": Case(_shared(scale=100), LIMITED),
    "The same, 100 times smaller": Case(_shared(scale=0.01), LIMITED),
    "Limits that do not bind": Case(_shared(slack=5), FREE),
    "One node holds a large constant": Case(_shared(lopsided), onto_half_plane(FREE)),
}
NOISE = {
    "`central`": Case(_noisy("central"), FREE, 0.3, 0.3),
    "`residual`": Case(_noisy("residual"), FREE, 0.35, 0.3),
    "`one-point`": Case(_noisy("one-point"), FREE, 0.5, 0.3),
}
LINKS = {
    "`mixing.resolution` 0.01": Case({"mixing.resolution": 0.01}, FREE, 0.35),
    "A `noise` fault with `sd` 0.05": Case({"faults": [{"kind": "noise", "sd": 0.05}]}, FREE, 0.5),
}
LOUD_LINKS = Case({"faults": [{"kind": "noise", "sd": 0.5}]}, FREE)
SWAMPED = Case({"problem.query_noise": 0.1}, FREE)

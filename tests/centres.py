"""Eight nodes whose minimisers lie far apart, so that any bias in the mixing shows as an error."""

from typing import Any

import numpy as np

import phimesh
from phimesh.engine.core.arrays import Array

GRAPHS = [
    [[1, 2], [2, 3], [3, 4], [4, 5], [5, 6], [6, 7], [7, 8], [8, 1], [4, 1], [6, 1]],
    [[1, 3], [2, 4], [3, 5], [4, 6], [5, 7], [6, 8], [7, 1], [8, 2], [7, 2]],
]
HOMES = {str(k): np.array([5 * np.sin(1.7 * k), 5 * np.cos(2.9 * k)]) for k in range(64)}

HALVES = [[1, 2, 3, 4], [5, 6, 7, 8]]
# Faults, and the mean of `worst` under them, as docs/faults.md has it.
CASES: dict[str, tuple[list[dict[str, Any]], float]] = {
    "no faults": ([], 0.20),
    "30% loss": ([{"kind": "loss", "probability": 0.3}], 0.25),
    "50% loss": ([{"kind": "loss", "probability": 0.5}], 0.32),
    "a dead node": ([{"kind": "crash", "nodes": [3], "start": 1000}], 0.25),
    "a dead link": ([{"kind": "loss", "probability": 1, "links": [[3, 4]], "start": 1000}], 0.30),
    "a partition": ([{"kind": "partition", "groups": HALVES, "start": 3000, "stop": 4000}], 0.19),
    "all at once": (
        [
            {"kind": "loss", "probability": 0.2, "burst": 5},
            {"kind": "delay", "rounds": 1, "jitter": 3},
            {"kind": "duplicate", "probability": 0.2},
            {"kind": "crash", "nodes": [2], "start": 500, "stop": 900},
            {"kind": "crash", "nodes": [6, 7], "start": 2000, "stop": 2100},
        ],
        0.42,
    ),
}


def cost(node: str, t: int, x: Array) -> float:
    away = x - HOMES[node]
    return float(away @ away / 2)


def scenario(**keys: Any) -> phimesh.Scenario:
    return phimesh.Scenario(
        {
            "rounds": 6000,
            "problem": {"kind": "python", "cost": cost, "dimension": 2},
            "constraint": {"kind": "box", "lower": -10, "upper": 10},
            "network": {"nodes": 8, "graphs": GRAPHS},
            **keys,
        }
    )


def costs(node: str, t: int, x: Array) -> Array:
    away = x - HOMES[node]
    return np.asarray((away * away).sum(axis=1) / 2)


def simulate(**keys: Any) -> phimesh.Result:
    """With the cost on arrays, which is quicker."""
    problem = {"kind": "python", "cost": costs, "dimension": 2, "batched": True, "objective": False}
    return phimesh.simulate(scenario(problem=problem, **keys))


def worst_and_bias(result: phimesh.Result) -> tuple[float, float]:
    """Over the last tenth, against the mean of the live nodes' homes."""
    x = result.x[-len(result.x) // 10 :]
    live = ~np.isnan(x[-1, :, 0])
    optimum = np.mean([HOMES[node] for node in np.array(result.nodes)[live]], axis=0)
    away = x[:, live] - optimum
    return np.linalg.norm(away, axis=2).max(axis=1).mean(), float(
        np.linalg.norm(away.mean(axis=(0, 1)))
    )

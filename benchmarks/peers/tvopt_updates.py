"""Node updates a second of tvopt's dpgm, at the size of `sparse`, in the peers' environment."""

import time

import numpy as np
from tvopt import costs, distributed_solvers, networks, sets

NODES = 40
M = 8
MEASUREMENTS = 3
ROUNDS = 1000
# About as long as the run that it is compared with, so that both meet a shared machine's swings.
SECONDS = 15


def updates_per_second(adjacency: np.ndarray) -> float:
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((NODES, MEASUREMENTS, M))
    problem = {
        "f": costs.SeparableCost([costs.Quadratic(c.T @ c, c.T[:, :1]) for c in rows]),
        "g": costs.SeparableCost([costs.Indicator(sets.Box(-2, 2, M)) for _ in rows]),
        "network": networks.Network(adjacency),
    }
    started = time.perf_counter()
    trials = 0
    while time.perf_counter() - started < SECONDS:
        distributed_solvers.dpgm(problem, 0.01, num_iter=ROUNDS)
        trials += 1
    return trials * NODES * ROUNDS / (time.perf_counter() - started)


if __name__ == "__main__":
    print(
        *(
            updates_per_second(graph(NODES))
            for graph in (networks.complete_graph, networks.circle_graph)
        )
    )

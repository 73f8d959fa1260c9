"""The table in docs/black-box.md: `python -m benchmarks.black_box [FIRST_SEED [SEEDS]]`."""

import logging
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from statistics import geometric_mean

import cma
import numpy as np
from scipy.optimize import minimize

import phimesh
from benchmarks.black_boxes import HALF_WIDTH, KINDS, ROUNDS, BlackBox, draw
from phimesh.engine.core.arrays import Array
from phimesh.lab.api import simulate_until
from phimesh.lab.sim.driver import Simulation

NEAR = 0.1
MOST_VALUES = 30_000
# The central peers are for costs that stand still, and have a box and no noise.
NOT_COMPARED = ("open", "noisy", "drift", "jumps")
FAULTS = [
    {"kind": "loss", "probability": 0.3},
    {"kind": "crash", "nodes": [3], "start": 1000, "stop": 1500},
]


class _Near(Exception):
    """A peer has come near enough."""


def _cma(total: Callable[[Array], float], box: BlackBox) -> None:
    """It is told each coordinate's range, and begins with a quarter of it."""
    options = {"bounds": [-HALF_WIDTH, HALF_WIDTH], "seed": box.seed, "verbose": -9}
    options |= dict.fromkeys(("tolfun", "tolfunhist"), 0)
    strategy = cma.CMAEvolutionStrategy(np.zeros(len(box.unit)), HALF_WIDTH / 2, options)
    while not strategy.stop():
        points = strategy.ask()
        strategy.tell(points, [total(point) for point in points])


def _cobyqa(total: Callable[[Array], float], box: BlackBox) -> None:
    m = len(box.unit)
    options = {"initial_tr_radius": 0.3 * HALF_WIDTH, "maxfev": MOST_VALUES}
    minimize(
        total, np.zeros(m), method="COBYQA", bounds=[(-HALF_WIDTH, HALF_WIDTH)] * m, options=options
    )  # type: ignore[call-overload]


def peer_values(peer: Callable[..., None], box: BlackBox) -> float:
    """Values of the whole sum, until one is asked for near the optimum."""
    count = 0

    def total(u: Array) -> float:
        nonlocal count
        if np.linalg.norm(u - box.optimum(0)) < NEAR or (count := count + 1) >= MOST_VALUES:
            raise _Near
        return float(box.costs(0, u).sum())

    try:
        peer(total, box)
    except _Near:
        return count
    return np.inf


def own_values(box: BlackBox) -> float:
    """Values of one node's cost, until all nodes are near the optimum."""

    def is_near(simulation: Simulation) -> bool:
        x = np.array([runner.node.method.x for runner in simulation.runners.values()])
        return bool(np.linalg.norm(x / box.unit - box.optimum(0), axis=1).max() < NEAR)

    result = simulate_until(box.scenario(), is_near)
    if result.summary["rounds"] == ROUNDS:
        return np.inf
    return float(np.mean([node["queries"] for node in result.summary["nodes"].values()]))


def values(kind: str, seed: int) -> list[float]:
    """Ours, CMA-ES's and COBYQA's."""
    box = draw(kind, seed)
    return [own_values(box), peer_values(_cma, box), peer_values(_cobyqa, box)]


def error(kind: str, seed: int, faults: Sequence[object] = ()) -> float:
    box = draw(kind, seed)
    errors = box.errors(phimesh.simulate(box.scenario(faults=list(faults))))
    return float(errors[ROUNDS // 2 :].mean())


def measure(kind: str, seed: int) -> list[float]:
    logging.getLogger("phimesh").setLevel(logging.ERROR)
    row = [error(kind, seed), error(kind, seed, FAULTS)]
    return row if kind in NOT_COMPARED else row + values(kind, seed)


def main(first: int = 1, seeds: int = 3) -> None:
    print("| Cost | m | Error | With faults | Values | CMA-ES | COBYQA |\n" + "|---" * 7 + "|")
    ratios = []
    with ProcessPoolExecutor() as pool:
        runs = {k: [pool.submit(measure, k, first + s) for s in range(seeds)] for k in KINDS}
        for kind, futures in runs.items():
            sound, faulty, *asked = np.median([future.result() for future in futures], axis=0)
            counts = [f"{count:,.0f}" for count in asked] or ["", "", ""]
            cells = KINDS[kind][1], KINDS[kind][0], f"{sound:.1g}", f"{faulty:.1g}", *counts
            print(f"| {' | '.join(map(str, cells))} |", flush=True)
            if asked:
                ratios.append(asked[0] / np.array(asked[1:]))
    for peer, column in zip(("CMA-ES", "COBYQA"), np.transpose(ratios), strict=True):
        solved = column[column > 0]
        print(
            f"{geometric_mean(solved):.2f} times {peer}, on the {len(solved)} kinds that it solves"
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

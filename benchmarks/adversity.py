"""The tables on liars and moving graphs in docs/faults.md: `python -m benchmarks.adversity`."""

import sys
from typing import Any

import numpy as np

import phimesh
from phimesh.engine.core.arrays import Array

LOSS = {"kind": "loss", "probability": 0.2}
LIES: dict[str, dict[str, Any]] = {
    "`target` at (9, −9)": {"mode": "target", "point": [9, -9]},
    "`push` by 5": {"mode": "push", "size": 5},
    "`subtle`": {"mode": "subtle"},
}


def homes(spread: float = 5.0) -> Array:
    k = np.arange(1, 13)
    return np.asarray(spread * np.column_stack([np.sin(1.7 * k), np.cos(2.9 * k)]))


def error(nodes: int, honest: int, spread: float = 5.0, **keys: Any) -> float:
    """The farthest honest node's distance from their optimum, over the last tenth."""
    centres = homes(spread)

    def cost(node: str, t: int, x: Array) -> float:
        away = x - centres[int(node) - 1]
        return float(away @ away / 2)

    usual = {
        "rounds": 6000,
        "problem": {"kind": "python", "cost": cost, "dimension": 2},
        "constraint": {"kind": "box", "lower": -10, "upper": 10},
    }
    keys["network"] = {"nodes": nodes, **keys.get("network", {"topology": "complete"})}
    x = phimesh.simulate(phimesh.Scenario(usual | keys)).x
    away = x[-len(x) // 10 :, :honest] - centres[:honest].mean(axis=0)
    return float(np.linalg.norm(away, axis=2).max(axis=1).mean())


def with_liars(
    lie: dict[str, Any], kind: str = "trimmed", close: bool = False, **keys: Any
) -> float:
    faults = [{"kind": "lie", "nodes": [11, 12], **lie}] if lie else []
    if close:
        faults.append(LOSS)
    mixing = {"kind": kind, "tolerate": 2}
    return error(12, 10 if lie else 12, 0.5 if close else 5, faults=faults, mixing=mixing, **keys)


def gossip(t: int) -> list[tuple[int, int]]:
    """Each of eight nodes sends to one other, and later nodes are chosen more often."""
    draws = np.random.default_rng(t).random(8)
    places = np.searchsorted(np.cumsum(np.arange(1, 8)) / 28, draws)
    return [(k + 1, int(place + (place >= k)) + 1) for k, place in enumerate(places)]


RING = [[1, 2], [2, 3], [3, 4], [4, 1]]
WAYPOINTS = {"topology": "radio", "range": 0.6, "positions": "waypoints", "speed": 0.5}
NETWORKS: dict[str, tuple[int, dict[str, Any], float]] = {
    "A ring of four, at 10% loss": (4, {"graphs": [RING]}, 0.1),
    "The same ring, listed 1,000 times": (4, {"graphs": [RING] * 1000}, 0.1),
    "Eight nodes that each send to one other, drawn anew each round": (8, {"graphs": gossip}, 0),
    "The same at 20% loss": (8, {"graphs": gossip}, 0.2),
    "Eight on `waypoints`, with range 0.6 and speed 0.5, at 20% loss": (8, WAYPOINTS, 0.2),
}


def on_network(name: str, **keys: Any) -> float:
    nodes, network, loss = NETWORKS[name]
    faults = [LOSS | {"probability": loss}] if loss else []
    return error(nodes, nodes, network=network, faults=faults, **keys)


def main(seed: int = 1) -> None:
    print("| Lie | Robust | Trimmed | Trimmed, optima close together |\n|---|---|---|---|")
    for name, lie in {"None": {}, **LIES}.items():
        cases = ("robust", False), ("trimmed", False), ("trimmed", True)
        cells = (f"{with_liars(lie, *case, seed=seed):.2f}" for case in cases)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    print("\n| Network | Worst |\n|---|---|")
    for name in NETWORKS:
        print(f"| {name} | {on_network(name, seed=seed):.2f} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

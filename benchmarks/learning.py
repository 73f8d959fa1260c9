"""The table for many coordinates in docs/black-box.md: `python -m benchmarks.learning [SEED]`."""

import logging
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

import phimesh
from phimesh.engine.core.arrays import Array, Integers
from phimesh.lab.api import simulate_until
from phimesh.lab.sim.driver import Simulation

NODES = 5
SAMPLES = 500
CAUSES = 10
RIDGE = 0.01
# The part of the possible decrease that may be missing.
LEFT = 0.01
# Features and classes.
SIZES = (20, 3), (25, 4), (50, 6), (65, 10), (100, 10)


class Classifier:
    """Softmax regression on features that share a few causes. A node sees few of the classes."""

    def __init__(self, features: int, classes: int, seed: int) -> None:
        rng = np.random.default_rng([seed, features, classes])
        self.dimension = features * classes
        self._labels = np.sort(rng.integers(classes, size=SAMPLES))
        causes = rng.normal(size=(classes, CAUSES))[self._labels]
        causes += rng.normal(0, 1.5, causes.shape)
        self._samples = causes @ rng.normal(0, 0.07, (CAUSES, features))
        self._samples += rng.normal(0.5, 0.1, self._samples.shape)
        self._rows = np.array_split(np.arange(SAMPLES), NODES)
        self.at_start = self.total(np.zeros(self.dimension))
        self.least = self._least()

    def _logs(self, w: Array, rows: Integers | slice) -> Array:
        """Of each class's probability."""
        scores = self._samples[rows] @ w.reshape(self._samples.shape[1], -1)
        scores -= scores.max(axis=1, keepdims=True)
        return np.asarray(scores - np.log(np.exp(scores).sum(axis=1, keepdims=True)))

    def _loss(self, w: Array, rows: Integers | slice) -> float:
        logs = self._logs(w, rows)
        return float(RIDGE * w @ w / 2 - logs[np.arange(len(logs)), self._labels[rows]].mean())

    def total(self, w: Array) -> float:
        return NODES * self._loss(w, slice(None))

    def _least(self) -> float:
        def gradient(w: Array) -> Array:
            misses = np.exp(self._logs(w, slice(None)))
            misses[np.arange(SAMPLES), self._labels] -= 1
            return np.asarray(NODES * (RIDGE * w + (self._samples.T @ misses).ravel() / SAMPLES))

        start = np.zeros(self.dimension)
        return float(minimize(self.total, start, jac=gradient, method="L-BFGS-B", tol=1e-14).fun)

    def missing(self, total: float) -> float:
        """The part of the possible decrease that is still to be made."""
        return (total - self.least) / (self.at_start - self.least)

    def cost(self, node: str, t: int, w: Array) -> float:
        return self._loss(w, self._rows[int(node) - 1])

    def minibatch_cost(self, node: str, t: int, w: Array, rng: np.random.Generator) -> float:
        return self._loss(w, rng.choice(self._rows[int(node) - 1], 16))

    def scenario(self, rounds: int, **problem: Any) -> phimesh.Scenario:
        usual = {"kind": "python", "dimension": self.dimension, "cost": self.cost}
        keys = {"network": {"nodes": NODES}, "method": {"name": "trust-region"}}
        return phimesh.Scenario({"rounds": rounds, "problem": usual | problem, **keys})


class Figures(NamedTuple):
    central_values: int
    values: float
    rounds: int
    message_bytes: float


class _Enough(Exception):
    """The central solver has come far enough."""


def central_values(model: Classifier) -> int:
    """Those of the whole sum that SciPy's L-BFGS-B asks for, with forward differences."""
    count = 0

    def total(w: Array) -> float:
        nonlocal count
        count += 1
        value = model.total(w)
        if model.missing(value) < LEFT:
            raise _Enough
        return value

    try:
        minimize(total, np.zeros(model.dimension), method="L-BFGS-B", options={"maxfun": 10**6})
    except _Enough:
        return count
    raise RuntimeError("L-BFGS-B stopped short")


def _all_are_there(model: Classifier) -> Callable[[Simulation], bool]:
    def is_done(simulation: Simulation) -> bool:
        decisions = (runner.node.method.x for runner in simulation.runners.values())
        return all(model.missing(model.total(x)) < LEFT for x in decisions)

    return is_done


def measure(features: int, classes: int, seed: int) -> Figures:
    model = Classifier(features, classes, seed)
    central = central_values(model)
    scenario = model.scenario(rounds=central).having({"record_every": 100})
    summary = simulate_until(scenario, _all_are_there(model)).summary
    values = np.mean([node["queries"] for node in summary["nodes"].values()])
    messages = summary["messages"]
    return Figures(central, float(values), summary["rounds"], messages["bytes"] / messages["sent"])


def main(seed: int = 1) -> None:
    logging.getLogger("phimesh").setLevel(logging.ERROR)
    print("| m | Values | L-BFGS-B | Ratio | Rounds | Mean message |\n" + "|---" * 6 + "|")
    for features, classes in SIZES:
        central, values, rounds, size = measure(features, classes, seed)
        print(
            f"| {features * classes:,} | {values:,.0f} | {central:,} | {values / central:.2f} "
            f"| {rounds:,} | {size / 1024:.1f} KiB |",
            flush=True,
        )
    model = Classifier(20, 3, seed)
    for same in False, True:
        result = phimesh.simulate(model.scenario(2000, cost=model.minibatch_cost, same_draws=same))
        made = 1 - model.missing(model.total(result.solution))
        print(f"Minibatches, same_draws {same}: {made:.1%} of the decrease, {result.diagnosis}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

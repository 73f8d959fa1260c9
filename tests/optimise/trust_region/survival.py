"""`chaos` on small networks that run `trust-region`.

    python -m tests.optimise.trust_region.survival FIRST_SEED COUNT

The last node wants a far corner. During the faults the invariants must hold, and after them all
nodes must be at the optimum of all costs, with no diagnosis.

Under clocked timing a thawed node resumes from its own round, and so do its faults. A long freeze
within a long cut can thus stretch that cut into the last tenth, and fail the schedule: seed 574.
"""

import logging
import sys

import numpy as np

import phimesh
from phimesh.lab.experiments.chaos.attempt import Attempt
from tests.building import built_from

WISHES = np.array([[-1.0, 0.0], [0.0, -2.0], [1.0, 1.0], [-2.0, 1.0]])
FAR_CORNER = 4.5
NETWORKS = [
    {"network": {"nodes": 3}},
    {"network": {"nodes": 3, "topology": "ring"}},
    {"network": {"nodes": 3}, "timing": "clocked"},
    {"network": {"nodes": 3}},
    {"network": {"nodes": 3, "topology": "ring"}, "timing": "clocked"},
    {"network": {"nodes": 4, "topology": "exponential"}},
    {"network": {"nodes": 5, "topology": "exponential"}},
]


def scenario(seed):
    keys = NETWORKS[seed // 3 % len(NETWORKS)]
    wishes = np.vstack([WISHES[: keys["network"]["nodes"] - 1], np.full(2, FAR_CORNER)])

    def cost(node, t, x):
        away = x - wishes[int(node) - 1]
        return away @ away

    problem = {"cost": cost, "dimension": 2, "optimum": lambda t: wishes.mean(axis=0)}
    return phimesh.Scenario(
        {
            "rounds": 360,
            "rate_hz": 10,
            "problem": {"kind": "python", **problem},
            "constraint": {"kind": "box", "lower": -5, "upper": 5},
            "method": {"name": "trust-region"},
            "expect": {"invariants": True, "diagnosis": False, "final_error": 0.01},
            **keys,
        }
    )


def play(seed):
    return Attempt(seed, "agents").run(built_from(scenario(seed)).raw, lambda: True)


def main(first, count):
    logging.disable()
    failed = 0
    for seed in range(first, first + count):
        schedule = play(seed)
        if schedule.failures:
            failed += 1
            print(seed, schedule.failures, schedule.shrunk, flush=True)
    print(f"{count - failed} of {count} schedules were survived")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))

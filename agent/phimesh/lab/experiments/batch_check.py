"""A few rounds of a user's method before its trials, to see whether it really can be batched."""

import logging

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.errors import describe
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.lab.sim.batched import Batch, Diverged
from phimesh.lab.sim.driver import Simulation, horizon

log = logging.getLogger("phimesh")
CHECKED_ROUNDS = 30


def batches_faithfully(scenario: BuiltScenario) -> bool:
    """Code that is not written for leading axes often runs on them, and gives wrong numbers."""
    rounds = min(horizon(scenario), CHECKED_ROUNDS)
    decisions: list[Array] = []
    simulation = Simulation(scenario, lambda runner, message: decisions.append(message.x))
    for _ in range(rounds):
        simulation.step()
    try:
        block, _ = next(Batch([scenario, scenario]).run(rounds))
        if np.allclose(block.x.reshape(len(decisions), -1), decisions, rtol=1e-7, atol=1e-9):
            return True
        flaw = "gives other numbers"
    except Diverged:
        return False
    except Exception as error:
        flaw = f"fails with {describe(error)}"
    log.warning(
        "method %s says batched = True, but on (trial, node, m) arrays it %s. Its trials run node "
        "by node instead. Reduce along axis=-1 only, or remove that line.",
        scenario.config.method.__name__,
        flaw,
    )
    return False

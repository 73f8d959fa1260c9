"""The seam `model`: a simulated thing that all nodes act on, and that answers them all at once."""

from collections.abc import Set
from typing import Protocol

from phimesh.engine.core.oracle import Cost
from phimesh.engine.protocol.host import Host
from phimesh.engine.scenario.model import BuiltScenario


class SharedModel(Protocol):
    """The model within the round-by-round simulator. It has a state, so each run needs its own."""

    def cost(self, node: str) -> Cost: ...

    def step(self, down: Set[str]) -> None:
        """One round of true time: after the nodes have acted, and before they update."""


class ModelSeam(Protocol):
    def in_memory(self, scenario: BuiltScenario) -> SharedModel: ...

    async def serve(self, scenario: BuiltScenario, host: Host) -> None:
        """Answer the agents over their broker, until cancelled."""


def model_of(scenario: BuiltScenario) -> ModelSeam | None:
    if not scenario.problem.has_model:
        return None
    seam: ModelSeam = scenario.at_seam("model")[0]
    return seam

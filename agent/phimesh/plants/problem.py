"""A plant, as a problem."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from phimesh.engine.core.arrays import Integers, Mask
from phimesh.engine.problem.base import Problem, Truth
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.engine.wire.devices import Device
from phimesh.plants.live.actuators import Actuator
from phimesh.plants.station import Station
from phimesh.plants.travel import Travel


@dataclass(eq=False, kw_only=True)
class Plant(Problem):
    seeded = False
    scores_objective = False

    travel: Travel
    owned: Mapping[str, Integers] = field()
    """It has every node, in the scenario's order."""
    rate_hz: float
    seed: int
    to_cost: Callable[..., Any] | None
    model: Callable[..., Any] | None
    devices: Mapping[str, Device] = field()
    actuators: Mapping[str, list[Actuator]]
    settle: float

    def __post_init__(self) -> None:
        self.dimension = len(self.travel.safe)
        self.start = self.travel.safe
        self.has_gradient = False
        self.has_model = self.model is not None
        self.live = self.model is None

    @property
    def world(self) -> object:
        """The seed is part of it, as nodes draw a common pattern from that."""
        return [self.seed, [(node, own.tolist()) for node, own in self.owned.items()]]

    def station(self, node: str) -> Station:
        return Station(node, self.owned[node], self.travel, self.to_cost, self.rate_hz)

    def cost(self, node: int) -> Station:
        return self.station(list(self.owned)[node])

    def truth(self, rounds: Integers, live: Mask) -> Truth:
        """A model has a state, so scoring may not ask it anything."""
        return Truth()


def plant_of(scenario: BuiltScenario) -> Plant:
    assert isinstance(scenario.problem, Plant)
    return scenario.problem

"""What carries a batch's messages."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from phimesh.engine.core.arrays import Array, Mask
from phimesh.engine.core.method import Method
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.lab.sim.batched.sizes import Sizes


class Diverged(Exception):
    """Some trial left the range of sensible numbers. Only a `Node` knows how to contain that."""


class Exchange(ABC):
    def __init__(self, trials: Sequence[BuiltScenario], method: Method) -> None:
        self.up: Mask = np.ones(len(trials[0].nodes), dtype=bool)
        """The nodes that run in this round, which are the same in all trials."""
        self._method = method
        self._sizes = Sizes(trials[0])

    def prepare(self, t: int, phi: Array) -> Array:
        """Stop and start nodes for round t, and return their φ."""
        return phi

    @abstractmethod
    def mix(self, t: int, phi: Array, value: Array) -> Array:
        """Each node's mass once the round's messages have arrived."""

    @abstractmethod
    def bytes_sent(self) -> Array | float:
        """So far, by all the nodes of each trial."""

    @abstractmethod
    def tallies(self, rounds: int) -> list[dict[str, Any]]:
        """Each node's counts of messages, trial after trial."""

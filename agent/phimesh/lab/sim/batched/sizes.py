"""The sizes of the messages that a batch stands for, though it encodes none of them."""

from collections.abc import Sequence

import numpy as np

from phimesh.engine.core.messages import State, Totals
from phimesh.engine.core.method import Method
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.lab.sim.driver import FIRST_INCARNATION


class Sizes:
    """A float takes the same bytes whatever it is, and so do integers of one bit length."""

    def __init__(self, scenario: BuiltScenario) -> None:
        self._scenario = scenario
        self._known: dict[tuple[int, int, bool], int] = {}

    def of_all(self, t: int, count: int = 0, closed: bool = False) -> int:
        """Of a message from which nothing is withheld. `count` is 0 under plain mixing."""
        key = t.bit_length(), count.bit_length(), closed
        if key not in self._known:
            self._known[key] = self.of(t, count, (), () if closed else None)
        return self._known[key]

    def of(self, t: int, count: int, withheld: Sequence[str], closed: Sequence[str] | None) -> int:
        """`closed` names those who were left out in the last epoch, if its totals ride along."""
        scenario = self._scenario
        message = State(t, 1.0, np.zeros(scenario.problem.dimension), FIRST_INCARNATION, t)
        if count:
            message.count = count
            message.totals = self._totals(withheld)
            message.closed = None if closed is None else self._totals(closed)
        elif scenario.config.method.share is not Method.share:
            message.value = np.zeros(scenario.width)
        return len(scenario.codec.encode(message))

    def _totals(self, withheld: Sequence[str]) -> Totals:
        mass = np.zeros(self._scenario.width + 1)
        return Totals(mass, dict.fromkeys(withheld, mass))

"""One node's place at the plant: the settings that it applies, and the reading that follows.

Every setting passes through here, whatever the method and the driver are. So this is where Ω, the
slew and the hold on a blind node are enforced.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from phimesh.engine.core.arrays import Array, Integers
from phimesh.engine.core.oracle import CostError, Reading
from phimesh.engine.core.user_code import BadAnswer, ask
from phimesh.plants.blindness import Blindness
from phimesh.plants.travel import Travel


class Station:
    def __init__(
        self,
        node: str,
        owned: Integers,
        travel: Travel,
        cost: Callable[..., Any] | None,
        rate_hz: float,
    ) -> None:
        self._travel = travel.of(owned)
        self.settings = self._travel.safe
        """The node's own, as they are in force."""
        self.round: int | None = None
        """The round that they belong to, or None while the node does not drive them."""
        self.blindness = Blindness(rate_hz)
        self._node = node
        self._owned = owned
        self._cost = cost
        self._t = 0
        self._total = 0.0
        self._count = 0
        self._reading = 0.0

    def act(self, t: int, x: Array) -> Array:
        if self.round != t - 1:
            # It has been away, so its actuators may have been given `safe`. Now they surely have.
            self.settings = self._travel.safe
        elif not self.blindness.was_blind:
            self.settings = self._travel.towards(x[self._owned], self.settings)
        self.round = t
        self._t = t
        self._total = 0.0
        self._count = 0
        applied = x.astype(np.float64)
        applied[self._owned] = self.settings
        return applied

    def release(self) -> None:
        """The node is down, or out of reach of its actuators."""
        self.settings = self._travel.safe
        self.round = None

    def take(self, reading: float) -> None:
        """A reading that belongs to the settings in force. Those of one round are averaged."""
        self._total += reading
        self._count += 1

    def advance(self, t: int) -> Reading:
        self.blindness.note(self._count > 0)
        if not self._count:
            return Reading.NONE
        self._reading = self._total / self._count
        return Reading.FRESH

    def value(self, x: Array, offset: Array | float) -> Array:
        if x.ndim > 1 or (self.round is not None and (x[self._owned] != self.settings).any()):
            raise ValueError(
                "a plant has a cost only at the settings that were applied. Read now.measured, "
                "and set self.x to what the next round is to try"
            )
        reading = self._reading - float(offset)
        if self._cost is None:
            return np.array(reading)
        try:
            return ask(self._cost, (1,), self._node, self._t, x[self._owned], reading).reshape(())
        except BadAnswer as error:
            raise CostError(str(error)) from error

    def gradient(self, x: Array, offset: Array | float) -> Array:
        raise ValueError("a plant has no gradient. Read now.measured")

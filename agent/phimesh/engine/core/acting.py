"""The cost of a node that acts on a shared thing, and measures what follows."""

from typing import Protocol

from phimesh.engine.core.arrays import Array
from phimesh.engine.core.oracle import Cost


class ActingCost(Cost, Protocol):
    def act(self, t: int, x: Array) -> Array:
        """Begin round t by applying the node's own coordinates of x, as far as they may be.

        Returns x with those coordinates as they were applied.
        """

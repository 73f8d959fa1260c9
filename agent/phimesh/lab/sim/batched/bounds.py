"""A batch refuses no value, so it must notice when a node might have."""

import numpy as np

from phimesh.engine.core.arrays import Array, dot
from phimesh.engine.core.plausible import Bounds
from phimesh.lab.sim.batched.exchange import Diverged


class Watch(Bounds):
    """A share is a mean of values that were shared, so it is no farther out than the farthest."""

    _farthest: Array | float = 0.0

    def require_plausible(self, values: Array) -> None:
        """`values` are what each node of each trial shares in this round."""
        if self._fixed:
            return
        away = values - self._center[1:]
        squares = dot(away, away)
        self._farthest = np.maximum(self._farthest, squares.max(axis=-1))
        smallest = np.maximum(squares.min(axis=-1), self._radius**2)
        if not (self._farthest <= self._leap**2 * smallest).all():
            raise Diverged

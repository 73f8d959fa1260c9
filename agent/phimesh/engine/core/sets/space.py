"""`none`: the whole space."""

from typing import Literal

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.core.sets.base import Constraint, Loader, SetKeys


class Space(Constraint):
    def __init__(self, dimension: int) -> None:
        self.center = np.zeros(dimension)

    def project(self, x: Array) -> Array:
        return x.copy()


class SpaceKeys(SetKeys):
    kind: Literal["none"]

    def build(self, dimension: int, load: Loader) -> Space:
        return Space(dimension)

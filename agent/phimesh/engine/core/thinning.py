"""A bounded, evenly spaced sample of a series of any length."""

import numpy as np

from phimesh.engine.core.arrays import Array

MAX_SAMPLES = 2048


class Thinned:
    """Keeps the rows whose first column is a multiple of a stride, which doubles when it must."""

    def __init__(self, columns: int, stride: int = 1, limit: int = MAX_SAMPLES) -> None:
        self.rows = np.empty((0, columns))
        self.stride = stride
        self._limit = limit

    def add(self, rows: Array) -> None:
        self.rows = np.concatenate([self.rows, rows[rows[:, 0] % self.stride == 0]])
        while len(self.rows) > self._limit:
            self.stride *= 2
            self.rows = self.rows[self.rows[:, 0] % self.stride == 0]

"""The user's own figures, at the nodes' mean decision."""

import logging
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from phimesh.engine.core.arrays import Array, Integers
from phimesh.engine.core.user_code import BadAnswer, ask
from phimesh.lab.results.last_tenth import LastTenth

log = logging.getLogger("phimesh")


class UserMetrics:
    def __init__(self, functions: Mapping[str, Callable[..., Any]]) -> None:
        self.columns = tuple(functions)
        self._functions = functions
        self._means = {name: LastTenth() for name in functions}
        self._failed: set[str] = set()

    def add(self, rounds: Integers, mean: Array) -> Array:
        """The values of `columns` in each round, with NaN where a metric fails."""
        table = np.empty((len(rounds), len(self.columns)))
        for name, column in zip(self.columns, table.T, strict=True):
            column[:] = [
                self._value(name, t, x) for t, x in zip(rounds.tolist(), mean, strict=True)
            ]
            self._means[name].add(rounds, column)
        return table

    def _value(self, name: str, t: int, x: Array) -> float:
        try:
            return float(ask(self._functions[name], (1,), t, x.copy())[0])
        except BadAnswer as error:
            if name not in self._failed:
                self._failed.add(name)
                fix = "It must take (t, x) and return one number. Such rounds are left out."
                log.warning("problem.metrics.%s: in round %d, %s. %s", name, t, error, fix)
            return math.nan

    def figures(self) -> dict[str, float]:
        return {name: last_tenth.mean for name, last_tenth in self._means.items()}

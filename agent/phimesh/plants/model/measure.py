"""The one place from which the user's model is called."""

import math

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.core.user_code import place_of
from phimesh.engine.errors import InputError, describe
from phimesh.plants.problem import Plant


class CountedModel:
    """It counts the rounds itself, so the function sees each of them once, in order from 0."""

    def __init__(self, plant: Plant) -> None:
        assert plant.model is not None
        self._function = plant.model
        self._plant = plant
        self._t = 0
        self._last = plant.travel.safe

    def measure(self, settings: dict[str, Array]) -> dict[str, float]:
        """The readings that follow. A node that is left out has `safe`, or has no reading."""
        owned = self._plant.owned
        travel = self._plant.travel
        x = travel.safe.copy()
        for node, own in settings.items():
            x[owned[node]] = own
        # A node keeps to the slew in its own rounds, but the model may have missed one of them.
        self._last = np.where(x == travel.safe, x, travel.towards(x, self._last))
        readings = zip(owned, self._ask(self._last.copy()).tolist(), strict=True)
        self._t += 1
        return {node: reading for node, reading in readings if math.isfinite(reading)}

    def _ask(self, x: Array) -> Array:
        try:
            answer = self._function(self._t, x)
        except Exception as error:
            raise self._mistake(f"raised {describe(error)}.") from error
        nodes = len(self._plant.owned)
        try:
            if answer is not None:
                return np.array(answer, dtype=np.float64).reshape(nodes)
        except (TypeError, ValueError):
            pass
        raise self._mistake(
            f"returned {answer!r:.60}. It must give {nodes} readings, one for each node."
        )

    def _mistake(self, text: str) -> InputError:
        return InputError(f"problem.plant: in round {self._t}, {place_of(self._function)} {text}")

"""Sensor faults, as a wrapper around a node's cost."""

from collections.abc import Mapping

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.core.draws import Series, uniforms
from phimesh.engine.core.oracle import Cost, Reading
from phimesh.engine.core.sample import Discovered, Sample
from phimesh.engine.faults.kinds import Fault, Sensor


class FaultyCost:
    def __init__(self, cost: Cost, node: str, seed: int) -> None:
        self._cost = cost
        self._node = node
        self._seed = seed
        self._faults: list[tuple[Sensor, Series]] = []
        self._reading = Reading.NONE
        self._error = 0.0

    def expose(self, faults: Mapping[str, Fault]) -> None:
        """Set the faults that are active."""
        self._faults = [
            (fault, uniforms(self._seed, ("fault", key, self._node)))
            for key, fault in faults.items()
            if isinstance(fault, Sensor)
        ]
        self._error = 0.0

    def advance(self, t: int) -> Reading:
        if not self._faults:
            self._reading = self._cost.advance(t)
            return self._reading
        modes = {fault.mode for fault, _ in self._faults}
        if "stuck" not in modes or self._reading is Reading.NONE:
            self._reading = self._cost.advance(t)
        else:
            self._reading = Reading.FRESH  # a stuck sensor goes on reporting its last value
        if self._reading is Reading.FRESH:
            self._error = sum(_error(fault, float(draws[t])) for fault, draws in self._faults)
        return Reading.NONE if "silent" in modes else self._reading

    @property
    def sample(self) -> Sample | None:
        sample: Sample | None = getattr(self._cost, "sample", None)
        if sample is None or not self._faults:
            return sample
        modes = {fault.mode for fault, _ in self._faults}
        values = sample.values + (np.nan if "silent" in modes else self._error)
        return sample._replace(
            values=values, fresh=(sample.fresh | ("stuck" in modes)) & ~np.isnan(values)
        )

    @property
    def discovered(self) -> Discovered:
        readings: Discovered = getattr(self._cost, "discovered", ())
        return [(tag, value + self._error, age) for tag, value, age in readings]

    def value(self, x: Array, offset: Array | float) -> Array:
        return self._cost.value(x, offset - self._error)

    def gradient(self, x: Array, offset: Array | float) -> Array:
        return self._cost.gradient(x, offset - self._error)


def _error(fault: Sensor, draw: float) -> float:
    if fault.mode == "outlier" and draw < fault.probability:
        return fault.size if draw < fault.probability / 2 else -fault.size
    return fault.size if fault.mode == "bias" else 0.0

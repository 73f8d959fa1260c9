from typing import Literal

from phimesh.engine.faults.base import NodeFault, ScenarioFacts
from phimesh.engine.field_types import Number, Probability


class Sensor(NodeFault):
    """`bias` adds `size` to every reading, and `outlier` adds ± `size` to some."""

    kind: Literal["sensor"]
    mode: Literal["silent", "stuck", "bias", "outlier"]
    size: Number = 1.0
    probability: Probability = 0.05

    def idle_keys(self) -> set[str]:
        used = {"bias": {"size"}, "outlier": {"size", "probability"}}.get(self.mode, set())
        return super().idle_keys() | ({"size", "probability"} - used)

    def flaw(self, facts: ScenarioFacts) -> str | None:
        if self.mode in ("silent", "stuck") or facts.has_readings:
            return None
        return 'this cost has no reading to change. Use the mode "silent" or "stuck".'

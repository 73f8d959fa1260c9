"""The invariant of a plant: no setting is outside Ω, or past the slew."""

import numpy as np

from phimesh.engine.core.arrays import Array, Integers, Mask
from phimesh.plants.travel import Travel

# Of a setting's range: what rounding may add to a step.
ROUNDING = 1e-9


class LimitWatch:
    def __init__(self, travel: Travel) -> None:
        self.findings: dict[str, str] = {}
        """The first of each kind."""
        self._travel = travel
        self._last = travel.safe

    def add(self, rounds: Integers, x: Array) -> None:
        travel = self._travel
        steps = np.abs(np.diff(x, axis=0, prepend=self._last[None]))
        self._last = x[-1]
        too_far = steps > travel.slew + ROUNDING * (travel.upper - travel.lower)
        inside = (x >= travel.lower) & (x <= travel.upper)
        self._flag("outside", rounds, ~inside, x, "was {:g}, outside Ω")
        self._flag(
            "slew", rounds, too_far & (x != travel.safe), steps, "moved by {:g}, past its slew"
        )
        if travel.whole:
            self._flag("whole", rounds, x != np.rint(x), x, "was {:g}, which is not whole")

    def _flag(self, kind: str, rounds: Integers, wrong: Mask, values: Array, text: str) -> None:
        if wrong.any():
            row, k = np.argwhere(wrong)[0]
            found = f"round {rounds[row]}: setting {k + 1} {text.format(values[row, k])}"
            self.findings.setdefault(kind, found)

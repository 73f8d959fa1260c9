"""When a scenario's faults act on one node. Anyone who has the scenario can work that out."""

import math
from collections.abc import Mapping

from phimesh.engine.faults.base import Fault, FaultGround


class Timetable:
    def __init__(self, node: str, faults: Mapping[str, Fault], ground: FaultGround) -> None:
        self.faults = {key: fault for key, fault in faults.items() if fault.touches(node)}
        absences = (fault.absence(ground.site(key, node)) for key, fault in self.faults.items())
        self._absences = [absence for absence in absences if absence is not None]

    @property
    def has_absences(self) -> bool:
        return bool(self._absences)

    def is_absent(self, t: int) -> bool:
        """Whether the node is offline in round t, and has said so. A frozen one has not."""
        return any(absence.active(t) for absence in self._absences)

    def next_change(self, t: int) -> float:
        """Nothing changes for the node after round t and before this one."""
        schedules = [*(fault.when for fault in self.faults.values()), *self._absences]
        return min((one.next_change(t) for one in schedules), default=math.inf)

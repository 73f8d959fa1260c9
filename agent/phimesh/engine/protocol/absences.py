"""When a scenario has a node offline, as anyone who has the scenario can work out."""

import math
from collections.abc import Callable
from typing import NamedTuple

from phimesh.engine.faults.base import FaultGround
from phimesh.engine.faults.timetable import Timetable
from phimesh.engine.scenario.model import BuiltScenario


def ground_of(scenario: BuiltScenario) -> FaultGround:
    end = scenario.rounds or math.inf
    return FaultGround(scenario.spec.seed, scenario.codec, scenario.raw.folder, end)


def absences(scenario: BuiltScenario, node: str) -> Callable[[int], bool]:
    """Whether the node is down in a given round, and has said so. A frozen one has not."""
    return Absences(scenario, node).is_down


class Stretch(NamedTuple):
    """Rounds throughout which a node is down, or throughout which it is up."""

    down: bool
    since: int
    until: float


class Absences:
    def __init__(self, scenario: BuiltScenario, node: str) -> None:
        self._timetable = Timetable(node, scenario.faults, ground_of(scenario))
        self.any = self._timetable.has_absences
        self._end = scenario.rounds or math.inf
        self._latest = Stretch(False, 0, 0)

    def is_down(self, t: int) -> bool:
        return self.any and self._stretch(t).down

    def steady_until(self, t: int) -> float:
        """The node neither leaves nor comes back after round t and before this one."""
        return self._stretch(t).until

    def _stretch(self, t: int) -> Stretch:
        """Kept, as the same one is asked about in round after round."""
        if not self._latest.since <= t < self._latest.until:
            timetable = self._timetable
            self._latest = Stretch(timetable.is_absent(t), t, timetable.next_change(t))
        return self._latest

    def changed_in(self, rounds: range) -> int | None:
        """The last of these rounds in which the node left or came back."""
        if not (self.any and rounds):
            return None
        changed = None
        t: float = max(rounds.start - 1, 0)
        down = self._timetable.is_absent(int(t))
        while (t := self._timetable.next_change(int(t))) < min(rounds.stop, self._end):
            if self._timetable.is_absent(int(t)) != down:
                down = not down
                changed = int(t)
        return changed

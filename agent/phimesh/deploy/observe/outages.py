"""Crashes, freezes and outages of the broker, as the monitor sees them in the nodes' messages."""

from collections.abc import Mapping

from phimesh.deploy.observe.injected import InjectedFaults
from phimesh.engine.core.messages import State
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.engine.wire.status import Roster

# A shorter silence, or one in which the others ran fewer rounds, is an ordinary hiccup.
SILENT_SECONDS = 1.5
MISSED_ROUNDS = 10

Latest = Mapping[str, tuple[State, float]]
"""Each node's last message, and when it came."""


class OutageDetector:
    def __init__(self, scenario: BuiltScenario, faults: InjectedFaults, roster: Roster) -> None:
        self._faults = faults
        self._roster = roster
        self._clocked = scenario.clocked
        self._silence = max(SILENT_SECONDS, MISSED_ROUNDS / scenario.spec.rate_hz)

    def lost_broker(self, latest: Latest) -> None:
        if latest:
            self._faults.went_down(None, "broker", _front(latest) + 1)

    def hear(self, node: str, message: State, now: float, latest: Latest) -> None:
        """`latest` does not have this message yet."""
        if node not in latest or message.round <= latest[node][0].round - MISSED_ROUNDS:
            return  # the whole network may be starting again
        last, heard_at = latest[node]
        faults = self._faults
        if now - heard_at > self._silence:
            all_silent = all(now - at > self._silence for _, at in latest.values())
            if all_silent and self._clocked and message.round > _front(latest) + MISSED_ROUNDS:
                self.lost_broker(latest)  # the nodes went on, and nothing came through
        if message.incarnation != last.incarnation:
            faults.went_down(node, "crash", last.round + 1)
        elif faults.is_down(node):
            faults.went_down(node, "freeze", last.round + 1)
        else:
            faults.came_back(None, message.round)
            return
        faults.came_back(node, max(message.round, _front(latest)))

    def look(self, latest: Latest) -> None:
        """Note the nodes that the others have left behind."""
        front = _front(latest)
        newest = max(at for _, at in latest.values())
        for node, (last, heard_at) in latest.items():
            left_behind = front - last.round > MISSED_ROUNDS + len(latest)
            if left_behind and newest - heard_at > self._silence:
                if self._roster.state(node) == "offline":
                    self._faults.went_down(node, "crash", last.round + 1)
                elif not self._faults.is_down(node):
                    self._faults.went_down(node, "freeze", last.round + 1)


def _front(latest: Latest) -> int:
    return max(message.round for message, _ in latest.values())

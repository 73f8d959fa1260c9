"""When the model has heard enough of the nodes to measure a round. It has no I/O and no clock."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from phimesh.engine.core.arrays import Array
from phimesh.engine.protocol.absences import absences
from phimesh.engine.protocol.lockstep import OFFLINE_SECONDS, REPEAT_SECONDS, RESPAWN_SECONDS
from phimesh.engine.scenario.model import BuiltScenario

# Rounds that all nodes have skipped are still measured, with `safe`, up to this many.
MAX_SKIPPED_ROUNDS = 10_000


@dataclass
class _Seat:
    is_absent: Callable[[int], bool]
    round: int = -1
    settings: Array | None = None
    """None until the node is heard, and once it has said that it is down."""
    is_awaited: bool = True
    is_due_back: bool = False


class Gathering:
    def __init__(self, scenario: BuiltScenario) -> None:
        self.round = 0
        """The next one to be measured."""
        self._clocked = scenario.clocked
        self._period = 1 / scenario.spec.rate_hz
        # Longer than the nodes', so that one which waits for a hung neighbour is not given up too.
        self._patience = 1.5 * max(scenario.spec.network.patience, 2 * REPEAT_SECONDS)
        self._seats = {node: _Seat(absences(scenario, node)) for node in scenario.nodes}
        self._since: float | None = None
        for seat in self._seats.values():
            seat.is_awaited = not self._clocked

    def hear(self, node: str, t: int, settings: Array) -> None:
        seat = self._seats[node]
        seat.round = t
        seat.settings = settings
        seat.is_awaited = True

    def lose(self, node: str) -> None:
        self._seats[node].settings = None

    def restart_wait(self) -> None:
        """The model itself was out of reach, so it is not the nodes that were silent."""
        self._since = None

    def is_due(self, now: float) -> bool:
        self._follow_count()
        t = self.round
        seats = [seat for seat in self._seats.values() if not seat.is_absent(t)]
        ready = sum(s.settings is not None and s.round >= t for s in self._seats.values())
        late = [s for s in seats if s.is_awaited and (s.settings is None or s.round < t)]
        # Under clocks the majority keeps the time, so that one fast clock does not hurry the plant.
        if not ready or (self._clocked and ready < sum(s.settings is not None for s in late)):
            return False
        if self._since is None:
            self._since = now
        for seat in late:
            seat.is_awaited = now - self._since <= self._limit(seat)
        return not any(seat.is_awaited for seat in late)

    def _follow_count(self) -> None:
        """Take up the nodes' count if they have all started again, or are all far ahead."""
        rounds = [seat.round for seat in self._seats.values() if seat.settings is not None]
        if rounds and max(rounds) < self.round - 1:
            self.round = max(rounds)
        elif rounds and min(rounds) > self.round + MAX_SKIPPED_ROUNDS:
            self.round = min(rounds)

    def _limit(self, seat: _Seat) -> float:
        if self._clocked:
            return self._period / 2
        if seat.is_due_back:
            return max(self._patience, RESPAWN_SECONDS)
        if seat.round < 0:  # in a common start, the other nodes wait for it too
            starting = any(other.round == 0 for other in self._seats.values())
            return math.inf if starting else self._patience
        return self._patience if seat.settings is not None else OFFLINE_SECONDS

    def close(self) -> dict[str, tuple[int, Array]]:
        """End the round. Gives each node that drives its settings: its own round, and those."""
        t = self.round
        in_force = {}
        for node, seat in self._seats.items():
            seat.is_due_back = seat.is_absent(t)
            if seat.is_due_back:
                seat.is_awaited = not self._clocked
            elif seat.settings is not None and (self._clocked or seat.round == t):
                in_force[node] = seat.round, seat.settings
        self.round += 1
        self._since = None
        return in_force

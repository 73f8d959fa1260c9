"""When the model has heard enough of the nodes to measure a round. It has no I/O and no clock."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from phimesh.engine.core.arrays import Array
from phimesh.engine.protocol.lockstep import OFFLINE_SECONDS, REPEAT_SECONDS, RESPAWN_SECONDS
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.plants.model.schedule import rounds_away

# Rounds that all nodes have skipped are still measured, with `safe`, up to this many.
MAX_SKIPPED_ROUNDS = 10_000


@dataclass
class _Member:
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
        self._members = {node: _Member(rounds_away(scenario, node)) for node in scenario.nodes}
        self._since: float | None = None
        for member in self._members.values():
            member.is_awaited = not self._clocked

    def hear(self, node: str, t: int, settings: Array) -> None:
        member = self._members[node]
        member.round = t
        member.settings = settings
        member.is_awaited = True

    def lose(self, node: str) -> None:
        self._members[node].settings = None

    def restart_wait(self) -> None:
        """The model itself was out of reach, so it is not the nodes that were silent."""
        self._since = None

    def is_due(self, now: float) -> bool:
        self._follow_count()
        t = self.round
        members = [member for member in self._members.values() if not member.is_absent(t)]
        ready = sum(m.settings is not None and m.round >= t for m in self._members.values())
        late = [m for m in members if m.is_awaited and (m.settings is None or m.round < t)]
        # Under clocks the majority keeps the time, so that one fast clock does not hurry the plant.
        if not ready or (self._clocked and ready < sum(m.settings is not None for m in late)):
            return False
        if self._since is None:
            self._since = now
        for member in late:
            member.is_awaited = now - self._since <= self._limit(member)
        return not any(member.is_awaited for member in late)

    def _follow_count(self) -> None:
        """Take up the nodes' count if they have all started again, or are all far ahead."""
        rounds = [member.round for member in self._members.values() if member.settings is not None]
        if rounds and max(rounds) < self.round - 1:
            self.round = max(rounds)
        elif rounds and min(rounds) > self.round + MAX_SKIPPED_ROUNDS:
            self.round = min(rounds)

    def _limit(self, member: _Member) -> float:
        if self._clocked:
            return self._period / 2
        if member.is_due_back:
            return max(self._patience, RESPAWN_SECONDS)
        if member.round < 0:  # in a common start, the other nodes wait for it too
            starting = any(other.round == 0 for other in self._members.values())
            return math.inf if starting else self._patience
        return self._patience if member.settings is not None else OFFLINE_SECONDS

    def close(self) -> dict[str, tuple[int, Array]]:
        """End the round. Gives each node that drives its settings: its own round, and those."""
        t = self.round
        in_force = {}
        for node, member in self._members.items():
            member.is_due_back = member.is_absent(t)
            if member.is_due_back:
                member.is_awaited = not self._clocked
            elif member.settings is not None and (self._clocked or member.round == t):
                in_force[node] = member.round, member.settings
        self.round += 1
        self._since = None
        return in_force

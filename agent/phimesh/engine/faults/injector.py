"""The faults of one node: those that the scenario schedules, and those that are injected.

A node is given an injector only if it can have faults, and runs without one otherwise.
"""

import heapq
from collections.abc import Iterator, Mapping
from itertools import count

from phimesh.engine.core.arrays import Array
from phimesh.engine.core.messages import Refused, State
from phimesh.engine.core.network import Link
from phimesh.engine.core.oracle import Cost
from phimesh.engine.faults.base import Condition, Fate, Fault, FaultGround, Trait
from phimesh.engine.faults.links import Channel
from phimesh.engine.faults.sensors import FaultyCost
from phimesh.engine.faults.timetable import Timetable

MAX_DELAYED_MESSAGES = 20_000


class Injector:
    """`scheduled` holds each fault under the key that seeds its draws."""

    def __init__(
        self,
        node: str,
        scheduled: Mapping[str, Fault],
        delivery: Mapping[Link, float],
        ground: FaultGround,
    ) -> None:
        self.active: dict[str, Fault] = {}
        self.condition = Condition()
        self.clock_offset = 0.0
        """The seconds by which the node's clock has leapt."""
        self._node = node
        self._delivery = delivery
        self._ground = ground
        self._timetable = Timetable(node, scheduled, ground)
        self._injected: dict[str, Fault] = {}
        self._steady = (0.0, 0.0)  # the rounds over which nothing changes
        self._started: dict[str, int] = {}  # each fault's latest span, as its `When.shift`
        self._cost: FaultyCost | None = None
        self._channels: dict[str, Channel] = {}
        self._delayed: list[tuple[int, int, str, State, Array | None]] = []
        self._arrivals = count()

    def wrap(self, cost: Cost) -> Cost:
        """The node's cost, behind its sensor faults."""
        self._cost = FaultyCost(cost, self._node, self._ground.seed)
        return self._cost

    def inject(self, key: str, fault: Fault) -> None:
        self._injected[key] = fault
        self._steady = (0, 0)

    def clear(self, key: str) -> None:
        self._injected.pop(key, None)
        self._started.pop(key, None)
        self._steady = (0, 0)

    @property
    def next_change(self) -> float:
        """The schedule does not change before this round."""
        return self._steady[1]

    @property
    def holds_down_by_order(self) -> bool:
        return any(Trait.STOPS_NODES in fault.traits for fault in self._injected.values())

    def move_to(self, t: int) -> bool:
        """Bring the faults up to round t. Returns whether any may have changed."""
        if self._steady[0] <= t < self._steady[1]:
            return False
        timetable = self._timetable
        self._steady = t, timetable.next_change(t)
        self.active = {k: f for k, f in timetable.faults.items() if f.active(t)} | self._injected
        self.condition = self._condition_in(t)
        for key, fault in self.active.items():
            if self._started.get(key, -1) < (shift := fault.when.shift(t)):
                self._started[key] = shift
                self.clock_offset += fault.leap_seconds()
        for target in (self._cost, *self._channels.values()):
            if target is not None:
                target.expose(self.active)
        return True

    def _condition_in(self, t: int) -> Condition:
        condition = Condition()
        for key, fault in self.active.items():
            fault.afflict(condition, self._ground.site(key, self._node))
        by_order = any(Trait.SAYS_GOODBYE in fault.traits for fault in self._injected.values())
        if by_order or self._timetable.is_absent(t):
            condition.down = True
            condition.mute = False
        return condition

    def distort(self, message: State) -> State:
        """The node's broadcast as it leaves."""
        for distortion in self.condition.distortions:
            message = distortion(message)
        return message

    def fate(self, sender: str, message: State) -> Fate | None:
        """What becomes of a message that has arrived. None means that it is untouched."""
        if (channel := self._channels.get(sender)) is None:
            link = sender, self._node
            channel = Channel(link, self._delivery.get(link, 1.0), self._ground)
            channel.expose(self.active)
            self._channels[sender] = channel
        return None if channel.clear else channel.carry(message)

    def delay(self, due: int, sender: str, message: State, noise: Array | None) -> None:
        """Hold a message until the node has run `due` rounds, or raise `Refused`."""
        if len(self._delayed) >= MAX_DELAYED_MESSAGES:
            raise Refused("overflow", "too many messages are delayed")
        heapq.heappush(self._delayed, (due, next(self._arrivals), sender, message, noise))

    def overdue(self, rounds: int) -> Iterator[tuple[str, State, Array | None]]:
        while self._delayed and self._delayed[0][0] <= rounds:
            yield self._delayed[0][2:]
            heapq.heappop(self._delayed)

    def drop_delayed(self) -> None:
        self._delayed.clear()

    @property
    def causes_refusals(self) -> bool:
        return bool(self._delayed) or any(Trait.REFUSED in f.traits for f in self.active.values())

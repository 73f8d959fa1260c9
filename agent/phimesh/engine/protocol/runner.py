"""Runs one node's rounds, and counts and logs what happens. It has no I/O and no clock.

Every driver runs its nodes through this: the agent, and the round-by-round simulator.
"""

import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, cast

from phimesh.engine.core.acting import ActingCost
from phimesh.engine.core.arrays import Array
from phimesh.engine.core.messages import Presence, Refused, State, Status
from phimesh.engine.core.node import Node
from phimesh.engine.core.oracle import Cost
from phimesh.engine.faults.base import Condition, Fate, Fault, Occasion
from phimesh.engine.faults.injector import Injector
from phimesh.engine.protocol.absences import ground_of
from phimesh.engine.scenario.model import BuiltScenario

log = logging.getLogger("phimesh")
# Past this many kinds and senders, the rest are counted by kind alone.
MAX_COMPLAINTS = 10_000


def injector_for(
    scenario: BuiltScenario,
    node: str,
    faults: Mapping[str, Fault] | None = None,
    takes_orders: bool = False,
) -> Injector | None:
    """None where nothing is meant to go wrong. `faults` are by default all of the scenario's."""
    if faults is None:
        faults = scenario.faults
    if not (faults or takes_orders or scenario.network.delivery):
        return None
    return Injector(node, faults, scenario.network.delivery, ground_of(scenario))


class NodeRunner:
    def __init__(
        self,
        scenario: BuiltScenario,
        name: str,
        incarnate: Callable[[], int],
        injector: Injector | None = None,
        cost: Cost | None = None,
        method_options: Mapping[str, Any] | None = None,
    ) -> None:
        self.name = name
        self.injector = injector
        self.counts: dict[str, int] = defaultdict(int)
        """Rounds, bytes sent, and messages by outcome."""
        self.refused: Counter[str] = Counter()
        self.failures: Counter[str] = Counter()
        self.condition = Condition()
        self.has_broker = True
        self.listening = False
        """Whether the node only listens, to find the network's round."""
        self.overheard: State | None = None
        """The last message that came while it was down or listening."""
        self.on_finish: list[Callable[[Node], None]] = []
        """Each is called when the node has updated."""
        self._config = scenario.config
        self._codec = scenario.codec
        self._incarnate = incarnate
        if method_options:
            options = {**self._config.setting.options, **method_options}
            self._config = replace(
                self._config, setting=replace(self._config.setting, options=options)
            )
        cost = cost or scenario.problem.cost(scenario.network.index[name])
        self._actor = cast(ActingCost, cost) if name in scenario.problem.owned else None
        self._cost = injector.wrap(cost) if injector else cost
        self._forgets = False
        self._folder = scenario.raw.folder
        self._complaints: Counter[tuple[str, str]] = Counter()
        self._past_queries = 0
        self.node = self._boot()
        self._status = Status("waiting", self.node.incarnation)

    def _boot(self) -> Node:
        return Node(self.name, self._config, self._cost, self._fail, incarnation=self._incarnate())

    @property
    def down(self) -> bool:
        return self.condition.down

    @property
    def queries(self) -> int:
        """The values that it has asked of its cost, in all its lives."""
        return self._past_queries + int(self.node.now.queries)

    def status(self) -> Status:
        """The same object for as long as nothing in it changes."""
        last = self._status
        node = self.node
        health = self.node.health
        state = self.condition
        presence: Presence = "offline" if state.down and not state.mute else "online"
        same = last.presence == presence and last.incarnation == node.incarnation
        if not same or last.deaf is not health.deaf or last.wiring != health.wiring:
            self._status = Status(presence, node.incarnation, health.deaf, health.wiring)
        return self._status

    def prepare(self, t: int) -> None:
        """Apply the faults of round t. A node that was down comes back in that round."""
        if self.injector is not None and self.injector.move_to(t):
            was_down = self.down
            self.condition = self.injector.condition
            self._forgets |= self.condition.forgets
            if self.down and not was_down:
                self.overheard = None
            if was_down and not self.down:
                self.node.count.round = t
                self._come_back(self.injector)
        self.node.health.connected = self.has_broker and self.condition.has_broker

    def _come_back(self, injector: Injector) -> None:
        if self._forgets:
            old = self.node
            self.node = self._boot()
            self._past_queries += int(old.now.queries)
            self.node.succeed(old)
            injector.drop_delayed()
        if self._forgets or not self.counts["rounds"]:
            self.arrive_late()
        self._forgets = False

    def arrive_late(self) -> None:
        """Begin from what has been overheard, if that is recent."""
        node = self.node
        heard = self.overheard
        recent = (
            heard is not None and abs(heard.round - node.count.round) <= node.health.limit_rounds
        )
        node.arrive_late(heard.x if heard is not None and recent else None)

    def hears(self, sender: str, t: int) -> bool:
        """Whether the node is to hear `sender` in round t."""
        return sender in self.node.health.network.in_neighbours(self.name, t)

    def begin(self) -> tuple[State, State]:
        """The node's state, and its broadcast. They differ only if a fault makes it lie."""
        self.counts["sent"] += 1
        if self._actor is not None:  # so that the row and the message hold what was really applied
            self.node.method.x = self._actor.act(self.node.count.round, self.node.method.x)
        if self.condition.lies:
            x = self.node.method.x.copy()
            message = self.node.begin(self._pretend)
            assert self.injector is not None
            return replace(message, x=x), self.injector.distort(message)
        message = self.node.begin()
        return message, self.injector.distort(message) if self.injector else message

    def _pretend(self, t: int, value: Array, heard: Mapping[str, Array]) -> Array:
        for lie in self.condition.lies:
            value = lie(Occasion(t, value, heard, self._config.setting.constraint, self._folder))
        return value

    def deliver(self, sender: str, message: State) -> None:
        """Pass a message through its link's faults, and on to the node."""
        if not self.node.health.connected:
            self.counts["lost"] += 1
            return
        fate = self.injector.fate(sender, message) if self.injector else None
        if self.condition.down or self.listening:
            self.counts["lost"] += 1
            if fate is None or not fate.lost:
                self.overheard = message
                self.node.count.observe(sender, message.round, message.age)
        elif fate is None:
            self._receive(sender, message, None)
        else:
            self._suffer(fate, sender, message)

    def _suffer(self, fate: Fate, sender: str, message: State) -> None:
        if fate.junk is not None:
            self.decode(sender, fate.junk)
        self.counts["lost"] += fate.lost
        for _ in range(0 if fate.lost else fate.copies):
            if not (fate.delay and self.injector):
                self._receive(sender, message, fate.noise)
                continue
            try:
                self.injector.delay(self.counts["rounds"] + fate.delay, sender, message, fate.noise)
            except Refused as refusal:
                self.refuse(sender, refusal)

    def _receive(self, sender: str, message: State, noise: Array | None) -> None:
        if message.wiring != self.node.health.wiring:  # one of the two has yet to rewire
            self.counts["lost"] += 1
            self.node.count.observe(sender, message.round, message.age)
            return
        try:
            self.node.receive(sender, message, noise)
        except Refused as refusal:
            self.refuse(sender, refusal)
        else:
            self.counts["accepted"] += 1

    def decode(self, sender: str, payload: bytes) -> State | None:
        try:
            return self._codec.decode(payload)
        except Refused as refusal:
            self.refuse(sender, refusal)
            return None

    def take_delayed(self) -> None:
        """Hand over the delayed messages that are due in this round."""
        if self.injector is not None:
            for delayed in self.injector.overdue(self.counts["rounds"]):
                self._receive(*delayed)

    def finish(self) -> None:
        self.take_delayed()
        self.node.finish()
        self.counts["rounds"] += 1
        for listener in self.on_finish:
            listener(self.node)

    def refuse(self, sender: str | None, refusal: Refused) -> None:
        """Count a dropped message. One with no sender came on the control topic."""
        self.refused[refusal.reason] += 1
        # Junk that was asked for is only counted; announcing it would bury what is real.
        asked_for = self.injector is not None and self.injector.causes_refusals
        if refusal.reason == "implausible" or not asked_for:
            what = "an order" if sender is None else f"a message from node {sender}"
            self._complain(refusal.reason, what, f"dropped {what}: {refusal}")

    def _fail(self, kind: str, detail: str) -> None:
        self.failures[kind] += 1
        self._complain(kind, "", f"its cost failed: {detail}" if kind == "cost" else detail)

    def _complain(self, kind: str, peer: str, text: str) -> None:
        """Log the 1st, 10th, 100th… of each kind, so that a flood does not flood the log."""
        if len(self._complaints) >= MAX_COMPLAINTS and (kind, peer) not in self._complaints:
            peer = ""
        self._complaints[kind, peer] += 1
        times = self._complaints[kind, peer]
        if str(times).rstrip("0") == "1":
            repeats = f" ({times} times so far)" if times > 1 else ""
            t = self.node.count.round
            log.warning(
                "node %s, round %d: %s%s", self.name, t, text, repeats, extra={"trouble": kind}
            )

    def tally(self) -> dict[str, Any]:
        """The counters so far, as plain data."""
        return {
            **{key: self.counts[key] for key in ("rounds", "sent", "accepted", "lost")},
            "sent_bytes": self.counts["sent_bytes"],
            "queries": self.queries,
            "refused": dict(self.refused),
            "failures": dict(self.failures),
            "arrived": self.node.method.arrived,
            "costs_summed": self.node.method.costs_summed,
            "troubles": list(self.node.method._troubles),
        }

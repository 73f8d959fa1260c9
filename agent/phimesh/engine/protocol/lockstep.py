"""Lockstep timing: wait for this round's messages, and go as fast as possible.

Link faults act after a message has arrived, so they cost no time. A node that is held up repeats
its last message each second. Silence therefore means that a neighbour has hung, not that it waits
too, and only the hung one is left behind. One that waits for its own cost says so in its status.
"""

import asyncio
import logging
import math
from collections import deque
from dataclasses import dataclass, field
from functools import partial
from itertools import takewhile

from phimesh.engine.core.messages import Refused, State
from phimesh.engine.core.mixing import far_ahead
from phimesh.engine.core.rounds import NEAR_ROUNDS, WITNESSES
from phimesh.engine.faults.injector import Injector
from phimesh.engine.protocol.absences import Absences
from phimesh.engine.protocol.agent import NodeAgent
from phimesh.engine.protocol.returns import ScheduledReceiver

log = logging.getLogger("phimesh")
REPEAT_SECONDS = 1.0
# An "offline" may be a will that a dying broker sent, so even that is given a moment.
OFFLINE_SECONDS = 0.3
RESPAWN_SECONDS = 15.0
# A node that finds the network running waits this long to hear its round.
LISTEN_SECONDS = 3 * REPEAT_SECONDS
MAX_AHEAD_ROUNDS = 4096
YIELD_ROUNDS = 8


@dataclass
class _Sender:
    absences: Absences
    waiting: dict[int, State] = field(default_factory=dict)
    reached: int = -1
    incarnation: int | None = None
    heard_at: float = -math.inf
    far_rounds: deque[int] = field(default_factory=lambda: deque(maxlen=WITNESSES))
    absent: bool = False
    due_back: bool = False

    def is_down(self, t: int) -> bool:
        return self.absences.is_down(t)


class Lockstep:
    def __init__(self, agent: NodeAgent) -> None:
        scenario = agent.scenario
        self._agent = agent
        self._runner = agent.runner
        self._patience = max(scenario.spec.network.patience, 2 * REPEAT_SECONDS)
        self._peers = {
            peer: _Sender(Absences(scenario, peer))
            for peer in scenario.network.neighbours(agent.name)
        }
        self._memory = agent.runner.node.health.limit_rounds
        self._receivers = {
            peer: ScheduledReceiver(self._peers[peer].absences, self._memory)
            for peer in scenario.network.out_neighbours(agent.name)
            if self._peers[peer].absences.any
        }
        self._own = Absences(scenario, agent.name)
        self._has_sent = False  # since it last came back
        self._holders = [one for one in agent.attachments if one.holds_rounds]
        self._senders = {p: self._peers[p] for p in scenario.network.in_neighbours(agent.name)}
        self._heard_in = partial(scenario.network.in_neighbours, agent.name)
        self._leader: State | None = None  # a message that shows the network far ahead
        self._newcomer = agent.options.crashed_at is None
        self._needed: set[str] = set()
        self._waiter: asyncio.Future[None] | None = None

    def wake(self) -> None:
        if self._waiter is not None and not self._waiter.done():
            self._waiter.set_result(None)

    def _sleep(self) -> asyncio.Future[None]:
        self._waiter = asyncio.get_running_loop().create_future()
        return self._waiter

    def arrive(self, name: str, message: State) -> None:
        sender = self._senders[name]
        sent = message.round
        t = self._runner.node.count.round
        if sent == sender.reached + 1 and sent < self._agent.end and sent <= t + MAX_AHEAD_ROUNDS:
            news = True
            sender.far_rounds.clear()
        elif self._admits(name, sender, message, t):
            news = sent > sender.reached or message.incarnation != sender.incarnation
        else:
            self._runner.refuse(name, far_ahead(message, t))
            return
        if news or sent >= t or message.again:
            sender.reached = sent
            sender.incarnation = message.incarnation
            sender.absent = False
            if sent < t:  # a sender that has reached this round is not waited for
                sender.heard_at = self._agent.now()
        if (news or not message.again) and name in self._heard_in(sent):
            self._hold(name, sender, message)
        if self._needed and sender.reached >= t:
            self._needed.discard(name)
        if not self._needed or self._leader is not None:
            self.wake()

    def _admits(self, name: str, sender: _Sender, message: State, t: int) -> bool:
        """Judge a message that is not simply the sender's next."""
        if message.round >= self._agent.end:
            return False
        if message.round <= t or not self._has_leapt(sender, message.round, t):
            sender.far_rounds.clear()
        elif not self._believes(name, sender, message):
            return False
        elif not self._runner.down:
            self._leader = message
        return True

    def _has_leapt(self, sender: _Sender, sent: int, t: int) -> bool:
        """Whether a round that is ahead of this node's shows that the node has been left behind.

        Each sender is judged by itself, as some may have started again along with this node.
        """
        if sent > t + MAX_AHEAD_ROUNDS:
            return True
        if sent <= sender.reached + 1 or sender.is_down(sent - 1):
            return False
        # In a common start, each sender's first message is of round 0.
        return sent > t + NEAR_ROUNDS or (t == 0 and sender.reached < 0)

    def _believes(self, name: str, sender: _Sender, message: State) -> bool:
        """A node with a round of its own gives it up only for several messages that agree."""
        if message.incarnation != self._runner.node.health.incarnations.get(name, -1):
            return False
        if message.again or message.round not in sender.far_rounds:
            sender.far_rounds.append(message.round)
        young = self._runner.counts["rounds"] <= NEAR_ROUNDS
        return young or len(sender.far_rounds) == WITNESSES

    def _hold(self, name: str, sender: _Sender, message: State) -> None:
        if message.round in sender.waiting:
            self._runner.refuse(name, Refused("replayed"))
        elif len(sender.waiting) > MAX_AHEAD_ROUNDS:
            self._runner.refuse(name, Refused("overflow", "too many messages are waiting"))
        else:
            sender.waiting[message.round] = message

    async def run(self) -> None:
        agent = self._agent
        runner = self._runner
        await self._meet()
        while True:
            if self._leader is not None:
                self._catch_up(self._leader)
            if (t := runner.node.count.round) >= agent.end:
                return
            if t >= agent.round_limit.limit or not agent.connection.connected:
                await self._hold_still(t)
            agent.prepare()
            if runner.condition.down:
                await self._sit_out()
                continue
            if self._receivers:
                await self._await_receivers(t)
            await agent.begin()
            self._has_sent = True
            if self._missing(t):
                await self._sleep()
                if self._needed:
                    await self._wait(t)
            elif t % YIELD_ROUNDS == 0:
                await agent.host.clock.sleep(0)
            for attachment in self._holders:
                await attachment.before_update()
            self._hand_over(t)
            await agent.slow_cost.compute(runner.finish)

    def _catch_up(self, leader: State) -> None:
        runner = self._runner
        self._leader = None
        if leader.round <= runner.node.count.round:
            return
        runner.node.count.jump(leader.round)
        if self._newcomer and runner.counts["rounds"] <= NEAR_ROUNDS:
            self._newcomer = False
            runner.overheard = leader
            runner.arrive_late()

    async def _meet(self) -> None:
        """Wait until every neighbour has subscribed, or the network proves to be running."""
        agent = self._agent
        while not (agent.connection.connected and agent.now() >= agent.presence.hold_until):
            await self._sleep()
        deadline = agent.now() + LISTEN_SECONDS
        while not (self._runner.down or self._leader is not None or self._all_met(deadline)):
            await self._sleep()
        agent.ready = True
        await agent.round_limit.admit(0)
        agent.start()

    def _all_met(self, deadline: float) -> bool:
        agent = self._agent
        health = self._runner.node.health
        if agent.now() < agent.presence.hold_until:
            return False
        heard = any(sender.reached >= 0 for sender in self._senders.values())
        if agent.presence.came_late and agent.options.round_limit is None and not heard:
            return agent.now() > deadline
        plain = not agent.scenario.config.mixing.robust
        return all(
            health.is_up(name)
            or peer.is_down(0)
            # Robust mixing needs the status too, which a state message may overtake.
            or (peer.reached >= 0 and (plain or name in health.incarnations))
            for name, peer in self._peers.items()
        )

    async def _hold_still(self, t: int) -> None:
        await self._agent.round_limit.admit(t)
        while not self._agent.connection.connected:
            await self._sleep()

    async def _await_receivers(self, t: int) -> None:
        """Wait for those that are about to come back, or have just done so."""
        agent = self._agent
        health = self._runner.node.health
        statuses = agent.presence.roster.latest
        self._needed.clear()
        since = agent.now()
        repeated_at = since
        for name in agent.scenario.network.out_neighbours(agent.name, t):
            receiver = self._receivers.get(name)
            while (
                receiver and self._leader is None and not receiver.is_ready(t, statuses.get(name))
            ):
                now = agent.now()
                if not agent.hears_broker(now):
                    since = now
                hangs = name in health.suspects and health.is_up(name)
                if hangs or now - since > max(self._patience, RESPAWN_SECONDS):
                    receiver.give_up(t)
                    break
                if self._has_sent and now - repeated_at >= REPEAT_SECONDS:
                    repeated_at = now
                    agent.repeat()
                await self._sleep()
        away = (name for name, one in self._receivers.items() if one.absences.is_down(t))
        health.away = frozenset(away)

    def _missing(self, t: int) -> set[str]:
        self._needed.clear()
        for name in self._heard_in(t):
            sender = self._senders[name]
            if sender.is_down(t):
                sender.due_back = True
                sender.absent = False
            elif sender.reached >= t:
                sender.due_back = False
            elif not sender.absent:
                self._needed.add(name)
        return self._needed

    async def _wait(self, t: int) -> None:
        agent = self._agent
        since = agent.telemetry.begun_at
        repeated_at = since
        while self._needed and self._leader is None:
            now = agent.now()
            if not agent.hears_broker(now):  # then it is not the neighbours that are silent
                since = now
            if now - repeated_at >= REPEAT_SECONDS:
                repeated_at = now
                agent.repeat()
            for name in list(self._needed):
                sender = self._senders[name]
                if now - max(since, sender.heard_at) > self._limit(name, now):
                    log.warning("node %s, round %d: going on without node %s", agent.name, t, name)
                    sender.absent = True
                    sender.due_back = False
                    self._needed.discard(name)
            if self._needed:
                await self._sleep()

    def _limit(self, name: str, now: float) -> float:
        """How many seconds of silence to bear from this neighbour."""
        status = self._agent.presence.roster.latest.get(name)
        health = self._runner.node.health
        state = status and status.state
        busy = status and status.busy and health.is_responsive(name)
        if busy or (state == "waiting" and health.is_up(name)):
            self._senders[name].heard_at = now  # it has a reason to be silent
        if self._senders[name].due_back:
            return max(self._patience, RESPAWN_SECONDS)
        settled = now - self._agent.reconnected_at > self._patience
        if state == "offline" and settled:
            return OFFLINE_SECONDS
        return self._patience

    def _hand_over(self, t: int) -> None:
        """In a fixed order, so that the sum is the simulator's to the last bit."""
        for name, sender in self._senders.items():
            waiting = sender.waiting
            while waiting and (oldest := min(waiting)) <= t:
                self._runner.deliver(name, waiting.pop(oldest))

    async def _sit_out(self) -> None:
        """While down, follow the neighbours' rounds, so as to come back in the right one."""
        agent = self._agent
        runner = self._runner
        injector = self._agent.injector
        assert injector is not None
        self._has_sent = False
        self._needed.clear()
        moved_at = agent.now()
        while runner.down and (t := runner.node.count.round) < agent.end:
            heard = max((sender.reached for sender in self._senders.values()), default=-1)
            goal: float = min(max(t, heard + 1), injector.next_change)
            if not injector.holds_down_by_order:
                # With no neighbour to follow, or no return to wait for, there is no need to wait.
                # Those of a frozen node stand still until their patience runs out.
                frozen = runner.condition.mute
                alone = agent.now() - moved_at > (2 * self._patience if frozen else REPEAT_SECONDS)
                if alone or (injector.next_change >= agent.end and not frozen):
                    goal = min(injector.next_change, agent.end)
            if t < goal < math.inf:
                await self._follow_to(int(goal), injector)
                moved_at = agent.now()
            else:
                await self._sleep()
            agent.prepare()

    async def _follow_to(self, t: int, injector: Injector) -> None:
        self._runner.node.count.round = t
        if injector.holds_down_by_order or t >= self._agent.end:
            self._overhear(t - 1)
        elif t < injector.next_change:
            self._overhear(t - 1 - self._memory)  # the rest waits for the slower senders
        else:
            if self._own.is_down(t - 1) and not self._own.is_down(t):
                await self._hear_out(t)
            self._overhear(t - 1)

    async def _hear_out(self, back: int) -> None:
        """Wait for the last message that each sender has sent while this node was down."""
        agent = self._agent
        since = agent.now()
        backwards = range(back - 1, max(back - self._memory, 0) - 1, -1)
        recent = list(takewhile(self._own.is_down, backwards))
        for name, sender in self._senders.items():
            sending = (t for t in recent if name in self._heard_in(t) and not sender.is_down(t))
            last = next(sending, -1)
            sender.due_back = any(map(sender.is_down, recent))
            while sender.reached < last and not sender.absent:
                now = agent.now()
                if not agent.hears_broker(now):
                    since = now
                if now - max(since, sender.heard_at) > self._limit(name, now):
                    break
                await self._sleep()

    def _overhear(self, t: int) -> None:
        """Round by round, so that the last message to be heard is the simulator's."""
        held = {sent for sender in self._senders.values() for sent in sender.waiting if sent <= t}
        for sent in sorted(held):
            self._hand_over(sent)

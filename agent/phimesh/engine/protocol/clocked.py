"""Clocked timing: tick on one's own clock, use what has arrived, never wait."""

import asyncio
import logging
from collections import deque

from phimesh.engine.core.messages import State
from phimesh.engine.protocol.agent import NodeAgent
from phimesh.engine.protocol.timekeeper import Timekeeper

log = logging.getLogger("phimesh")
# Retained statuses follow a subscription at once. This leaves them time to arrive.
SETTLE_SECONDS = 0.05
MAX_HELD_MESSAGES = 1000
OVERLOAD_SECONDS = 5.0
OVERLOAD_FRACTION = 0.25


class Clocked:
    def __init__(self, agent: NodeAgent) -> None:
        self._agent = agent
        self._runner = agent.runner
        self._rate_hz = agent.scenario.spec.rate_hz
        self._keeper = Timekeeper(agent.runner, self._rate_hz)
        self._changed = asyncio.Event()
        self._window = 0.0, 0, 0  # when the present look at lateness began, and the counts then
        self._warned = False
        # Nodes that act on one shared thing must begin their rounds together.
        self._keeps_step = bool(agent.scenario.problem.owned)
        self._held: deque[tuple[str, State]] = deque(maxlen=MAX_HELD_MESSAGES)
        # A node of its own may start long after the others, and must take nothing before it knows.
        self._runner.listening = agent.options.round_limit is None

    def wake(self) -> None:
        self._changed.set()

    def arrive(self, sender: str, message: State) -> None:
        if self._agent.slow_cost.busy_since is not None:  # the node is in the middle of its update
            self._held.append((sender, message))
            return
        # A process that was stopped reads what has piled up before its timer fires.
        if message.round > self._runner.node.count.round + 1 and self._agent.presence.running:
            self._keeper.mind_leap(self._agent.clock_reading())
        count = self._runner.node.count
        in_step = self._keeps_step and self._agent.presence.running
        if in_step and count.is_own(message.round, message.age):
            self._keeper.keep_step(self._agent.clock_reading(), message.round - count.round)
        if self._runner.hears(sender, message.round):
            self._runner.deliver(sender, message)

    def _take_held(self) -> None:
        while self._held:
            self.arrive(*self._held.popleft())

    async def run(self) -> None:
        agent = self._agent
        runner = self._runner
        keeper = self._keeper
        await self._join()
        while (t := runner.node.count.round) < agent.end:
            if t >= agent.round_limit.limit:
                await agent.round_limit.admit(t)
            if not (agent.presence.running or runner.listening):
                agent.start()
            agent.prepare()
            if keeper.open(agent.clock_reading()):
                agent.telemetry.late = keeper.lateness(agent.clock_reading())
                await agent.begin()
                self._take_held()
            await agent.host.clock.sleep(keeper.remaining(agent.clock_reading()))
            await agent.slow_cost.compute(lambda: keeper.close(agent.clock_reading()))
            self._take_held()
            if keeper.missed_ticks != agent.telemetry.missed_ticks:
                self._note_missed_ticks()

    async def _join(self) -> None:
        agent = self._agent
        runner = self._runner
        clock = self._agent.host.clock
        if (crashed_at := agent.options.crashed_at) is not None:
            # It is due back in a given round, with a broker or without, so it keeps time at once.
            runner.node.count.round += max(int((clock.wall() - crashed_at) * self._rate_hz), 0)
        else:
            while not agent.connection.connected:
                self._changed.clear()
                await self._changed.wait()
            await clock.sleep(SETTLE_SECONDS)
            await clock.sleep(max(agent.presence.hold_until - agent.now(), 0))
            agent.ready = True
            await agent.round_limit.admit(0)
        late = runner.listening and agent.presence.finds_others_running()
        runner.listening = False
        self._keeper.start(agent.clock_reading(), late)
        self._window = agent.now(), 0, 0

    def _note_missed_ticks(self) -> None:
        self._agent.telemetry.missed_ticks = self._keeper.missed_ticks
        now = self._agent.now()
        late = self._keeper.late_rounds
        rounds = self._runner.counts["rounds"]
        since, late_before, rounds_before = self._window
        if now - since > OVERLOAD_SECONDS:
            self._window = now, late, rounds
            fraction = (late - late_before) / max(rounds - rounds_before, 1)
            if fraction > OVERLOAD_FRACTION and not self._warned:
                self._warned = True
                log.warning(
                    "node %s cannot keep up %g rounds a second: it missed %.0f%% of its ticks. "
                    "Lower rate_hz, or run fewer nodes on this machine.",
                    self._agent.name,
                    self._rate_hz,
                    100 * min(fraction, 1),
                )

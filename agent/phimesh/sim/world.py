"""Agents in virtual time: processes that can be killed, frozen, unplugged or given bad clocks."""

import asyncio
import random
from itertools import count
from typing import Any

from phimesh.protocol.agent import Options
from phimesh.protocol.host import Host
from phimesh.protocol.lockstep import YIELD_ROUNDS
from phimesh.protocol.paces import new_agent
from phimesh.scenario.model import BuiltScenario
from phimesh.sim.driver import FIRST_INCARNATION
from phimesh.sim.memory_broker import MemoryBroker
from phimesh.sim.memory_connection import MemoryConnection

LATENCY_SECONDS = 5e-4


class Killed(Exception):
    """Raised inside an agent to end it on the spot."""


class World:
    """It must be made on a `VirtualLoop`. A packet takes about `latency` to or from the broker."""

    def __init__(self, seed: int = 0, latency: float = LATENCY_SECONDS) -> None:
        self.broker = MemoryBroker()
        self.incarnate = count(FIRST_INCARNATION).__next__
        self._rng, self._latency = random.Random(seed), latency

    def connect(self, *arguments: Any, **keywords: Any) -> MemoryConnection:
        return MemoryConnection(self.broker, self._rng, self._latency, *arguments, **keywords)


class Process:
    """One agent, which starts at once. The process is also the agent's clock."""

    def __init__(self, world: World, scenario: BuiltScenario, name: str, options: Options) -> None:
        self._loop, self._leapt = asyncio.get_running_loop(), 0.0
        # Work takes no virtual time, so a lockstep node with none to wait for would run away.
        self._shortest_sleep = 0.0 if scenario.clocked else YIELD_ROUNDS * 2 * LATENCY_SECONDS
        self._thawed = asyncio.Event()
        self._thawed.set()
        self.agent = new_agent(scenario, name, Host(self, world.connect, world.incarnate), options)
        assert isinstance(self.agent.connection, MemoryConnection)
        self.connection = self.agent.connection
        self.task = asyncio.create_task(self._serve())

    async def _serve(self) -> None:
        try:
            await self.agent.serve()
        except Killed:
            return

    def now(self) -> float:
        return self._loop.time() + self._leapt

    def wall(self) -> float:
        return self._loop.time()

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(max(seconds, self._shortest_sleep))
        if self.frozen:
            await self._thawed.wait()

    def leap(self, seconds: float) -> None:
        self._leapt += seconds

    def kill(self) -> None:
        """As SIGKILL. If the process is unplugged, its will comes late."""
        self.connection.cut()
        self.task.cancel()

    @property
    def frozen(self) -> bool:
        return not self._thawed.is_set()

    def freeze(self) -> None:
        """As SIGSTOP, at the agent's next wait."""
        self._thawed.clear()
        self.connection.stall(True)

    def thaw(self) -> None:
        self._thawed.set()
        self.connection.stall(False)

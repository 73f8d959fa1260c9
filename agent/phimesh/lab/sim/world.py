"""Agents in virtual time: processes that can be killed, frozen, unplugged or given bad clocks."""

import asyncio
import random
from itertools import count
from typing import Any

from phimesh.engine.protocol.host import Host
from phimesh.engine.protocol.lockstep import YIELD_ROUNDS
from phimesh.engine.protocol.options import Options
from phimesh.engine.protocol.paces import new_agent
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.lab.sim.driver import FIRST_INCARNATION
from phimesh.lab.sim.memory_broker import MemoryBroker
from phimesh.lab.sim.memory_connection import MemoryConnection

LATENCY_SECONDS = 5e-4


class Killed(Exception):
    """Raised inside an agent to end it on the spot."""


class _TrueClock:
    def now(self) -> float:
        return asyncio.get_running_loop().time()

    def wall(self) -> float:
        return self.now()

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)


class World:
    """It must be made on a `VirtualLoop`. A packet takes about `latency` to or from the broker."""

    def __init__(self, seed: int = 0, latency: float = LATENCY_SECONDS) -> None:
        self.broker = MemoryBroker()
        self.incarnate = count(FIRST_INCARNATION).__next__
        self._rng = random.Random(seed)
        self._latency = latency

    def connect(self, *arguments: Any, **keywords: Any) -> MemoryConnection:
        return MemoryConnection(self.broker, self._rng, self._latency, *arguments, **keywords)

    def host(self) -> Host:
        """For a process that no fault touches."""
        return Host(_TrueClock(), self.connect, self.incarnate)


class Process:
    """One agent, which starts at once. The process is also the agent's clock."""

    def __init__(self, world: World, scenario: BuiltScenario, name: str, options: Options) -> None:
        self._loop = asyncio.get_running_loop()
        self._leapt = 0.0
        # Work takes no virtual time, so a lockstep node with none to wait for would run away.
        self._shortest_sleep = 0.0 if scenario.clocked else YIELD_ROUNDS * 2 * LATENCY_SECONDS
        self._thawed = asyncio.Event()
        self._thawed.set()
        self._world = world
        self._connections: list[MemoryConnection] = []
        self.agent = new_agent(scenario, name, Host(self, self._connect, world.incarnate), options)
        assert isinstance(self.agent.connection, MemoryConnection)
        self.connection = self.agent.connection
        self.task = asyncio.create_task(self._serve())

    def _connect(self, *arguments: Any, **keywords: Any) -> MemoryConnection:
        self._connections.append(self._world.connect(*arguments, **keywords))
        return self._connections[-1]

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

    def cut(self) -> None:
        """End all its connections with no goodbye."""
        for connection in self._connections:
            connection.cut()

    def kill(self) -> None:
        """As SIGKILL. If the process is unplugged, its will comes late."""
        self.cut()
        self.task.cancel()

    @property
    def frozen(self) -> bool:
        return not self._thawed.is_set()

    def freeze(self) -> None:
        """As SIGSTOP, at the agent's next wait."""
        self._thawed.clear()
        for connection in self._connections:
            connection.stall(True)

    def thaw(self) -> None:
        self._thawed.set()
        for connection in self._connections:
            connection.stall(False)

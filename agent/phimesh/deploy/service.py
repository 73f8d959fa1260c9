"""`phimesh serve`: all the nodes in one process, begun anew when the scenario is reloaded.

An application joins in at the seam `service`, with a `Companion`.
"""

import asyncio
import contextlib
import gc
import logging
import signal
from collections.abc import Callable, Coroutine, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from phimesh.deploy.launch.process import real_host, serve
from phimesh.engine.errors import InputError, named
from phimesh.engine.mqtt.broker import Broker
from phimesh.engine.protocol.agent import NodeAgent
from phimesh.engine.protocol.options import Options
from phimesh.engine.protocol.paces import new_agent
from phimesh.engine.scenario.model import BuiltScenario

log = logging.getLogger("phimesh")
STOP_SECONDS = 5.0

Work = Coroutine[Any, Any, None]


class Request(NamedTuple):
    """What the command was given."""

    broker: Broker
    state: Path | None
    record: Path | None
    record_bytes: int


class Companion:
    """Lives beside the nodes, and through reloads. Its hooks do nothing unless it defines them."""

    def check(self, scenario: BuiltScenario) -> None:
        """Raise `InputError` if this scenario should not be served."""

    def method_options(self, scenario: BuiltScenario) -> Mapping[str, Mapping[str, Any]]:
        """The nodes are about to be made. Gives further options for each one's method."""
        return {}

    def work(self, scenario: BuiltScenario, agents: Sequence[NodeAgent]) -> Sequence[Work]:
        """What runs until it is cancelled. If any of it ends, so does the service."""
        return ()

    def finish(self, scenario: BuiltScenario, agents: Sequence[NodeAgent]) -> None:
        """These nodes are about to be stopped."""


class ServiceSeam(Protocol):
    def companion(self, request: Request) -> Companion: ...


@dataclass(eq=False)
class Service:
    load: Callable[[], BuiltScenario]
    broker: Broker
    options: Options
    companions: Sequence[Companion]

    async def run(self, scenario: BuiltScenario) -> None:
        reloads: asyncio.Queue[BuiltScenario] = asyncio.Queue(1)
        if hasattr(signal, "SIGHUP"):
            asyncio.get_running_loop().add_signal_handler(
                signal.SIGHUP, self._reload, scenario.spec.name, reloads
            )
        log.info("serving %s of %s, on %s", named(scenario.nodes), scenario.spec.name, self.broker)
        while following := await self._serve(scenario, reloads):
            scenario = following
            gc.collect()  # or the old nodes would wait for a full collection beside the new
            log.info("reloaded %s", scenario.raw.origin)

    def _reload(self, name: str, reloads: asyncio.Queue[BuiltScenario]) -> None:
        try:
            scenario = self.load()
            if scenario.spec.name != name:
                raise InputError(f"name: the topics have {name!r}. To change that, restart.")
        except (InputError, OSError) as error:
            log.warning("the scenario is not reloaded, and nothing changes: %s", error)
            return
        if reloads.full():
            reloads.get_nowait()
        reloads.put_nowait(scenario)

    async def _serve(
        self, scenario: BuiltScenario, reloads: asyncio.Queue[BuiltScenario]
    ) -> BuiltScenario | None:
        """Gives the scenario that takes this one's place. A recording comes to an end instead."""
        agents = self._new_agents(scenario)
        work = [serve(agents)]
        for companion in self.companions:
            work += companion.work(scenario, agents)
        reload = asyncio.create_task(reloads.get())
        tasks: list[asyncio.Task[Any]] = [reload, *map(asyncio.create_task, work)]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
            return reload.result() if reload.done() else None
        finally:
            for companion in self.companions:
                companion.finish(scenario, agents)
            for task in tasks:
                task.cancel()
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(asyncio.gather(*tasks, return_exceptions=True), STOP_SECONDS)

    def _new_agents(self, scenario: BuiltScenario) -> list[NodeAgent]:
        given: dict[str, dict[str, Any]] = {node: {} for node in scenario.nodes}
        for companion in self.companions:
            for node, options in companion.method_options(scenario).items():
                given[node] |= options
        return [
            new_agent(
                scenario, node, real_host(self.broker), replace(self.options, method_options=own)
            )
            for node, own in given.items()
        ]

"""Runs the nodes, and begins them anew with what they have learnt when the scenario is reloaded."""

import asyncio
import contextlib
import gc
import logging
import signal
import time
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass, replace
from typing import Any

from phimesh.deploy.estimate import as_estimate
from phimesh.deploy.launch.process import real_host, serve
from phimesh.engine.errors import InputError, named
from phimesh.engine.mqtt.broker import Broker
from phimesh.engine.protocol.agent import NodeAgent
from phimesh.engine.protocol.options import Options
from phimesh.engine.protocol.paces import new_agent
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.locate.information import Information
from phimesh.locate.observe.readings import keep_hearing
from phimesh.locate.service.archive import Archive
from phimesh.locate.service.state import SavedState, StateFile

log = logging.getLogger("phimesh")
CHORE_SECONDS = 1.0
# The state is saved after a tenth of the time that the nodes have run, within these limits. So it
# is saved often while they learn, and an SD card is spared later. A change of zone is saved soon.
SAVE_SECONDS = 3.0, 300.0

Work = Coroutine[Any, Any, None]


@dataclass(eq=False)
class Service:
    load: Callable[[], BuiltScenario]
    broker: Broker
    options: Options
    watch: Callable[[BuiltScenario, Sequence[NodeAgent]], Work]
    """Runs beside the nodes of one scenario, until it is cancelled."""
    state_file: StateFile | None = None
    archive: Archive | None = None

    async def run(self, scenario: BuiltScenario) -> None:
        reloads: asyncio.Queue[BuiltScenario] = asyncio.Queue(1)
        if hasattr(signal, "SIGHUP"):
            asyncio.get_running_loop().add_signal_handler(
                signal.SIGHUP, self._reload, scenario.spec.name, reloads
            )
        self._state = self.state_file.load() if self.state_file else None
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
        memories = (
            self._state.memories(scenario) if self._state and scenario.estimate_stride else {}
        )
        self._state = None  # the nodes have it now
        usual = next(iter(memories.values()), None)  # for a node that is new
        agents = [
            new_agent(
                scenario,
                node,
                real_host(self.broker),
                replace(self.options, method_options={"memory": memories.get(node, usual)}),
            )
            for node in scenario.nodes
        ]
        work = [serve(agents), self.watch(scenario, agents)]
        if self.state_file:
            work.append(self._keep_saving(scenario, agents))
        if self.archive:
            work.append(
                keep_hearing(
                    scenario, self.broker, self.archive.add, self.archive.flush, CHORE_SECONDS
                )
            )
        reload = asyncio.create_task(reloads.get())
        tasks: list[asyncio.Task[Any]] = [reload, *map(asyncio.create_task, work)]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
            return reload.result() if reload.done() else None
        finally:
            self._state = self._save(scenario, agents)
            for task in tasks:
                task.cancel()
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(asyncio.gather(*tasks, return_exceptions=True), 5.0)

    async def _keep_saving(self, scenario: BuiltScenario, agents: Sequence[NodeAgent]) -> None:
        started_at = saved_at = time.monotonic()
        saved: object = None
        while True:
            await asyncio.sleep(CHORE_SECONDS)
            parts = as_estimate(agents[0].runner.node.estimate()).by_tag(scenario.problem.tags)
            zones = {part.tag: (part.zone, part.away) for part in parts if not part.tentative}
            now = time.monotonic()
            (soonest, latest) = SAVE_SECONDS
            if now - saved_at > max(
                soonest, min((now - started_at) / 10, latest) * (zones == saved)
            ):
                saved_at = now
                saved = zones
                self._save(scenario, agents)

    def _save(self, scenario: BuiltScenario, agents: Sequence[NodeAgent]) -> SavedState | None:
        methods = {agent.name: agent.runner.node.method for agent in agents}
        memories = {
            node: own.memory() for node, own in methods.items() if isinstance(own, Information)
        }
        if not memories:
            return None
        state = SavedState.of(scenario, memories)
        if self.state_file:
            self.state_file.save(state)
        return state

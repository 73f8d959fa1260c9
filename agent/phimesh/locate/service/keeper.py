"""Keeps what the nodes of a service have learnt, and the readings that came."""

import asyncio
import time
from collections.abc import Sequence
from typing import Any

from phimesh.deploy.estimate import as_estimate
from phimesh.deploy.service import Companion, Request, Work
from phimesh.engine.errors import InputError
from phimesh.engine.protocol.agent import NodeAgent
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.locate.advice.sensors import grave_flaws
from phimesh.locate.information import Information
from phimesh.locate.observe.readings import keep_hearing
from phimesh.locate.service.archive import Archive
from phimesh.locate.service.state import SavedState, StateFile

CHORE_SECONDS = 1.0
# The state is saved after a tenth of the time that the nodes have run, within these limits. So it
# is saved often while they learn, and an SD card is spared later. A change of zone is saved soon.
SOONEST_SAVE_SECONDS = 3.0
LATEST_SAVE_SECONDS = 300.0


class Keeper(Companion):
    def __init__(self, request: Request) -> None:
        self._broker = request.broker
        self._file = StateFile(request.state) if request.state else None
        self._archive = Archive(request.record, request.record_bytes) if request.record else None
        self._state: SavedState | None = None
        self._has_begun = False

    def check(self, scenario: BuiltScenario) -> None:
        origin = scenario.raw.origin
        if flaws := list(grave_flaws(scenario)):
            raise InputError("\n".join(f"{origin}: {flaw}" for flaw in flaws))

    def method_options(self, scenario: BuiltScenario) -> dict[str, dict[str, Any]]:
        state = self._file.load() if self._file and not self._has_begun else self._state
        self._has_begun = True
        self._state = None  # the nodes have it now
        memories = state.memories(scenario) if state and scenario.estimate_stride else {}
        usual = next(iter(memories.values()), None)  # for a node that is new
        return {node: {"memory": memories.get(node, usual)} for node in scenario.nodes}

    def work(self, scenario: BuiltScenario, agents: Sequence[NodeAgent]) -> list[Work]:
        work = []
        if self._file:
            work.append(self._keep_saving(self._file, scenario, agents))
        if archive := self._archive:
            work.append(
                keep_hearing(scenario, self._broker, archive.add, archive.flush, CHORE_SECONDS)
            )
        return work

    def finish(self, scenario: BuiltScenario, agents: Sequence[NodeAgent]) -> None:
        self._state = self._save(scenario, agents)

    async def _keep_saving(
        self, file: StateFile, scenario: BuiltScenario, agents: Sequence[NodeAgent]
    ) -> None:
        started_at = time.monotonic()
        saved_at = started_at
        saved_news: object = None
        while True:
            await asyncio.sleep(CHORE_SECONDS)
            now = time.monotonic()
            news = _news(scenario, agents)
            patience = min((now - started_at) / 10, LATEST_SAVE_SECONDS)
            is_due = news != saved_news or now - saved_at > patience or not file.path.exists()
            if is_due and now - saved_at > SOONEST_SAVE_SECONDS:
                saved_at = now
                saved_news = news
                self._save(scenario, agents)

    def _save(self, scenario: BuiltScenario, agents: Sequence[NodeAgent]) -> SavedState | None:
        methods = {agent.name: agent.runner.node.method for agent in agents}
        memories = {
            node: own.memory() for node, own in methods.items() if isinstance(own, Information)
        }
        if not memories:
            return None
        state = SavedState.of(scenario, memories)
        if self._file:
            self._file.save(state)
        return state


def _news(scenario: BuiltScenario, agents: Sequence[NodeAgent]) -> object:
    """What is saved soon after it changes."""
    parts = as_estimate(agents[0].runner.node.estimate()).by_tag(scenario.problem.tags)
    return {part.tag: (part.zone, part.away) for part in parts if not part.tentative}

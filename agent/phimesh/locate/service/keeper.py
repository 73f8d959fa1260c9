"""Keeps what the nodes of a service have learnt, and the readings that came."""

import asyncio
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from phimesh.deploy.estimate import as_estimate
from phimesh.deploy.service import Companion, Request, Work
from phimesh.engine.errors import InputError
from phimesh.engine.protocol.agent import NodeAgent
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.locate.advice.sensors import grave_flaws
from phimesh.locate.information import Information
from phimesh.locate.observe.readings import keep_hearing
from phimesh.locate.rooms.lessons import Lesson, LessonBook
from phimesh.locate.service.archive import Archive
from phimesh.locate.service.state import SavedState, StateFile
from phimesh.locate.sharing import Commons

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
        self._book = LessonBook()
        self._save_now: Callable[[], object] | None = None

    def check(self, scenario: BuiltScenario) -> None:
        origin = scenario.raw.origin
        if flaws := list(grave_flaws(scenario)):
            raise InputError("\n".join(f"{origin}: {flaw}" for flaw in flaws))

    def method_options(self, scenario: BuiltScenario) -> dict[str, dict[str, Any]]:
        state = self._state
        if self._file and not self._has_begun:
            state = self._file.load()
            self._book = LessonBook(state.lessons if state else ())
        self._has_begun = True
        self._state = None  # the nodes have it now
        memories = state.memories(scenario) if state and scenario.estimate_stride else {}
        usual = next(iter(memories.values()), None)  # for a node that is new
        shared = {
            "commons": Commons(),
            "lessons": self._book.all(),
            "keep_lessons": self._keep_lessons,
        }
        return {node: {"memory": memories.get(node, usual), **shared} for node in scenario.nodes}

    def _keep_lessons(self, lessons: list[Lesson]) -> None:
        """A node calls this before it says that it has learnt, so a kill then loses nothing."""
        before = _gist(self._book)
        for lesson in lessons:
            self._book.add(lesson)
        if self._save_now and _gist(self._book) != before:
            self._save_now()

    def work(self, scenario: BuiltScenario, agents: Sequence[NodeAgent]) -> list[Work]:
        work = []
        if self._file:
            self._save_now = partial(self._save, scenario, agents)
            work.append(self._keep_saving(self._file, scenario, agents))
        if archive := self._archive:
            work.append(
                keep_hearing(scenario, self._broker, archive.add, archive.flush, CHORE_SECONDS)
            )
        return work

    def finish(self, scenario: BuiltScenario, agents: Sequence[NodeAgent]) -> None:
        self._save_now = None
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
        state = SavedState.of(scenario, memories, self._book.all())
        if self._file:
            self._file.save(state)
        return state


def _gist(book: LessonBook) -> set[tuple[str, bool]]:
    """Which lessons there are, and whether each stands. Nodes' versions of one differ little."""
    return {(lesson.id, lesson.seconds > 0) for lesson in book.all()}


def _news(scenario: BuiltScenario, agents: Sequence[NodeAgent]) -> object:
    """What is saved soon after it changes."""
    parts = as_estimate(agents[0].runner.node.estimate()).by_tag(scenario.problem.tags)
    return {part.tag: (part.zone, part.away) for part in parts if not part.tentative}

"""One process of `phimesh run`: some agents, which report their rows over a pipe.

Rows do not go by way of the broker, so no fault can put holes in the record. Nothing that comes
down the pipe enters an update: it says only how far ahead of the record the nodes may run.
"""

import asyncio
import gc
import os
import signal
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from phimesh.deploy.launch.pipes import Pipes, run_child
from phimesh.deploy.launch.process import real_host, serve
from phimesh.engine.core.arrays import Array
from phimesh.engine.core.decision import Decision
from phimesh.engine.core.messages import State
from phimesh.engine.core.node import Node
from phimesh.engine.faults.kinds import Fault
from phimesh.engine.mqtt.broker import Broker
from phimesh.engine.protocol.flow_control import RoundLimit
from phimesh.engine.protocol.options import Options
from phimesh.engine.protocol.paces import new_agent
from phimesh.engine.scenario.model import RawScenario
from phimesh.engine.wire.status import Announcement
from phimesh.lab.results.parts import parts_for
from phimesh.lab.results.rows import Rows

REPORT_SECONDS = 0.2
TALLY_SECONDS = 1.0


@dataclass(frozen=True)
class Assignment:
    raw: RawScenario
    nodes: Sequence[str]
    broker: Broker
    faults: Mapping[str, Fault]
    control: bool
    scored: bool
    flags: frozenset[str]
    first_round: int = 0
    crashed_at: float | None = None


@dataclass
class WorkerWord:
    """What the nodes have said since the last report, each with its node's name."""

    estimates: list[tuple[str, Decision]] = field(default_factory=list)
    notes: list[tuple[str, list[object]]] = field(default_factory=list)
    statuses: list[tuple[str, Announcement]] = field(default_factory=list)


@dataclass(frozen=True)
class Report:
    rows: Array
    news: WorkerWord
    round: float
    """No more rows will come for the rounds before this."""
    ready: bool
    tallies: dict[str, dict[str, Any]]
    crashed: bool
    lost_broker_in: int | None


class Worker:
    def __init__(self, pipes: Pipes, task: Assignment) -> None:
        self._pipes = pipes
        self._scenario = task.raw.build()
        self._rows = Rows(self._scenario.problem.dimension)
        self._news = WorkerWord()
        self._parts = parts_for(self._scenario)
        self._round_limit = RoundLimit(0)
        options = Options(
            control=task.control,
            scored=task.scored,
            flags=task.flags,
            round_limit=self._round_limit,
            first_round=task.first_round,
            crashed_at=task.crashed_at,
            faults=task.faults,
            on_row=self._note_row,
            on_status=self._note_status,
            on_crash=self._crash if len(task.nodes) == 1 else None,
        )
        self._agents = [
            new_agent(self._scenario, node, real_host(task.broker), options) for node in task.nodes
        ]
        if self._parts:
            for agent in self._agents:
                agent.runner.on_finish.append(self._note_finish)

    async def run(self) -> None:
        gc.freeze()  # or each full collection would walk through all that was imported
        self._pipes.obey(self._round_limit.move)
        reporter = asyncio.create_task(self._keep_reporting())
        try:
            await serve(self._agents)
        finally:
            reporter.cancel()
            self._report(tallies=True)

    def _note_row(self, node: Node, message: State) -> None:
        self._rows.add(self._scenario.network.index[node.name], message)
        stride = self._scenario.estimate_stride
        if stride and message.round % stride == 0:
            self._news.estimates.append((node.name, node.estimate(message)))

    def _note_finish(self, node: Node) -> None:
        notes = [part.note(node) for part in self._parts]
        if any(note is not None for note in notes):
            self._news.notes.append((node.name, notes))

    def _note_status(self, node: str, status: Announcement) -> None:
        self._news.statuses.append((node, status))

    async def _keep_reporting(self) -> None:
        tallied_at = 0.0
        while True:
            await asyncio.sleep(REPORT_SECONDS)
            is_due = time.monotonic() - tallied_at > TALLY_SECONDS
            if is_due:
                tallied_at = time.monotonic()
            self._report(tallies=is_due)

    def _report(self, tallies: bool, crashed: bool = False) -> None:
        agents = self._agents
        news = self._news
        self._news = WorkerWord()
        self._pipes.send(
            Report(
                rows=self._rows.drain(),
                news=news,
                round=min(agent.next_row for agent in agents),
                ready=all(agent.ready for agent in agents),
                tallies={agent.name: agent.tally() for agent in agents} if tallies else {},
                crashed=crashed,
                lost_broker_in=agents[0].lost_broker_in,
            )
        )

    def _crash(self) -> None:
        self._report(tallies=True, crashed=True)
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))


async def _work(pipes: Pipes, task: Assignment) -> None:
    await Worker(pipes, task).run()


def main() -> None:
    run_child(_work)

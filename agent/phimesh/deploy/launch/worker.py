"""One process of `phimesh run`: some agents, which report their rows over a pipe.

Rows do not go by way of the broker, so no fault can put holes in the record. Nothing that comes
down the pipe enters an update: it says only how far ahead of the record the nodes may run.
"""

import asyncio
import gc
import logging
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, BinaryIO

from phimesh.deploy.estimate import Estimate, as_estimate
from phimesh.deploy.launch.process import real_host, run_until_signalled, serve
from phimesh.engine.core.arrays import Array
from phimesh.engine.core.messages import State
from phimesh.engine.core.node import Node
from phimesh.engine.errors import InputError, RunError
from phimesh.engine.faults.kinds import Fault
from phimesh.engine.mqtt.broker import Broker
from phimesh.engine.protocol.agent import NodeAgent
from phimesh.engine.protocol.flow_control import RoundLimit
from phimesh.engine.protocol.options import Options, flags_set
from phimesh.engine.protocol.paces import new_agent
from phimesh.engine.scenario.model import BuiltScenario, RawScenario
from phimesh.engine.wire.status import Announcement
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
    home_assistant: bool = False
    first_round: int = 0
    crashed_at: float | None = None


@dataclass(frozen=True)
class Report:
    rows: Array
    estimates: list[tuple[str, Estimate]]
    round: float
    """No more rows will come for the rounds before this."""
    ready: bool
    statuses: list[tuple[str, Announcement]]
    tallies: dict[str, dict[str, Any]]
    crashed: bool = False
    lost_broker_in: int | None = None


class Worker(logging.Handler):
    """It is also the process's log handler, so that only the parent writes to the terminal."""

    def __init__(self, commands: BinaryIO, reports: BinaryIO) -> None:
        super().__init__()
        self._commands = commands
        self._reports = reports
        self._agents: list[NodeAgent] = []
        self._rows: Rows
        self._estimates: list[tuple[str, Estimate]] = []
        self._statuses: list[tuple[str, Announcement]] = []

    def send(self, message: object) -> None:
        try:
            self._reports.write(pickle.dumps(message))
            self._reports.flush()
        except OSError:
            os._exit(1)  # the parent is gone

    def emit(self, record: logging.LogRecord) -> None:
        self.send((record.levelno, record.getMessage()))

    async def run(self, task: Assignment) -> None:
        scenario = task.raw.build()
        round_limit = RoundLimit(0)
        self._rows = Rows(scenario.problem.dimension)
        options = Options(
            control=task.control,
            scored=task.scored,
            flags=flags_set(home_assistant=task.home_assistant, site=task.home_assistant),
            round_limit=round_limit,
            first_round=task.first_round,
            crashed_at=task.crashed_at,
            faults=task.faults,
            on_row=partial(self._note, scenario),
            on_status=lambda node, status: self._statuses.append((node, status)),
            on_crash=self._crash if len(task.nodes) == 1 else None,
        )
        self._agents = [
            new_agent(scenario, node, real_host(task.broker), options) for node in task.nodes
        ]
        gc.freeze()  # or each full collection would walk through all that was imported
        loop = asyncio.get_running_loop()
        threading.Thread(target=self._obey, args=(loop, round_limit), daemon=True).start()
        reporter = asyncio.create_task(self._keep_reporting())
        try:
            await serve(self._agents)
        finally:
            reporter.cancel()
            self._report(tallies=True)

    def _note(self, scenario: BuiltScenario, node: Node, message: State) -> None:
        self._rows.add(scenario.network.index[node.name], message)
        if (stride := scenario.estimate_stride) and message.round % stride == 0:
            self._estimates.append((node.name, as_estimate(node.estimate(message))))

    def _obey(self, loop: asyncio.AbstractEventLoop, round_limit: RoundLimit) -> None:
        try:
            while True:
                loop.call_soon_threadsafe(round_limit.move, pickle.load(self._commands))
        except (EOFError, RuntimeError):  # told to stop, or the parent is gone
            signal.raise_signal(signal.SIGTERM)

    async def _keep_reporting(self) -> None:
        tallied_at = 0.0
        while True:
            await asyncio.sleep(REPORT_SECONDS)
            if due := time.monotonic() - tallied_at > TALLY_SECONDS:
                tallied_at = time.monotonic()
            self._report(tallies=due)

    def _report(self, tallies: bool, crashed: bool = False) -> None:
        agents = self._agents
        estimates = self._estimates
        self._estimates = []
        statuses = self._statuses
        self._statuses = []
        self.send(
            Report(
                self._rows.drain(),
                estimates,
                min(agent.next_row for agent in agents),
                all(agent.ready for agent in agents),
                statuses,
                {agent.name: agent.tally() for agent in agents} if tallies else {},
                crashed,
                agents[0].lost_broker_in,
            )
        )

    def _crash(self) -> None:
        self._report(tallies=True, crashed=True)
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))


def _quickest_loop() -> asyncio.AbstractEventLoop:
    """asyncio's own loop takes a quarter of a lockstep round. uvloop's is written in C."""
    try:
        import uvloop
    except ImportError:  # it has no build for this platform
        return asyncio.SelectorEventLoop()
    return uvloop.new_event_loop()


def main() -> None:
    # The pipe takes the place of standard output, so that a user's print() cannot corrupt it.
    commands = os.fdopen(os.dup(0), "rb")
    reports = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    worker = Worker(commands, reports)
    logging.getLogger("phimesh").addHandler(worker)
    logging.getLogger("phimesh").setLevel(logging.INFO)
    try:
        run_until_signalled(worker.run(pickle.load(commands)), _quickest_loop)
    except (InputError, RunError) as error:
        worker.send(error)
    sys.stdout.flush()
    os._exit(0)  # the thread that reads commands would hold up a normal exit

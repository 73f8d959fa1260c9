"""`phimesh run`: start the agents' processes, gather their rows, and leave nothing behind."""

import logging
import math
import queue
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from phimesh.deploy.launch.child import Child, Inbox
from phimesh.deploy.launch.model_worker import ModelAssignment, ModelLoaded
from phimesh.deploy.launch.private_broker import PrivateBroker
from phimesh.deploy.launch.worker import Assignment, Report
from phimesh.deploy.launch.worker_handle import WorkerHandle
from phimesh.deploy.observe.injected import InjectedFaults
from phimesh.engine.errors import RunError, listed
from phimesh.engine.faults.kinds import Crash
from phimesh.engine.faults.outages import Outages
from phimesh.engine.machine import cores, free_bytes
from phimesh.engine.mqtt.broker import Broker
from phimesh.engine.protocol.options import flags_set
from phimesh.engine.protocol.telemetry import carried_on
from phimesh.engine.wire.status import Announcement
from phimesh.lab.results.record import Record

log = logging.getLogger("phimesh")
OWN_PROCESS_NODES = 8
PROCESS_BYTES = 60 * 2**20
# Lockstep may run this many rows ahead of the record, which bounds the memory that they take.
WINDOW_ROWS = 100_000
WINDOW_ROUNDS = 50, 2000
MAX_QUEUED_REPORTS = 1000
POLL_SECONDS = 0.1
RECORD_SECONDS = 0.3
STOP_SECONDS = 5.0


def plan_processes(nodes: int, asked: int | None) -> int:
    processes = min(asked or (nodes if nodes <= OWN_PROCESS_NODES else cores()), nodes)
    if processes * PROCESS_BYTES > (free := free_bytes()):
        raise RunError(
            f"{processes} processes need about {processes * PROCESS_BYTES // 2**20} MiB, which is "
            f"more than is free. Use --processes {max(int(free // PROCESS_BYTES), 1)} or fewer."
        )
    return processes


class Supervisor:
    def __init__(
        self,
        record: Record,
        broker: Broker | PrivateBroker,
        processes: int,
        control: bool,
        scored: bool,
        home_assistant: bool = False,
        flags: frozenset[str] = frozenset(),
    ) -> None:
        flags |= flags_set(home_assistant=home_assistant, site=home_assistant)
        scenario = record.scenario
        self.record = record
        self.tallies: dict[str, dict[str, Any]] = {}
        self.seconds = 0.0
        self.casualties: list[str] = []
        """Nodes whose process ended for no reason that the scenario gives."""
        self._private = broker if isinstance(broker, PrivateBroker) else None
        self.broker = broker.address if isinstance(broker, PrivateBroker) else broker
        self._outages = Outages(self._private, scenario.faults, scenario.spec.rate_hz)
        faults = self._outages.others
        self._tasks = [
            Assignment(scenario.raw, group.tolist(), self.broker, faults, control, scored, flags)
            for group in np.array_split(np.array(scenario.nodes, dtype=object), processes)
        ]
        self._inbox: Inbox = queue.Queue(MAX_QUEUED_REPORTS)
        self._workers: list[WorkerHandle] = []
        self._model: Child | None = None
        self._past_lives: dict[str, dict[str, Any]] = {}
        self._rows = [np.empty((0, 3 + scenario.problem.dimension))]
        self._statuses: dict[str, Announcement] = {}
        self._injected = InjectedFaults(record)
        self._started_at: float | None = None
        self._recorded_at = 0.0
        self._steered_at = 0.0
        self._someone_finished = False
        self._complete: float = 0  # every live node has reported the rounds before this

    def run(self, proceed: Callable[[], bool]) -> None:
        """Until the nodes finish, or `proceed` says no."""
        scenario = self.record.scenario
        try:
            if scenario.problem.has_model:
                model = ModelAssignment(scenario.raw, self.broker)
                self._model = Child(ModelAssignment.__module__, "model", model, self._inbox)
            for task in self._tasks:
                self._workers.append(WorkerHandle(task, self._inbox))
            while not self._finished() and proceed():
                self._take(POLL_SECONDS)
                for _ in range(self._inbox.qsize()):
                    self._take(0)
                self._steer()
        finally:
            self._stop()
            self._injected.close()

    @property
    def _children(self) -> list[Child]:
        return [child for child in (*self._workers, self._model) if child is not None]

    def _finished(self) -> bool:
        """A node that an order holds down has no round to wait for."""
        end = self.record.scenario.rounds or math.inf
        return not self._workers or (
            (self._someone_finished or self._complete >= end)
            and all(worker.round >= end for worker in self._workers)
        )

    def up(self) -> dict[str, bool]:
        """With every node down no round is recorded, so the statuses count too."""
        offline = {node for node, status in self.statuses().items() if status.state == "offline"}
        recorded = zip(self.record.scenario.nodes, np.isfinite(self.record.scorer.phi), strict=True)
        return {node: bool(seen) and node not in offline for node, seen in recorded}

    def statuses(self) -> dict[str, Announcement]:
        return self._statuses.copy()  # the metrics ask from another thread

    def live_tallies(self) -> dict[str, dict[str, Any]]:
        return {
            node: self.tallies[node]
            for node, up in self.up().items()
            if up and node in self.tallies
        }

    def _take(self, timeout: float) -> None:
        try:
            child, message = self._inbox.get(timeout=timeout)
        except queue.Empty:
            return
        if isinstance(child, WorkerHandle):
            child.silent_seconds = 0.0
        match child, message:
            case WorkerHandle() as worker, Report() as report:
                self._absorb(worker, report)
            case _, ModelLoaded():
                child.ready = True
            case _, (int(level), str(text)):
                log.log(level, "%s", text)
            case _, Exception() as error:
                raise error
            case WorkerHandle() as worker, None:
                self._bury(worker)
            case _, None:
                self._model = None
                raise RunError(f"the model's process ended with status {child.process.returncode}.")

    def _absorb(self, worker: WorkerHandle, report: Report) -> None:
        worker.hear(report)
        if len(report.rows):
            self._rows.append(report.rows)
            if self._started_at is not None:
                self.seconds = time.monotonic() - self._started_at
        for node, estimate in report.news.estimates:
            self.record.add_estimate(node, estimate)
        for node, notes in report.news.notes:
            self.record.add_notes(node, notes)
        for node, status in report.news.statuses:
            self._hear(node, status)
        for node, tally in report.tallies.items():
            self.tallies[node] = carried_on(self._past_lives.get(node), tally)
            self.record.spending.follow(node, self.tallies[node])

    def _hear(self, node: str, status: Announcement) -> None:
        self._statuses[node] = status
        self._injected.hear(node, status)

    def _bury(self, worker: WorkerHandle) -> None:
        self._workers.remove(worker)
        worker.dismiss()
        status = worker.process.returncode
        end = self.record.scenario.rounds or math.inf
        if status or worker.crashed:
            for node in worker.task.nodes:
                self._hear(node, Announcement(state="offline"))
        if worker.crashed:
            self._follow_scheduled_crash(worker.task, end)
            return
        if worker.round < end:  # by SIGTERM too
            for node in worker.task.nodes:
                self._injected.went_down(node, "crash", int(worker.round), sure=True)
        if status:
            self._mourn(worker.task.nodes, status)
        elif math.isfinite(end) and worker.round >= end:
            self._someone_finished = True

    def _follow_scheduled_crash(self, task: Assignment, end: float) -> None:
        (node,) = task.nodes
        t = self.tallies[node]["round"]
        log.info("round %d: node %s was killed, as the scenario says", t, node)
        self._past_lives[node] = self.tallies[node]
        own = (f for f in task.faults.values() if f.touches(node) and f.active(t))
        if all((f.stop or math.inf) < end for f in own if type(f) is Crash):
            successor = replace(task, first_round=t, crashed_at=time.time())
            self._workers.append(WorkerHandle(successor, self._inbox))

    def _mourn(self, nodes: Sequence[str], status: int) -> None:
        """A process that a signal ended during the run is a fault. Anything else is an error."""
        self.casualties += nodes
        ended = f"the process of node {listed(nodes)} ended with status {status}"
        if self._started_at is None or status > 0:
            raise RunError(f"{ended}.")
        log.warning("%s; the others go on", ended)

    def _steer(self) -> None:
        now = time.monotonic()
        if self._started_at is None:
            if not all(child.ready for child in self._children):
                return
            self._started_at = now
        awake = self._awake_workers(now)
        slowest = min((worker.round for worker in awake), default=self._complete)
        if math.isfinite(slowest):
            self._complete = max(self._complete, slowest)
        if self._private is not None and self._private.died:
            self._injected.went_down(None, "broker", int(self._complete) - 1)
            raise RunError(f"the private broker, {self._private.name}, died.")
        self._outages.update(slowest, now)
        limit = self._round_limit(slowest)
        for worker in awake:
            worker.allow(limit)
        if now - self._recorded_at > RECORD_SECONDS:
            self._recorded_at = now
            self._note_outages()
            self._record(int(self._complete))

    def _awake_workers(self, now: float) -> list[WorkerHandle]:
        """A process that has hung must not hold back the record, nor with it the other nodes."""
        patience = 2 * max(self.record.scenario.spec.network.patience, STOP_SECONDS)
        # Only time in which this process was itself awake counts, so Ctrl-Z loses no rows.
        elapsed = min(now - self._steered_at, 2 * POLL_SECONDS)
        self._steered_at = now
        for worker in self._workers:
            worker.silent_seconds += elapsed
        return [worker for worker in self._workers if worker.silent_seconds < patience]

    def _round_limit(self, slowest: float) -> float:
        scenario = self.record.scenario
        if scenario.clocked:
            return math.inf
        fewest, most = WINDOW_ROUNDS
        window = min(max(WINDOW_ROWS // len(scenario.nodes), fewest), most)
        return min(slowest + window, self._outages.next_start)

    def _note_outages(self) -> None:
        """Those that someone else has caused."""
        counting = [worker for worker in self._workers if worker.counts_rounds]
        front = int(max((worker.round for worker in counting), default=0))
        faults = self._injected
        running = [worker for worker in counting if not worker.is_stopped]
        for worker in counting:
            for node in worker.task.nodes:
                if worker not in running:
                    faults.went_down(node, "freeze", int(worker.round), sure=True)
                else:
                    faults.came_back(node, front)
        lost = [w.lost_broker_in for w in running if w.lost_broker_in is not None]
        if lost and len(lost) == len(running):
            faults.went_down(None, "broker", max(lost))
        else:
            faults.came_back(None, front)

    def _record(self, upto: int) -> None:
        rows = np.concatenate(self._rows)
        self._rows = [self._rows[0][:0]]
        self.record.add(rows, upto)
        self._injected.save()

    def _stop(self) -> None:
        unfinished = list(self._workers)
        remaining = self._children
        for child in remaining:
            child.dismiss()
        deadline = time.monotonic() + STOP_SECONDS
        while remaining:
            if time.monotonic() > deadline:
                for child in remaining:
                    child.process.kill()
            try:
                child, message = self._inbox.get(timeout=POLL_SECONDS)
            except queue.Empty:
                continue
            if isinstance(child, WorkerHandle) and isinstance(message, Report):
                self._absorb(child, message)
            elif message is None:
                remaining.remove(child)
        self._workers = []
        self._model = None
        # After an interruption, only the rounds that every node has reached are whole.
        ends = [worker.round for worker in unfinished if worker.counts_rounds]
        self._record(int(min(ends, default=self.record.scenario.rounds or self._complete)))

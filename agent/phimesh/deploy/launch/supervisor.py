"""`phimesh run`: start the agents' processes, gather their rows, and leave nothing behind."""

import logging
import math
import queue
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from phimesh.deploy.launch.private_broker import PrivateBroker
from phimesh.deploy.launch.worker import Assignment, Report
from phimesh.deploy.launch.worker_handle import Inbox, WorkerHandle
from phimesh.deploy.observe.injected import InjectedFaults
from phimesh.engine.errors import RunError, listed
from phimesh.engine.faults.kinds import Crash
from phimesh.engine.faults.outages import Outages
from phimesh.engine.machine import cores, free_bytes
from phimesh.engine.mqtt.broker import Broker
from phimesh.engine.protocol.telemetry import carried_on
from phimesh.engine.wire.status import Announcement
from phimesh.lab.results.record import Record

log = logging.getLogger("phimesh")
OWN_PROCESS_NODES = 8
PROCESS_BYTES = 60 * 2**20
# Lockstep may run this many rows ahead of the record, which bounds the memory that they take.
WINDOW_ROWS = 100_000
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
    ) -> None:
        scenario = record.scenario
        self.record = record
        self.tallies: dict[str, dict[str, Any]] = {}
        self.seconds = 0.0
        self.casualties: list[str] = []
        """Nodes whose process ended for no reason that the scenario gives."""
        self._private = private = broker if isinstance(broker, PrivateBroker) else None
        self.broker = address = broker.address if isinstance(broker, PrivateBroker) else broker
        self._outages = Outages(private, scenario.faults, scenario.spec.rate_hz)
        self._tasks = [
            Assignment(
                scenario.raw,
                group.tolist(),
                address,
                self._outages.others,
                control,
                scored,
                home_assistant,
            )
            for group in np.array_split(np.array(scenario.nodes, dtype=object), processes)
        ]
        self._inbox: Inbox = queue.Queue(MAX_QUEUED_REPORTS)
        self._workers: list[WorkerHandle] = []
        self._past_lives: dict[str, dict[str, Any]] = {}
        self._rows = [np.empty((0, 3 + scenario.problem.dimension))]
        self._statuses: dict[str, Announcement] = {}
        self._injected = InjectedFaults(record)
        self._started_at: float | None = None
        self._recorded_at = self._steered_at = 0.0
        self._someone_finished = False
        self._complete: float = 0  # every live node has reported the rounds before this

    def run(self, proceed: Callable[[], bool]) -> None:
        """Until the nodes finish, or `proceed` says no."""
        try:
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
            worker, message = self._inbox.get(timeout=timeout)
        except queue.Empty:
            return
        worker.silent_seconds = 0.0
        match message:
            case Report():
                self._absorb(worker, message)
            case (int(level), str(text)):
                log.log(level, "%s", text)
            case Exception():
                raise message
            case None:
                self._bury(worker)

    def _absorb(self, worker: WorkerHandle, report: Report) -> None:
        worker.round = report.round
        worker.ready = report.ready
        worker.crashed = report.crashed
        worker.lost_broker_in = report.lost_broker_in
        if len(report.rows):
            self._rows.append(report.rows)
        for node, estimate in report.estimates:
            self.record.sensing.add_estimate(node, estimate)
        for node, status in report.statuses:
            self._hear(node, status)
        if len(report.rows) and self._started_at is not None:
            self.seconds = time.monotonic() - self._started_at
        for node, tally in report.tallies.items():
            self.tallies[node] = carried_on(self._past_lives.get(node), tally)

    def _hear(self, node: str, status: Announcement) -> None:
        self._statuses[node] = status
        self._injected.hear(node, status)

    def _bury(self, worker: WorkerHandle) -> None:
        self._workers.remove(worker)
        worker.dismiss()
        nodes = worker.task.nodes
        rounds = self.record.scenario.rounds
        for node in nodes if worker.process.returncode or worker.crashed else ():
            self._hear(node, Announcement(state="offline"))
        if not worker.crashed and worker.round < (rounds or math.inf):  # by SIGTERM too
            for node in nodes:
                self._injected.went_down(node, "crash", int(worker.round), sure=True)
        if worker.crashed:
            t = self.tallies[nodes[0]]["round"]
            log.info("round %d: node %s was killed, as the scenario says", t, nodes[0])
            self._past_lives[nodes[0]] = self.tallies[nodes[0]]
            own = (f for f in worker.task.faults.values() if f.touches(nodes[0]) and f.active(t))
            if all((f.stop or math.inf) < (rounds or math.inf) for f in own if type(f) is Crash):
                successor = replace(worker.task, first_round=t, crashed_at=time.time())
                self._workers.append(WorkerHandle(successor, self._inbox))
        elif not worker.process.returncode and rounds and worker.round >= rounds:
            self._someone_finished = True
        elif worker.process.returncode:
            self.casualties += nodes
            ended = (
                f"the process of node {listed(nodes)} ended with status {worker.process.returncode}"
            )
            if self._started_at is None or worker.process.returncode > 0:
                raise RunError(f"{ended}.")
            log.warning("%s; the others go on", ended)

    def _steer(self) -> None:
        scenario = self.record.scenario
        now = time.monotonic()
        if self._started_at is None:
            if not all(worker.ready for worker in self._workers):
                return
            self._started_at = now
        # A process that has hung must not hold back the record, nor with it the other nodes.
        patience = 2 * max(scenario.spec.network.patience, STOP_SECONDS)
        # Only time in which this process was itself awake counts, so Ctrl-Z loses no rows.
        elapsed = min(now - self._steered_at, 2 * POLL_SECONDS)
        self._steered_at = now
        for worker in self._workers:
            worker.silent_seconds += elapsed
        awake = [worker for worker in self._workers if worker.silent_seconds < patience]
        slowest = min((worker.round for worker in awake), default=self._complete)
        if math.isfinite(slowest):
            self._complete = max(self._complete, slowest)
        if self._private is not None and self._private.died:
            self._injected.went_down(None, "broker", int(self._complete) - 1)
            raise RunError(f"the private broker, {self._private.name}, died.")
        self._outages.update(slowest, now)
        window = min(max(WINDOW_ROWS // len(scenario.nodes), 50), 2000)
        limit = math.inf if scenario.clocked else min(slowest + window, self._outages.next_start)
        for worker in awake:
            worker.allow(limit)
        if now - self._recorded_at > RECORD_SECONDS:
            self._recorded_at = now
            self._note_outages()
            self._record(int(self._complete))

    def _note_outages(self) -> None:
        """Those that someone else has caused."""
        counting = [worker for worker in self._workers if math.isfinite(worker.round)]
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
        for worker in unfinished:
            worker.dismiss()
        deadline = time.monotonic() + STOP_SECONDS
        while self._workers:
            if time.monotonic() > deadline:
                for worker in self._workers:
                    worker.process.kill()
            try:
                worker, message = self._inbox.get(timeout=POLL_SECONDS)
            except queue.Empty:
                continue
            if isinstance(message, Report):
                self._absorb(worker, message)
            elif message is None:
                self._workers.remove(worker)
        # After an interruption, only the rounds that every node has reached are whole.
        ends = [worker.round for worker in unfinished if math.isfinite(worker.round)]
        self._record(int(min(ends, default=self.record.scenario.rounds or self._complete)))

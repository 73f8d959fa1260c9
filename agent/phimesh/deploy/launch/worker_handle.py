"""The parent's handle on one worker process."""

import math
import os
import sys

from phimesh.deploy.launch.child import Child, Inbox
from phimesh.deploy.launch.worker import Assignment, Report

STOPPED_SECONDS = 3.0


class WorkerHandle(Child):
    def __init__(self, task: Assignment, inbox: Inbox) -> None:
        self.task = task
        self.round: float = task.first_round
        self.crashed = False
        self.silent_seconds = 0.0
        self.lost_broker_in: int | None = None
        self._limit: float = 0
        super().__init__(Assignment.__module__, task.nodes[0], task, inbox)

    def hear(self, report: Report) -> None:
        self.round = report.round
        self.ready = report.ready
        self.crashed = report.crashed
        self.lost_broker_in = report.lost_broker_in

    @property
    def counts_rounds(self) -> bool:
        """One whose nodes are all held down by an order does not."""
        return math.isfinite(self.round)

    @property
    def is_stopped(self) -> bool:
        """As by SIGSTOP. Silence would not do, as a busy machine causes that too."""
        if sys.platform != "linux":
            return self.silent_seconds > STOPPED_SECONDS
        try:
            return bool(
                os.waitid(os.P_PID, self.process.pid, os.WSTOPPED | os.WNOHANG | os.WNOWAIT)
            )
        except ChildProcessError:
            return False

    def allow(self, limit: float) -> None:
        if limit != self._limit:
            self._limit = limit
            self._send(limit)

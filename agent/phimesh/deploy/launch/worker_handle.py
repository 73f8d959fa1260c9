"""The parent's handle on one worker process."""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from typing import TypeAlias

from phimesh.deploy.launch.worker import Assignment

Inbox: TypeAlias = "queue.Queue[tuple[WorkerHandle, object]]"
STOPPED_SECONDS = 3.0
_ENTRY = "from phimesh.deploy.launch.worker import main; main()"


class WorkerHandle:
    """Puts each of its messages into `inbox`, and None when it has ended."""

    def __init__(self, task: Assignment, inbox: Inbox) -> None:
        self.task = task
        self.round: float = task.first_round
        self.ready = self.crashed = False
        self.silent_seconds = 0.0
        self.lost_broker_in: int | None = None
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _ENTRY, *task.nodes[:1]],  # the name shows in `ps`
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,  # Ctrl-C goes to the parent, which stops its workers in order
        )
        self._limit: float = 0
        self._send(task)
        threading.Thread(target=self._read, args=(inbox,), daemon=True).start()

    def _read(self, inbox: Inbox) -> None:
        assert self.process.stdout is not None
        with self.process.stdout as reports, contextlib.suppress(EOFError, pickle.UnpicklingError):
            while True:
                inbox.put((self, pickle.load(reports)))
        self.process.wait()
        inbox.put((self, None))

    def _send(self, message: object) -> None:
        assert self.process.stdin is not None
        with contextlib.suppress(OSError, ValueError):  # it has ended, or been told to
            self.process.stdin.write(pickle.dumps(message))
            self.process.stdin.flush()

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

    def dismiss(self) -> None:
        assert self.process.stdin is not None
        with contextlib.suppress(OSError):
            self.process.stdin.close()

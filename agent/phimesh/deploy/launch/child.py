"""The parent's handle on a child process."""

import contextlib
import pickle
import queue
import subprocess
import sys
import threading
from typing import TypeAlias

Inbox: TypeAlias = "queue.Queue[tuple[Child, object]]"


class Child:
    """Puts each of its messages into `inbox`, and None when it has ended."""

    def __init__(self, module: str, name: str, task: object, inbox: Inbox) -> None:
        """The `main` of `module` is sent `task`. The name shows in `ps`."""
        self.ready = False
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {module} import main; main()", name],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,  # Ctrl-C goes to the parent, which stops its children in order
        )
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

    def dismiss(self) -> None:
        assert self.process.stdin is not None
        with contextlib.suppress(OSError):
            self.process.stdin.close()

"""A child process's side of the two pipes that join it to `phimesh run`."""

import asyncio
import logging
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Coroutine
from typing import Any

from phimesh.deploy.launch.process import run_until_signalled
from phimesh.engine.errors import InputError, RunError


class Pipes(logging.Handler):
    """It is also the process's log handler, so that only the parent writes to the terminal."""

    def __init__(self) -> None:
        """The pipes come as standard input and output, and are moved out of everyone's way."""
        super().__init__()
        self._commands = os.fdopen(os.dup(0), "rb")
        self._reports = os.fdopen(os.dup(1), "wb")
        # On Windows, a library that looks at standard input as it loads, as SciPy's do, would wait
        # for ever behind the thread that reads commands.
        nothing = os.open(os.devnull, os.O_RDONLY)
        os.dup2(nothing, 0)
        os.close(nothing)
        os.dup2(2, 1)  # or a user's print() would corrupt the reports

    def send(self, message: object) -> None:
        try:
            self._reports.write(pickle.dumps(message))
            self._reports.flush()
        except OSError:
            os._exit(1)  # the parent is gone

    def emit(self, record: logging.LogRecord) -> None:
        self.send((record.levelno, record.getMessage()))

    def receive(self) -> Any:
        return pickle.load(self._commands)

    def obey(self, on_command: Callable[[Any], None]) -> None:
        """Hand each further command to the running loop, and stop when they end."""
        loop = asyncio.get_running_loop()

        def read() -> None:
            try:
                while True:
                    loop.call_soon_threadsafe(on_command, self.receive())
            except (EOFError, RuntimeError):  # told to stop, or the parent is gone
                signal.raise_signal(signal.SIGTERM)

        threading.Thread(target=read, daemon=True).start()


def run_child(work: Callable[[Pipes, Any], Coroutine[Any, Any, None]]) -> None:
    """The whole life of a child. `work` is given the pipes, and the first thing that comes."""
    pipes = Pipes()
    logging.getLogger("phimesh").addHandler(pipes)
    logging.getLogger("phimesh").setLevel(logging.INFO)
    try:
        run_until_signalled(work(pipes, pipes.receive()), _quickest_loop)
    except (InputError, RunError) as error:
        pipes.send(error)
    sys.stdout.flush()
    os._exit(0)  # the thread that reads commands would hold up a normal exit


def _quickest_loop() -> asyncio.AbstractEventLoop:
    """asyncio's own loop takes a quarter of a lockstep round. uvloop's is written in C."""
    try:
        import uvloop
    except ImportError:  # it has no build for this platform
        return asyncio.SelectorEventLoop()
    return uvloop.new_event_loop()

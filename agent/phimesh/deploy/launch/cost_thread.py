"""A thread for a node's rounds, so that its agent keeps its connection while a value takes long."""

import asyncio
import contextvars
import queue
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from typing import Any

from phimesh.engine.problem.awaiting import SCHEDULE

# The loop stands still for this long first. Most rounds are done by then, and so run as if they
# had no thread: nothing else touches the node, and no two costs of one process overlap.
PROMPT_SECONDS = 0.05


class CostThread:
    def __init__(self) -> None:
        self._jobs: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None]
        self._jobs = queue.SimpleQueue()
        self._pause = threading.Event()  # the job has ended, or it needs the loop
        self._loop: asyncio.AbstractEventLoop | None = None

    async def run(self, work: Callable[[], Any], on_wait: Callable[[], None]) -> Any:
        if self._loop is None:
            self._loop = asyncio.get_running_loop()
            # A daemon, or Ctrl-C would have to wait for the value.
            serve = contextvars.copy_context().run
            threading.Thread(target=serve, args=[self._serve], daemon=True).start()
        outcome = Future[Any]()
        self._pause.clear()
        self._jobs.put((work, outcome))
        self._pause.wait(PROMPT_SECONDS)
        if outcome.done():
            return outcome.result()
        on_wait()
        return await asyncio.wrap_future(outcome)

    def close(self) -> None:
        self._jobs.put(None)

    def _serve(self) -> None:
        SCHEDULE.set(self._schedule)
        for work, outcome in iter(self._jobs.get, None):
            if outcome.set_running_or_notify_cancel():
                try:
                    outcome.set_result(work())
                except BaseException as error:
                    outcome.set_exception(error)
            self._pause.set()

    def _schedule(self, cost: Coroutine[Any, Any, Any]) -> Future[Any]:
        assert self._loop is not None
        self._pause.set()
        return asyncio.run_coroutine_threadsafe(cost, self._loop)

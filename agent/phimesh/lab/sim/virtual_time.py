"""An asyncio event loop whose clock jumps to the next timer instead of waiting for it."""

import asyncio
import selectors
from collections.abc import Coroutine
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

T = TypeVar("T")
# Each turn costs a little time, or a task that never waits would keep every timer from firing.
TURN_SECONDS = 2e-5


class _Timeline(selectors.SelectSelector):
    def __init__(self, turn_seconds: float) -> None:
        super().__init__()
        self.seconds = 0.0
        self._turn_seconds = turn_seconds

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout is None:
            raise RuntimeError("every task is waiting, and no timer is left to wake one")
        self.seconds += max(timeout, self._turn_seconds)
        return []


class VirtualLoop(asyncio.SelectorEventLoop):
    """It does no I/O, so what runs on it takes the same course every time."""

    def __init__(self, turn_seconds: float = TURN_SECONDS) -> None:
        self._timeline = _Timeline(turn_seconds)
        super().__init__(self._timeline)

    def time(self) -> float:
        return self._timeline.seconds


def run_virtually(work: Coroutine[Any, Any, T], turn_seconds: float = TURN_SECONDS) -> T:
    def run() -> T:
        with asyncio.Runner(loop_factory=lambda: VirtualLoop(turn_seconds)) as runner:
            return runner.run(work)

    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:  # a notebook, say, whose thread already has a loop
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(run).result()
    return run()

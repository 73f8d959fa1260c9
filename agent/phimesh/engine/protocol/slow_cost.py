"""A cost whose values take long is asked on the host's executor, while the agent goes on."""

from collections.abc import Callable
from typing import TypeVar

from phimesh.engine.protocol.host import Executor

# A node that has waited this long for its cost says so, well before its neighbours' patience ends.
BUSY_SECONDS = 0.5

T = TypeVar("T")


class SlowCost:
    def __init__(self, executor: Executor | None, now: Callable[[], float]) -> None:
        """With no executor, the work is done at once."""
        self.busy_since: float | None = None
        """When the node began to wait for a value of its cost, if it is waiting."""
        self._executor = executor
        self._now = now

    async def compute(self, work: Callable[[], T]) -> T:
        """Do a part of a round in which the cost may be asked."""
        if self._executor is None:
            return work()
        try:
            result: T = await self._executor.run(work, self._note_busy)
            return result
        finally:
            self.busy_since = None

    def _note_busy(self) -> None:
        self.busy_since = self._now()

    def is_long_busy(self, now: float) -> bool:
        return self.busy_since is not None and now - self.busy_since > BUSY_SECONDS

    def close(self) -> None:
        if self._executor:
            self._executor.close()

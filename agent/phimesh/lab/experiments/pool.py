"""Jobs spread over the cores of this machine."""

import multiprocessing
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ProcessPoolExecutor, wait
from dataclasses import dataclass
from multiprocessing.synchronize import Event
from typing import Any, Protocol, TypeVar

from phimesh.engine.errors import RunError
from phimesh.engine.machine import cores
from phimesh.engine.scenario.model import RawScenario
from phimesh.lab.forked import serve_parent

POLL_SECONDS = 0.2


class Job(Protocol):
    """A piece of work on one scenario, which another process can do."""

    @property
    def case(self) -> int:
        """The scenario's place in the list that goes with the jobs."""

    def run(self, raw: RawScenario, proceed: Callable[[], bool]) -> Any: ...


AnyJob = TypeVar("AnyJob", bound=Job)


class Workers(Protocol):
    """Where jobs are run."""

    def run(
        self, raws: Sequence[RawScenario], jobs: Sequence[AnyJob], proceed: Callable[[], bool]
    ) -> Iterator[tuple[AnyJob, Any]]:
        """Each job with its result, as it ends. Stops early once `proceed` says no."""


_shared: tuple[Sequence[RawScenario], Event]


def _start_worker(raws: Sequence[RawScenario], cancelled: Event) -> None:
    global _shared
    _shared = raws, cancelled
    serve_parent()


def _work(job: Job) -> Any:
    raws, cancelled = _shared
    return None if cancelled.is_set() else job.run(raws[job.case], lambda: not cancelled.is_set())


@dataclass(frozen=True)
class LocalCores:
    """A process for each core."""

    meanwhile: Callable[[], object] | None = None
    """Called once, when the workers have begun."""

    def run(
        self, raws: Sequence[RawScenario], jobs: Sequence[AnyJob], proceed: Callable[[], bool]
    ) -> Iterator[tuple[AnyJob, Any]]:
        if not jobs:
            return
        # Forked workers start at once, and inherit the scenarios, so a cost may be any callable.
        context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        cancelled = context.Event()
        count = min(cores(), len(jobs))
        pool = ProcessPoolExecutor(count, context, _start_worker, (raws, cancelled))
        waiting = list(reversed(jobs))
        meanwhile = self.meanwhile
        running: dict[Future[Any], AnyJob] = {}
        try:
            while (waiting or running) and proceed():
                while waiting and len(running) < 2 * count:
                    job = waiting.pop()
                    running[pool.submit(_work, job)] = job
                if meanwhile is not None:
                    meanwhile()
                    meanwhile = None
                for future in wait(running, POLL_SECONDS, FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
        except BrokenExecutor as error:
            if proceed():
                raise RunError(
                    "a worker was killed, perhaps for want of memory. Use fewer nodes."
                ) from error
        finally:
            cancelled.set()
            pool.shutdown(cancel_futures=True)

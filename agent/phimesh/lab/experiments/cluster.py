"""Jobs spread over a Dask cluster. Each runs there in a process of its own."""

import contextlib
import logging
import os
import pickle
import re
import subprocess
import sys
import tempfile
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from importlib import import_module
from itertools import count
from pathlib import Path
from typing import Any

from phimesh.engine.errors import InputError, RunError
from phimesh.engine.scenario.model import RawScenario
from phimesh.lab.experiments.pool import POLL_SECONDS, AnyJob, LocalCores, Workers
from phimesh.lab.experiments.shipment import JOBS, RESULTS, SHIPMENT, pack

log = logging.getLogger("phimesh")
CONNECT_SECONDS = 10
CANCEL_POLL_SECONDS = 2.0
# Starting a process takes half a second, so short jobs share one. They then end together.
MAX_JOBS_IN_TASK = 8
TASKS_PER_THREAD = 16
MAX_ATTEMPTS = 5
_SAME = "Install the same phimesh[cluster] on the scheduler and on every worker."


@contextlib.contextmanager
def workers_at(scheduler: str | None) -> Iterator[Workers]:
    """The cluster with this address, or with None the cores of this machine."""
    if scheduler is None:
        yield LocalCores()
        return
    try:
        dask: Any = import_module("distributed")
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install it with: pip install 'phimesh[cluster]'"
        ) from None
    try:
        if not re.fullmatch(r"\S+:[0-9]{1,5}", scheduler) or int(scheduler.split(":")[-1]) > 65535:
            raise ValueError("it needs a host and a port")
        client = dask.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"--scheduler {scheduler:.200}: {error!s:.200}. Write it as tcp://HOST:PORT."
        ) from error
    except OSError as error:
        raise RunError(
            f"no Dask scheduler answered at {scheduler} within {CONNECT_SECONDS} s. "
            "Check the address, or start one with `dask scheduler`."
        ) from error
    logging.getLogger("distributed.client").addFilter(_without_traceback)
    try:
        yield Cluster(dask, client)
    finally:
        with contextlib.suppress(OSError):
            client.close(timeout=CONNECT_SECONDS)
        logging.getLogger("distributed.client").removeFilter(_without_traceback)


def _without_traceback(record: logging.LogRecord) -> bool:
    """Dask logs pages about a lost scheduler, which one `RunError` says better."""
    return not record.exc_info


class Cluster:
    """The scheduler gives a lost worker's tasks to another, and keeps what they need."""

    def __init__(self, dask: Any, client: Any) -> None:
        self._dask = dask
        self._client = client
        self._name = f"phimesh-{uuid.uuid4().hex}"
        self._numbers = count()

    def run(
        self, raws: Sequence[RawScenario], jobs: Sequence[AnyJob], proceed: Callable[[], bool]
    ) -> Iterator[tuple[AnyJob, Any]]:
        if not jobs:
            return
        threads = sum(self._client.nthreads().values())
        if not threads:
            log.warning("the cluster has no workers yet. Waiting for them.")
        size = min(len(jobs) // (TASKS_PER_THREAD * max(threads, 1)) + 1, MAX_JOBS_IN_TASK)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # A task, since scattered data would be lost with the worker that held it.
            shipment = self._client.submit(bytes, pack(raws), key=f"{self._name}-shipment")
        tasks = [jobs[k : k + size] for k in range(0, len(jobs), size)]
        running = {self._submit(shipment, task): (task, 1) for task in tasks}
        try:
            while running and proceed():
                for future in self._ended(running):
                    task, attempt = running.pop(future)
                    if (results := self._results(future, attempt)) is None:
                        running[self._submit(shipment, task)] = task, attempt + 1
                    else:
                        yield from zip(task, results, strict=True)
        finally:
            if running and self._client.status == "running":
                with contextlib.suppress(OSError):
                    self._client.cancel(list(running))
                    self._dask.Event(self._name, self._client).set()

    def _submit(self, shipment: Any, task: Sequence[AnyJob]) -> Any:
        key = f"{self._name}-{next(self._numbers)}"
        return self._client.submit(_run_task, shipment, pickle.dumps(task), self._name, key=key)

    def _ended(self, running: Any) -> list[Any]:
        if not (ended := [future for future in running if future.done()]):
            time.sleep(POLL_SECONDS)
        return ended

    def _results(self, future: Any, attempt: int) -> list[Any] | None:
        """None if the task must be given out again."""
        try:
            outcome = pickle.loads(future.result())
        except (self._dask.KilledWorker, ChildProcessError) as error:
            if attempt < MAX_ATTEMPTS:
                return None
            raise RunError(f"one job failed on the cluster {attempt} times: {error}") from error
        except (CancelledError, OSError) as error:
            raise RunError(
                "the scheduler was lost, or cancelled the work. What has ended is kept: give the "
                "same command again to go on."
            ) from error
        except Exception as error:
            raise RunError(f"the cluster cannot run phimesh ({error!r:.200}). {_SAME}") from error
        if isinstance(outcome, Exception):
            raise outcome
        return list(outcome)


def _run_task(shipment: bytes, jobs: bytes, name: str) -> bytes:
    """On a worker. A fresh process remembers no earlier sweep's modules, and has its own core."""
    dask: Any = import_module("distributed")
    stopped = dask.Event(name)
    with tempfile.TemporaryDirectory(prefix="phimesh-") as folder:
        Path(folder, SHIPMENT).write_bytes(shipment)
        Path(folder, JOBS).write_bytes(jobs)
        command = [sys.executable, "-m", "phimesh.lab.experiments.shipment"]
        environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ}
        with subprocess.Popen([*command, folder], stdin=subprocess.PIPE, env=environment) as child:
            while not _exits(child):
                if stopped.is_set():
                    child.kill()
        if child.returncode:
            raise ChildProcessError(f"its process ended with status {child.returncode}.")
        return Path(folder, RESULTS).read_bytes()


def _exits(child: "subprocess.Popen[bytes]") -> bool:
    with contextlib.suppress(subprocess.TimeoutExpired):
        child.wait(CANCEL_POLL_SECONDS)
    return child.returncode is not None

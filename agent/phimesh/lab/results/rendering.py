"""Figures rendered on all cores. Rendering is the part of a short command that takes longest."""

import multiprocessing
import sys
import threading
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from phimesh.engine.machine import cores
from phimesh.lab.forked import serve_parent
from phimesh.lab.results.style import Plate

_shared: tuple[Sequence[Plate], Path | None]


def _start_worker(plates: Sequence[Plate], files: Path | None) -> None:
    global _shared
    _shared = plates, files
    serve_parent()


def _render(index: int) -> str:
    plates, files = _shared
    return plates[index].embedded(files)


def embed(plates: Sequence[Plate], files: Path | None) -> list[str]:
    """`Plate.embedded` of each."""
    count = min(cores(), len(plates))
    # Only a fork can hand figures over, and it is safe only while no other thread may hold a lock.
    may_fork = sys.platform == "linux" and threading.active_count() == 1
    if count < 2 or not may_fork or multiprocessing.current_process().daemon:
        return [plate.embedded(files) for plate in plates]
    context = multiprocessing.get_context("fork")
    with ProcessPoolExecutor(count, context, _start_worker, (plates, files)) as pool:
        return list(pool.map(_render, range(len(plates))))

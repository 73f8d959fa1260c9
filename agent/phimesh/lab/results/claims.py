"""One command at a time writes to a folder, and it replaces only what phimesh wrote."""

import contextlib
import errno
import os
import sys
from collections.abc import Collection, Iterable, Iterator
from datetime import datetime
from itertools import count
from pathlib import Path

from phimesh.engine.errors import InputError, RunError, listed
from phimesh.engine.scenario.bundle import READINGS_FILE, bundle_names, sources
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.engine.wire.topics import escape
from phimesh.lab.results.ownership import is_recording, results_in

_NO_ROOM = {
    errno.ENOSPC: "the disk is full",
    errno.EDQUOT: "your quota on the disk is used up",
    errno.EFBIG: "a file has reached the largest size that is allowed",
}


class DiskFull(RunError, OSError):
    """A program that catches either gets it."""


@contextlib.contextmanager
def writing_to(path: Path | None) -> Iterator[None]:
    """Says in words that there is no more room."""
    try:
        yield
    except OSError as error:
        if path is None or error.errno not in _NO_ROOM or isinstance(error, DiskFull):
            raise
        kept = (path / "trajectory.csv").exists()
        full = DiskFull(
            f"{path}: {_NO_ROOM[error.errno]}, so not all was written. Free some space, "
            + ("and `phimesh report` shows the rounds that were." if kept else "and try again.")
        )
        full.errno = error.errno
        raise full from error


def new_folder(name: str) -> Path:
    """Made at once, so that two commands which start in the same second get one each."""
    stem = f"{escape(name)}-{datetime.now():%Y%m%d-%H%M%S}"
    candidates = (Path("runs") / (stem if k == 1 else f"{stem}-{k}") for k in count(1))
    return next(filter(_make, candidates))


@contextlib.contextmanager
def _preparing(folder: Path) -> Iterator[None]:
    try:
        with writing_to(folder):
            yield
    except DiskFull:
        raise
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be written: {error.strerror}. Choose another --out."
        ) from error


def _make(folder: Path) -> bool:
    """Whether it is new."""
    with _preparing(folder):
        try:
            folder.mkdir(parents=True)
        except FileExistsError:
            if not folder.is_dir():
                raise
            return False
    return True


@contextlib.contextmanager
def hold(folder: Path | None) -> Iterator[None]:
    """Make the folder, and keep other commands out of it meanwhile."""
    if folder is None:
        yield
        return
    new = _make(folder)
    with lock(folder), writing_to(folder):
        try:
            yield
        finally:
            if new:
                with contextlib.suppress(OSError):
                    folder.rmdir()  # if nothing was written


@contextlib.contextmanager
def lock(path: Path) -> Iterator[None]:
    """The system ends the lock with the process, so a command that is killed leaves none."""
    with contextlib.ExitStack() as stack:
        try:
            if sys.platform == "win32":
                marker = path / ".lock" if path.is_dir() else f"{path}.lock"
                stack.callback(os.close, os.open(marker, os.O_CREAT | os.O_EXCL | os.O_TEMPORARY))
            else:
                import fcntl

                stack.callback(os.close, descriptor := os.open(path, os.O_RDONLY | os.O_NONBLOCK))
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                stack.callback(fcntl.flock, descriptor, fcntl.LOCK_UN)  # a fork may still share it
        except (BlockingIOError, FileExistsError):
            raise InputError(
                f"{path}: another phimesh command is writing there. Wait for it to end, or "
                "write somewhere else."
            ) from None
        except OSError:
            pass  # this file system has no locks
        yield


def refuse_inputs(paths: Iterable[Path], inputs: Iterable[Path], option: str = "--out") -> None:
    """Under any name: a link to an input is that input."""
    by_inode = {_inode(source): source for source in inputs if source.exists()}
    for path in paths:
        if path.exists() and (source := by_inode.get(_inode(path))):
            raise InputError(f"writing to {path} would replace {source}. Choose another {option}.")


def _inode(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


def refuse_others_files(folder: Path, names: Iterable[str], own: Collection[Path]) -> None:
    if others := [n for n in names if os.path.lexists(folder / n) and folder / n not in own]:
        raise InputError(
            f"{folder}: holds {listed(others)}, which phimesh did not write or cannot recognise, "
            "and never replaces. Move that away, or choose another --out."
        )


def claim(
    folder: Path,
    names: Collection[str],
    earlier: Collection[Path],
    force: bool,
    inputs: Iterable[Path] = (),
) -> None:
    """Make room for files of these names. `earlier` are phimesh's own, which `force` removes."""
    refuse_inputs([*earlier, *(folder / name for name in names)], inputs)
    refuse_others_files(folder, names, set(earlier))
    if earlier and not force:
        tops = dict.fromkeys(path.relative_to(folder).parts[0] for path in earlier)
        raise InputError(
            f"{folder}: already holds {listed(tops)}. "
            "Choose another --out, or add --force to replace them."
        )
    _make(folder)
    for path in earlier:
        with _preparing(folder):
            path.unlink(missing_ok=True)
        with contextlib.suppress(OSError):  # at the first folder that holds something else
            for parent in path.relative_to(folder).parents[:-1]:
                (folder / parent).rmdir()


def claim_for(scenario: BuiltScenario, folder: Path, names: Collection[str], force: bool) -> None:
    """Make room for these results and the scenario's copy. No earlier result stays beside them."""
    earlier = results_in(folder)
    recording = folder / READINGS_FILE
    if READINGS_FILE in names and is_recording(recording):
        earlier.append(recording)
    claim(folder, [*names, *bundle_names(scenario)], earlier, force, sources(scenario))

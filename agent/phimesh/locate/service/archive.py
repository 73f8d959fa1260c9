"""The folder of `--record`: live readings in daily files, of a bounded size in all."""

import csv
import io
import logging
import re
from datetime import date
from itertools import count
from pathlib import Path

from phimesh.engine.inputs.table import MAX_TABLE_BYTES
from phimesh.lab.results.folder import cell
from phimesh.locate.tables.recordings import LONG, SCALED

log = logging.getLogger("phimesh")
HEADER = (",".join([*LONG, "tag", SCALED]) + "\n").encode()
# A day goes on in another file at this share of the limit, so that room is made a little at a time.
FILES_PER_LIMIT = 8
# A line that a power cut has torn is sought this far from the end.
TAIL_BYTES = 2**20
_NAME = re.compile(r"readings-(\d{4}-\d\d-\d\d)(?:\.(\d+))?\.csv")


class Archive:
    def __init__(self, folder: Path, limit_bytes: int) -> None:
        self._folder = folder
        self._limit = limit_bytes
        self._file_limit = min(limit_bytes // FILES_PER_LIMIT, MAX_TABLE_BYTES // 2)
        self._waiting = io.StringIO()
        self._writer = csv.writer(self._waiting, lineterminator="\n")
        self._path: Path | None = None
        self._day = date.min
        self._failing = False

    def add(self, node: str, tag: str | None, value: float, taken_at: float) -> None:
        self._writer.writerow([f"{taken_at:.3f}", cell(node), value, cell(tag), 1])
        if self._waiting.tell() > self._file_limit // FILES_PER_LIMIT:
            self.flush()

    def flush(self) -> None:
        """A full disk loses these readings, and does not stop the service."""
        if not (rows := self._waiting.getvalue().encode()):
            return
        self._waiting.seek(0)
        self._waiting.truncate()
        try:
            with self._file_for(len(rows)).open("ab") as file:
                file.write(rows if file.tell() else HEADER + rows)
            self._failing = False
        except OSError as error:
            if not self._failing:
                log.warning(
                    "%s: readings cannot be recorded: %s. Trying again.",
                    self._folder,
                    error.strerror,
                )
            self._path = None
            self._failing = True

    def _file_for(self, size: int) -> Path:
        path = self._path
        today = date.today()
        if path and today == self._day and self._has_room(path, size):
            return path
        self._folder.mkdir(parents=True, exist_ok=True)  # it may have been deleted since
        own = self._own_files()
        latest = max((part for day, part in own if day == str(today)), default=1)
        for part in count(latest):
            suffix = f".{part}" if part > 1 else ""
            path = self._folder / f"readings-{today}{suffix}.csv"
            if not path.exists() or (path in own.values() and self._has_room(path, size)):
                break
        assert path is not None
        _mend(path)
        others = [own[key] for key in sorted(own) if own[key] != path]
        total = sum(other.stat().st_size for other in others)
        while total > self._limit - self._file_limit:
            total -= others[0].stat().st_size
            others.pop(0).unlink()
        self._path = path
        self._day = today
        return path

    def _has_room(self, path: Path, size: int) -> bool:
        return path.exists() and path.stat().st_size + size <= self._file_limit

    def _own_files(self) -> dict[tuple[str, int], Path]:
        """By day and part. No other file is ever written to or removed."""
        named = ((_NAME.fullmatch(path.name), path) for path in self._folder.iterdir())
        return {
            (name[1], int(name[2] or 1)): path for name, path in named if name and _is_ours(path)
        }


def _is_ours(path: Path) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    with path.open("rb") as file:
        return HEADER.startswith(file.read(len(HEADER)))


def _mend(path: Path) -> None:
    """Drop a last line that was cut short, which might pass for another number."""
    with path.open("a+b") as file:
        start = file.seek(max(file.tell() - TAIL_BYTES, 0))
        file.truncate(start + file.read().rfind(b"\n") + 1)

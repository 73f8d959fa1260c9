"""Live readings, saved to CSV files that replay."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from phimesh.engine.errors import InputError
from phimesh.engine.scenario.bundle import READINGS_FILE, bundle_names, sources
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.lab.results.claims import lock, refuse_inputs, writing_to
from phimesh.lab.results.ownership import is_recording
from phimesh.lab.results.record import RUN_FILES
from phimesh.locate.results.readings_log import ReadingsLog


class Recording(contextlib.ExitStack):
    """Readings go to the run's folder, and to the file of `--record` if there is one."""

    def __init__(
        self, scenario: BuiltScenario, file: Path | None, folder: Path | None, force: bool
    ) -> None:
        """This only checks `file`, so that a refusal comes before anything is replaced."""
        super().__init__()
        self.count = 0
        self.path = file
        self._scenario = scenario
        self._file = file
        self._logs: dict[Path, tuple[ReadingsLog, Callable[[], None]]] = {}
        self._in_folder = self.enter_context(contextlib.ExitStack())
        if file is None:
            return
        refuse_inputs([file], sources(scenario), "--record")
        if folder is not None:
            names = (READINGS_FILE, *RUN_FILES, *bundle_names(scenario))
            taken = {(folder / name).resolve(): name for name in names}.get(file.resolve())
            if taken == READINGS_FILE:
                self._file = None
            elif taken:
                raise InputError(f"--record: the run's folder needs {file}. Choose another name.")
        if file.is_file() and not is_recording(file.resolve()):
            raise InputError(f"{file}: is not a recording, and is never replaced. Rename one.")
        if file.exists() and not force:
            raise InputError(f"{file}: already exists. Choose another name, or add --force.")

    @property
    def is_open(self) -> bool:
        return bool(self._logs)

    def begin(self, folder: Path | None) -> None:
        """Write to this run's folder from now on, and no longer to the last one."""
        if self._file is not None and self._file not in self._logs:
            self.enter_context(writing_to(self._file))
            self._open(self._file, self)
        self._in_folder.close()
        if folder is not None and self._scenario.problem.live:
            self._open(folder / READINGS_FILE, self._in_folder)
            self.path = self.path or folder / READINGS_FILE

    def _open(self, path: Path, stack: contextlib.ExitStack) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = stack.enter_context(path.open("a", encoding="utf-8", newline=""))
        if path.is_file():  # and no pipe
            stack.enter_context(lock(path))
            file.truncate(0)
        self._logs[path] = ReadingsLog(file, self._scenario), file.flush
        stack.callback(self._logs.pop, path)

    def add(self, *reading: Any) -> None:
        self.count += 1
        for log, _ in self._logs.values():
            log.add(*reading)

    def in_words(self) -> str:
        return f"Recorded {self.count:,} readings: {self.path}"

    def flush(self) -> None:
        for _, flush in self._logs.values():
            flush()

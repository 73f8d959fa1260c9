"""The file of `--state`: what the nodes have learnt, across restarts and power cuts."""

import json
import logging
import os
import time
from collections.abc import Iterable, Mapping
from itertools import count
from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict

from phimesh.engine.core.draws import digest
from phimesh.engine.errors import InputError
from phimesh.engine.field_types import Number
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.locate.memory import Memory
from phimesh.locate.rooms.lessons import Lesson
from phimesh.locate.scenario import sensors_of

log = logging.getLogger("phimesh")
STATE_FILE = "state.json"
FORMAT = 1
MAX_STATE_BYTES = 16 * 2**20


class SavedState(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    format: Literal[1]
    saved: Number
    """In Unix seconds."""
    sensors: dict[str, int]
    """A hash of each sensor's description."""
    nodes: dict[str, Memory]
    lessons: list[Lesson] = []
    """Every node has the same, so they are kept once."""

    @classmethod
    def of(
        cls, scenario: BuiltScenario, nodes: Mapping[str, Memory], lessons: Iterable[Lesson] = ()
    ) -> Self:
        return cls(
            format=1,
            saved=time.time(),
            sensors=_described(scenario),
            nodes=dict(nodes),
            lessons=list(lessons),
        )

    def memories(self, scenario: BuiltScenario) -> dict[str, Memory]:
        """A sensor whose row has changed may have been moved, so its old readings are left out."""
        same = {name for name, _ in self.sensors.items() & _described(scenario).items()}
        # A computer with no battery for its clock may wake up in the past.
        seconds = max(time.time() - self.saved, 0.0)
        return {node: memory.later(seconds, same) for node, memory in self.nodes.items()}


def _described(scenario: BuiltScenario) -> dict[str, int]:
    described = {}
    for name, row in sensors_of(scenario).items():
        device = scenario.problem.devices.get(name)
        scales = device and [device.scale, device.offset]
        facts = [scenario.spec.problem.kind, scenario.coordinates, row.coordinates.tolist(), scales]
        described[name] = digest(facts) % 2**32
    return described


class StateFile:
    def __init__(self, folder: Path) -> None:
        self.path = folder / STATE_FILE
        self._failing = False

    def load(self) -> SavedState | None:
        """A file that cannot be used is kept under another name."""
        try:
            with self.path.open("rb") as file:
                content = file.read(MAX_STATE_BYTES + 1)
        except FileNotFoundError:
            return None
        except OSError as error:
            raise InputError(
                f"{self.path}: {error.strerror}. Move it away, or choose another --state."
            ) from error
        why = "is damaged"
        try:
            fields = json.loads(content[:MAX_STATE_BYTES])
            found = fields.get("format") if isinstance(fields, dict) else None
            if type(found) is int and found != FORMAT:
                why = f"has format {found}, and this release reads {FORMAT}"
            return SavedState.model_validate(fields)
        except (ValueError, RecursionError):
            names = (self.path.with_name(f"{STATE_FILE}.damaged-{k}") for k in count(1))
            aside = self.path.rename(next(name for name in names if not name.exists()))
            log.warning(
                "%s %s. It is set aside as %s, and learning begins anew.",
                self.path,
                why,
                aside.name,
            )
            return None

    def save(self, state: SavedState) -> None:
        """A power cut leaves the old file or the new one. A full disk does not stop the service."""
        draft = self.path.with_name(f".{STATE_FILE}.new")
        try:
            draft.parent.mkdir(parents=True, exist_ok=True)  # it may have been deleted since
            with draft.open("w", encoding="utf-8") as file:
                file.write(state.model_dump_json())
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self.path)
            self._failing = False
        except OSError as error:
            if not self._failing:
                log.warning("%s cannot be written: %s. Trying again.", self.path, error.strerror)
            self._failing = True

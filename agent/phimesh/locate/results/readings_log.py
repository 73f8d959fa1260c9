"""readings.csv"""

import csv
import time
from typing import TextIO

from phimesh.engine.scenario.model import BuiltScenario
from phimesh.lab.results.folder import cell
from phimesh.locate.scenario import sensors_of
from phimesh.locate.sensors.problem import discover_of
from phimesh.locate.tables.recordings import LONG, SCALED


class ReadingsLog:
    """Live readings as a CSV file that replays."""

    def __init__(self, file: TextIO, scenario: BuiltScenario) -> None:
        self._writer = csv.writer(file, lineterminator="\n")
        header = list(LONG)
        if scenario.problem.tags or discover_of(scenario.problem):
            header.append("tag")
        self._mark: list[int] = []
        # The readings are already scaled, and the sensors file must not scale them again.
        if any(row.rescales for row in sensors_of(scenario).values()):
            header.append(SCALED)
            self._mark.append(1)
        self._writer.writerow(header)

    def add(self, node: str, tag: str | None, value: float, taken_at: float | None = None) -> None:
        named = [] if tag is None else [cell(tag)]
        self._writer.writerow(
            [f"{taken_at or time.time():.3f}", cell(node), value, *named, *self._mark]
        )

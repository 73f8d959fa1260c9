"""Each kind of sensor, as a kind of problem."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.core.sets import Constraint
from phimesh.engine.core.sets.box import Box
from phimesh.engine.core.sets.repeated import repeated
from phimesh.engine.errors import InputError
from phimesh.engine.problem.base import Problem
from phimesh.engine.problem.kind import Ground, ProblemKind
from phimesh.engine.scenario.bundle import READINGS_FILE
from phimesh.locate.live.devices import build_devices
from phimesh.locate.sensors.build import are_placed, build_sensors, dimension_of, sensor_rows
from phimesh.locate.sensors.kinds import SensorsSpec
from phimesh.locate.sensors.kinds.linear import LinearSpec
from phimesh.locate.sensors.kinds.misfit import MisfitSpec
from phimesh.locate.sensors.kinds.ranges import RangesSpec
from phimesh.locate.sensors.kinds.rssi import RssiSpec

# The engine needs an x to mix, also where a tag has a room and no position.
_IDLE = Box(-np.ones(1), np.ones(1))


class SensorsKind(ProblemKind[SensorsSpec]):
    def places(self, keys: SensorsSpec, folder: Path, listed_nodes: object) -> Mapping[str, Array]:
        rows = sensor_rows(keys, folder, listed_nodes)
        return {name: row.coordinates for name, row in rows.items()}

    def build(self, keys: SensorsSpec, ground: Ground) -> tuple[Constraint, Problem]:
        folder = ground.folder
        rows = sensor_rows(keys, folder, ground.listed_nodes)
        if not rows.keys() & ground.nodes:
            raise InputError(
                "network.nodes: none is in problem.sensors. Remove it, or use their names."
            )
        omega = ground.omega(dimension_of(keys, rows)) if are_placed(keys, rows) else _IDLE
        problem = build_sensors(keys, rows, ground.nodes, omega, ground.rate_hz, folder)
        problem.rows = rows
        if keys.live is not None:
            problem.live = True
            problem.devices = build_devices(keys.live, rows, problem.tags, problem.discover, folder)
        return repeated(omega, len(problem.tags)), problem

    def make_room(self, table: dict[str, Any], key: str) -> None:
        """One override switches between a recording and live readings."""
        if key == "live":
            table.pop("readings", None)
        elif key == "readings" and "live" in table:
            del table["live"]
            table.setdefault("scaled", True)  # a recording of live readings holds them scaled

    def replay(self, table: Mapping[str, Any], run_folder: Path) -> Mapping[str, Any]:
        recorded = "live" in table and (run_folder / READINGS_FILE).is_file()
        return {"problem.readings": READINGS_FILE} if recorded else {}


RANGES = SensorsKind(RangesSpec)
RSSI = SensorsKind(RssiSpec)
LINEAR = SensorsKind(LinearSpec)
MISFIT = SensorsKind(MisfitSpec)

"""The file of `problem.lessons`: readings, each with the zone in which its tag really was."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.errors import InputError, listed
from phimesh.engine.field_types import MAX_NAME_LENGTH
from phimesh.engine.inputs.names import Spellings
from phimesh.engine.inputs.table import NO_TIME, NoHeader, Table
from phimesh.locate.rooms.keys import MAX_ZONES
from phimesh.locate.rooms.levels import Levels
from phimesh.locate.sensors.readings import ValidRange
from phimesh.locate.tables.sensor_file import SensorRow, zone_in

# A room with fewer seconds than this is poorly known, or is a slip of the pen.
FEW_MOMENTS = 5


@dataclass
class LessonFile:
    moments: dict[str, Array] = field(default_factory=dict)
    """By zone: a row of levels for each second, with a column for each node."""
    warnings: list[str] = field(default_factory=list)


def read_lessons(
    path: Path,
    rows: Mapping[str, SensorRow],
    nodes: Sequence[str],
    limits: ValidRange,
    time_unit: str | None,
    averaged: float,
) -> LessonFile:
    table = _open(path, time_unit)
    sensors = Spellings(rows)
    column_of = {node: k for k, node in enumerate(nodes)}
    # Each walk of one tag in one zone stands alone, so its times may begin anywhere.
    walks = defaultdict[tuple[str, str], list[tuple[float, int, float]]](list)
    strangers: dict[str, int] = {}
    for row, sensor, cell in _cells(table, sensors):
        zone = zone_in(table, row[table.columns["zone"]])
        if (name := sensors.find(sensor)) is None:
            strangers.setdefault(sensor[:MAX_NAME_LENGTH], table.line)
            continue
        stamp = row[table.columns["time"]]
        value = table.reading(cell)
        if not zone or value is None or name not in column_of or stamp.strip().lower() in NO_TIME:
            continue
        if "scaled" not in table.columns:
            value = rows[name].rescaled(value)
        if not limits.flaw(value):
            tag = row[table.columns["tag"]] if "tag" in table.columns else ""
            walks[zone, tag].append((table.time(stamp), column_of[name], value))
    moments = defaultdict[str, list[Array]](list)
    for (zone, _), readings in walks.items():
        moments[zone] += _moments(sorted(readings), len(nodes), averaged)
    if not moments:
        raise InputError(
            f"{path}: no row has a zone and a signal strength from one of the sensors "
            f"{listed(rows)}. Add some, or remove problem.lessons."
        )
    if len(moments) > MAX_ZONES:
        raise InputError(f"{path}: it names more than {MAX_ZONES} zones. Check the column zone.")
    found = LessonFile({zone: np.array(own) for zone, own in moments.items()})
    found.warnings += [*table.left_out(), *_doubts(path.name, found.moments, strangers)]
    if "sensor" in table.columns:
        used = "time", "sensor", "value", "zone", "tag", "scaled"
        found.warnings += table.review(used).warnings
    return found


def _open(path: Path, time_unit: str | None) -> Table:
    """The file is long, with a row for each reading, or wide, with a column for each sensor."""
    try:
        return Table(path, ["time", "sensor", "value", "zone"], time_unit, ["tag"])
    except NoHeader as error:
        try:
            table = Table(path, ["time", "zone"], time_unit, ["tag"])
        except NoHeader:
            raise error from None
        if {"sensor", "value"} & table.columns.keys():
            raise
        return table


def _cells(table: Table, sensors: Spellings) -> Iterator[tuple[list[str], str, str]]:
    """Each reading's row, its sensor and its cell."""
    at = table.columns
    if "sensor" in at:
        return ((row, table.name(row[at["sensor"]]), row[at["value"]]) for row in table)
    wide = [(k, heading) for k, heading in enumerate(table.headings) if sensors.find(heading)]
    return ((row, heading, row[k]) for row in table for k, heading in wide)


def _moments(
    readings: Sequence[tuple[float, int, float]], receivers: int, averaged: float
) -> list[Array]:
    """The levels at the end of each second that has readings."""
    levels = Levels(receivers, range(receivers), averaged)
    moments = []
    for time, receiver, value in readings:
        last = levels.heard_at
        if last > -math.inf and math.floor(time) > last and levels.complete(last):
            moments.append(levels.present())
        levels.add(receiver, value, time)
    return [*moments, levels.present()]


def _doubts(name: str, moments: Mapping[str, Array], strangers: Mapping[str, int]) -> Iterator[str]:
    if strangers:
        yield (
            f"{name}, line {min(strangers.values())}: these are not in problem.sensors, and their "
            f"readings are skipped: {listed(strangers)}."
        )
    if brief := [zone for zone, own in moments.items() if len(own) < FEW_MOMENTS]:
        yield (
            f"{name}: these zones have only a few seconds of readings: {listed(brief)}. Check "
            "their spelling, or walk about in each for a minute."
        )

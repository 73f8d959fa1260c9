"""The sensors file: a row for each sensor."""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.errors import InputError
from phimesh.engine.field_types import MAX_NAME_LENGTH
from phimesh.engine.inputs.names import is_legible
from phimesh.engine.inputs.table import BLANKS, NoHeader, Table

OVERRIDES = ("topic", "field", "scale", "offset")


@dataclass(frozen=True, eq=False)
class SensorRow:
    coordinates: Array  # none where only its zone is known
    overrides: dict[str, str | float]  # of [problem.live], for this sensor
    cells: dict[str, Any]  # for a user's misfit
    position_sd: float | None = None
    zone: str | None = None

    @property
    def rescales(self) -> bool:
        return (self.overrides.get("scale", 1), self.overrides.get("offset", 0)) != (1, 0)

    def rescaled(self, value: float) -> float:
        scale = float(self.overrides.get("scale", 1))
        return value * scale + float(self.overrides.get("offset", 0))


class SensorRows(dict[str, SensorRow]):
    """The rows by name, and what `check` and every command should say of the file."""

    remarks: list[str]
    warnings: list[str]


def coordinate_columns(table: Table, letter: str) -> list[str]:
    """x, y and perhaps z, or else the letter with 1, 2, …"""
    if "x" in table.columns and letter == "x":
        if "z" not in table.columns and (
            like := [c for c in table.columns if re.match(r"z[\W_]", c)]
        ):
            raise InputError(
                f"{table.path}: the column {like[0]!r} must be named z, and be in metres."
            )
        return [name for name in "xyz" if name in table.columns]
    count = sum(bool(re.fullmatch(rf"{letter}[1-9]\d*", name)) for name in table.columns)
    names = [f"{letter}{k + 1}" for k in range(max(count, 1))]
    if missing := [name for name in names if name not in table.columns]:
        raise InputError(f"{table.path}: the header has no column {missing[0]!r}. Add it.")
    return names


def read_sensors(
    path: Path,
    layout: Literal["places", "coefficients", "any"],
    is_name: Callable[[str], bool] | None = None,
    in_rooms: bool = False,
) -> SensorRows:
    """`is_name` says whether a row that begins with "# 3" or "Total" is a sensor's.

    Sensors `in_rooms` may have a zone, and with that they need no coordinates.
    """
    optional = list(OVERRIDES)
    if layout == "places":
        optional.append("position_sd")
    if in_rooms:
        optional.append("zone")
    table, axes = _open(path, layout, optional)
    table.is_name = is_name or table.is_name
    rows = SensorRows()
    bad_zones = []
    for row in table:
        name = table.name(row[table.columns["sensor"]])
        if name in rows or not 0 < len(name) <= MAX_NAME_LENGTH:
            raise table.error(
                f"the sensor {name!r} needs its own name, of 1 to {MAX_NAME_LENGTH} characters."
            )
        cells = {key: row[table.columns[key]].strip() for key in optional if key in table.columns}
        coordinates = [
            table.number(row[table.columns[axis]].strip(), f"{axis} of the sensor {name!r}")
            for axis in axes
        ]
        try:
            zone = zone_in(table, cells.get("zone"))
        except InputError as error:
            if not axes:
                raise
            zone = None  # earlier releases ran with anything in that column
            bad_zones.append(str(error))
        rows[name] = SensorRow(
            np.array(coordinates),
            _overrides(table, cells),
            _typed(table, row) if layout == "any" else {},
            _position_sd(table, cells.get("position_sd")),
            zone,
        )
    if not rows:
        raise InputError(f"{path}: there are no sensors. Add a row for each.")
    rows.warnings = [*table.left_out(), *bad_zones[:1]]
    rows.remarks = []
    if layout != "any":  # there, only the user's misfit knows which columns it reads
        known = [*optional, "z"] if "x" in axes else optional
        used = [name for name in ("sensor", *axes, *known) if name in table.columns]
        unused = table.review(used, known)
        rows.remarks += unused.remarks
        rows.warnings += unused.warnings
    return rows


def _open(path: Path, layout: str, optional: Sequence[str]) -> tuple[Table, list[str]]:
    """The table, and its columns of coordinates."""
    if layout == "coefficients":
        table = Table(path, ["sensor", "c1"], optional=optional)
        return table, coordinate_columns(table, "c")
    if layout == "any":
        table = Table(path, ["sensor"])
        return table, coordinate_columns(table, "x") if {"x", "y"} <= table.columns.keys() else []
    if "zone" in optional and _has_only_zones(path):
        return Table(path, ["sensor", "zone"], optional=optional), []
    try:
        table = Table(path, ["sensor", "x", "y"], optional=optional)
    except NoHeader as error:
        if "zone" not in optional:
            raise
        raise NoHeader(f"{error} With no coordinates, the columns are sensor, zone.") from None
    return table, coordinate_columns(table, "x")


def _has_only_zones(path: Path) -> bool:
    """Whether there is a column of zones, and x and y are absent or empty."""
    try:
        table = Table(path, ["sensor"], optional=["zone"])
    except NoHeader:
        return False
    if "zone" not in table.columns:
        return False
    axes = [table.columns[axis] for axis in "xy" if axis in table.columns]
    return not any(row[k].strip() for row in table for k in axes)


def _overrides(table: Table, cells: Mapping[str, str]) -> dict[str, str | float]:
    texts = {key: cells[key] for key in ("topic", "field") if cells.get(key)}
    numbers = {key: table.number(cells[key], key) for key in ("scale", "offset") if cells.get(key)}
    return {**texts, **numbers}


def _position_sd(table: Table, cell: str | None) -> float | None:
    sd = table.number(cell, "position_sd") if cell else None
    if sd is not None and sd < 0:
        raise table.error(f"position_sd is {cell}. Write a distance of 0 or more.")
    return sd


def zone_in(table: Table, cell: str | None) -> str | None:
    """None for a blank cell."""
    zone = table.name(cell or "")
    if zone.lower() in BLANKS:
        return None
    if len(zone) > MAX_NAME_LENGTH or not is_legible(zone):
        raise table.error(
            f"the zone is {zone[:MAX_NAME_LENGTH]!r}. Write one line of plain text, of up to "
            f"{MAX_NAME_LENGTH} characters."
        )
    return zone


def unread_columns(path: Path, read: Collection[str]) -> Iterator[str]:
    """The remarks on a file for a user's misfit, given the columns that it reads."""
    table = Table(path, ["sensor"])
    drawn = "xyz" if {"x", "y"} <= table.columns.keys() else ""
    used = [name for name in ("sensor", *drawn, *OVERRIDES, *read) if name in table.columns]
    return table.unused(used, OVERRIDES)


def with_positions(path: Path, positions: Mapping[str, Array]) -> str:
    """The file's text with these coordinates, and all else as it was."""
    table = Table(path, ["sensor", "x", "y"])
    axes = [table.columns[name] for name in coordinate_columns(table, "x")]
    lines = table._text.split("\n")
    rows = [(table.line, row) for row in table]
    mark = table._point or ("," if any("," in row[k] for _, row in rows for k in axes) else ".")
    for last, row in reversed(rows):
        if (position := positions.get(table.name(row[table.columns["sensor"]]))) is not None:
            for k, value in zip(axes, position.tolist(), strict=True):
                if abs(value - table.number(row[k], "position")) >= 0.005:
                    row[k] = f"{value:z.2f}".replace(".", mark)
            text = io.StringIO()
            ending = "\r" if lines[last - 1].endswith("\r") else ""
            csv.writer(text, delimiter=table._separator).writerow(row)
            lines[last - 1 - "".join(row).count("\n") : last] = [text.getvalue()[:-2] + ending]
    return "\n".join(lines)


def _typed(table: Table, row: list[str]) -> dict[str, Any]:
    """Numbers where the cells hold them, under each heading both as written and in lower case."""
    cells: dict[str, Any] = {}
    for key, k in table.columns.items():
        number = None if key == "sensor" or not row[k].strip() else table.reading(row[k])
        cells[key] = table.name(row[k]) if number is None else number
        cells[table.headings[k]] = cells[key]
    return cells

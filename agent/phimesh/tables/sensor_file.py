"""The sensors file: a row for each sensor."""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from phimesh.core.arrays import Array
from phimesh.errors import InputError
from phimesh.field_types import MAX_NAME_LENGTH
from phimesh.tables.table import Table

OVERRIDES = ("topic", "field", "scale", "offset")


@dataclass(frozen=True, eq=False)
class SensorRow:
    coordinates: Array
    overrides: dict[str, str | float]  # of [problem.live], for this sensor
    cells: dict[str, Any]  # for a user's misfit

    @property
    def rescales(self) -> bool:
        return (self.overrides.get("scale", 1), self.overrides.get("offset", 0)) != (1, 0)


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
) -> SensorRows:
    """`is_name` says whether a row that begins with "# 3" or "Total" is a sensor's."""
    required = {"places": ["x", "y"], "coefficients": ["c1"], "any": []}[layout]
    table = Table(path, ["sensor", *required])
    table.is_name = is_name or table.is_name
    placed = layout == "places" or (layout == "any" and {"x", "y"} <= table.columns.keys())
    axes = coordinate_columns(table, "x" if placed else "c") if placed or required else []
    rows = SensorRows()
    for row in table:
        cells = {key: row[k].strip() for key, k in table.columns.items()}
        name = table.name(cells["sensor"])
        if name in rows or not 0 < len(name) <= MAX_NAME_LENGTH:
            raise table.error(
                f"the sensor {name!r} needs its own name, of 1 to {MAX_NAME_LENGTH} characters."
            )
        overrides: dict[str, str | float] = {
            **{key: cells[key] for key in OVERRIDES[:2] if cells.get(key)},
            **{key: table.number(cells[key], key) for key in OVERRIDES[2:] if cells.get(key)},
        }
        coordinates = np.array(
            [table.number(cells[k], f"{k} of the sensor {name!r}") for k in axes]
        )
        rows[name] = SensorRow(coordinates, overrides, _typed(table, row) if not required else {})
    if not rows:
        raise InputError(f"{path}: there are no sensors. Add a row for each.")
    known = [*OVERRIDES, *("z" if placed else "")]
    used = [name for name in ("sensor", *axes, *known) if name in table.columns]
    rows.remarks = list(table.unused(used, known)) if required else []
    rows.warnings = table.left_out()
    return rows


def unread_columns(path: Path, read: Collection[str]) -> Iterator[str]:
    """The remarks on a file for a user's misfit, given the columns that it reads."""
    table = Table(path, ["sensor"])
    drawn = "xyz" if {"x", "y"} <= table.columns.keys() else ""
    used = [name for name in ("sensor", *drawn, *OVERRIDES, *read) if name in table.columns]
    return table.unused(used, OVERRIDES)


def _typed(table: Table, row: list[str]) -> dict[str, Any]:
    """Numbers where the cells hold them, under each heading both as written and in lower case."""
    cells: dict[str, Any] = {}
    for key, k in table.columns.items():
        number = None if key == "sensor" or not row[k].strip() else table.reading(row[k])
        cells[key] = cells[table.headings[k]] = table.name(row[k]) if number is None else number
    return cells

"""The sensors file: a row for each sensor."""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.errors import InputError
from phimesh.engine.field_types import MAX_NAME_LENGTH
from phimesh.engine.inputs.table import Table

OVERRIDES = ("topic", "field", "scale", "offset")


@dataclass(frozen=True, eq=False)
class SensorRow:
    coordinates: Array
    overrides: dict[str, str | float]  # of [problem.live], for this sensor
    cells: dict[str, Any]  # for a user's misfit
    position_sd: float | None = None
    zone: str | None = None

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
        cell = cells.get("position_sd") if layout == "places" else None
        sd = table.number(cell, "position_sd") if cell else None
        if sd is not None and sd < 0:
            raise table.error(f"position_sd is {cell}. Write a distance of 0 or more.")
        rows[name] = SensorRow(coordinates, overrides, {} if required else _typed(table, row), sd)
    if not rows:
        raise InputError(f"{path}: there are no sensors. Add a row for each.")
    known = [*OVERRIDES, *("z" if placed else ""), *["position_sd"] * (layout == "places")]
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
            ending = "\r" * lines[last - 1].endswith("\r")
            csv.writer(text, delimiter=table._separator).writerow(row)
            lines[last - 1 - "".join(row).count("\n") : last] = [text.getvalue()[:-2] + ending]
    return "\n".join(lines)


def _typed(table: Table, row: list[str]) -> dict[str, Any]:
    """Numbers where the cells hold them, under each heading both as written and in lower case."""
    cells: dict[str, Any] = {}
    for key, k in table.columns.items():
        number = None if key == "sensor" or not row[k].strip() else table.reading(row[k])
        cells[key] = cells[table.headings[k]] = table.name(row[k]) if number is None else number
    return cells

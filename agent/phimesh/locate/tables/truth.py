"""The truth file."""

import math
from array import array
from collections import defaultdict
from pathlib import Path

import numpy as np

from phimesh.engine.errors import InputError
from phimesh.engine.inputs.table import NO_TIME, Table, Unused
from phimesh.locate.sensors.readings import Series
from phimesh.locate.tables.clocks import Stamps, time_warnings
from phimesh.locate.tables.sensor_file import coordinate_columns


def read_tracks(
    path: Path, dimension: int, time_unit: str | None = None
) -> tuple[dict[str, Series], Unused]:
    """The true positions by tag, which is empty in a file that has none, and what to say of it."""
    try:
        table = Table(path, ["time", "x"], time_unit, optional=["tag"])
    except InputError as error:
        try:
            table = Table(path, ["time", "x1"], time_unit, optional=["tag"])
        except InputError:
            raise error from None
    columns = coordinate_columns(table, "x")
    axes = columns[:dimension]
    at_tag = table.columns.get("tag")
    if len(axes) < min(dimension, 2):
        raise InputError(f"{path}: the header has only one coordinate. Add a column y, or x2.")
    values: dict[str, array[float]] = defaultdict(lambda: array("d"))
    gaps = list[int]()
    for row in table:
        time = row[table.columns["time"]]
        cells = [row[table.columns[axis]] for axis in axes]
        gap = any(math.isnan(table.reading(cell) or 0) for cell in cells)
        if gap or time.strip().lower() in NO_TIME:
            gaps.append(table.line)
        else:
            own = values["" if at_tag is None else table.name(row[at_tag])]
            own.extend((table.line, table.time(time)))
            own.extend(map(table.number, cells, axes))
    if not values:
        raise InputError(f"{path}: there are no positions. Add rows, or remove problem.truth.")
    tables = {tag: np.array(own).reshape(-1, 2 + len(axes)) for tag, own in values.items()}
    remarks, warnings = table.review({"time", "tag", *columns}, ["z"] if dimension == 3 else [])
    stamps = [Stamps(own[:, 1], own[:, 0].astype(np.int64)) for own in tables.values()]
    remarks += [*table.left_out(), *time_warnings(table, stamps)]
    if gaps:
        remarks.append(
            f"{path.name}: rows with no time or position are skipped: {len(gaps):,}, "
            f"from line {gaps[0]}."
        )
    return {tag: (own[:, 1], own[:, 2:]) for tag, own in tables.items()}, Unused(remarks, warnings)

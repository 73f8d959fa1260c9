"""The readings and truth files."""

import difflib
import math
import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence, Sized
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.errors import InputError, listed, suggest
from phimesh.engine.field_types import MAX_NAME_LENGTH, MAX_TAG_LENGTH
from phimesh.engine.inputs.table import MAX_TABLE_BYTES, NO_TIME, NoHeader, Table, heading
from phimesh.engine.inputs.text import read_text
from phimesh.locate.sensors.problem import Sensors
from phimesh.locate.sensors.readings import TIME_TOLERANCE_SECONDS, Limits, Series
from phimesh.locate.tables.clocks import Stamps, clock_flaw, time_warnings
from phimesh.locate.tables.sensor_file import SensorRow, coordinate_columns

__all__ = [
    "MAX_TAGS",
    "Readings",
    "SensorRow",
    "align",
    "mentions",
    "read_readings",
    "read_truth",
    "times_by_node",
]
from phimesh.locate.tracking.register import MAX_DISCOVERED, is_discoverable

MAX_RECORDING_SECONDS = 366 * 86_400
MAX_TAGS = 100
LONG = ("time", "sensor", "value")
# `monitor --record` adds this column where the sensors file would scale its readings again.
SCALED = "scaled"
# A tag may be a slip of the pen if it has under this share of the readings of one that is spelt
# alike. With so few that it cannot be tracked, it need not be spelt like any.
RARE_TAG_SHARE = 0.1
FEW_READINGS = 5


@dataclass
class Readings:
    series: dict[tuple[str, str], Series] = field(default_factory=dict)
    """By sensor and tag. The tag is empty in a file that has none."""
    skipped: Counter[str] = field(default_factory=Counter)
    remarks: list[str] = field(default_factory=list)
    """What `check` should say."""
    warnings: list[str] = field(default_factory=list)
    """What every command should say."""
    failures: dict[str, str] = field(default_factory=dict)
    examples: dict[str, str] = field(default_factory=dict)
    """The first reading that was skipped for each reason."""

    def skip(self, reason: str, table: Table, what: str = "") -> None:
        self.skipped[reason] += 1
        if reason not in self.examples:
            self.examples[reason] = f"{table.path.name}, line {table.line}{what}"

    @property
    def tags(self) -> list[str]:
        return sorted({tag for _, tag in self.series} - {""})


def mentions(path: Path, name: str) -> bool:
    """Whether a cell holds this name. The last row does not count, as it may be a total."""
    text = read_text(path, MAX_TABLE_BYTES).rstrip(' \n,;\t|"').rpartition("\n")[0]
    return bool(re.search(rf'(?m)(^|[,;\t|]) *"?{re.escape(name)}"? *([,;\t|]|$)', text))


def _open_readings(
    path: Path, names: Sequence[str], unit: str | None
) -> tuple[Table, dict[str, int]]:
    """The table, and if it is wide, each sensor's column."""
    try:
        return Table(path, LONG, unit), {}
    except NoHeader as error:
        try:
            table = Table(path, ["time"], unit)
        except NoHeader:
            raise error from None
        exact = {name: k for k, name in enumerate(table.headings)}
        found = {name: exact.get(name, table.columns.get(heading(name))) for name in names}
        wide = {name: k for name, k in found.items() if k is not None}
        if not wide:
            raise InputError(
                f"{error} A wide file has time, and a column for each sensor: {listed(names)}."
            ) from None
    for name in wide:
        if table.headings.count(name) > 1:
            raise InputError(f"{path}: two columns are {name!r}. Rename one.") from None
    return table, wide


def _cells(table: Table, wide: Mapping[str, int]) -> Iterator[tuple[list[str], str, str]]:
    """Each reading's row, its sensor and its cell."""
    if wide:  # an empty cell only says that this sensor had nothing at that time
        return ((row, name, row[k]) for row in table for name, k in wide.items() if row[k].strip())
    sensor = table.columns["sensor"]
    value = table.columns["value"]
    return ((row, row[sensor], row[value]) for row in table)


def read_readings(
    path: Path,
    rows: Mapping[str, SensorRow],
    limits: Mapping[str, Limits],
    tags: Sequence[str] | None,
    scaled: bool,
    failure: Callable[[str, float], str | None] | None = None,
    time_unit: str | None = None,
    discover: str | None = None,
) -> Readings:
    """`tags` and `discover` say which tags to keep. `failure` says why a misfit fails."""
    tags = tags or (() if discover else None)
    table, wide = _open_readings(path, list(rows), time_unit)
    table.is_name = {*rows, *(tags or ())}.__contains__
    at_time = table.columns["time"]
    at_tag = None if "tag" in wide else table.columns.get("tag")
    scales = {
        name: (float(row.overrides.get("scale", 1)), float(row.overrides.get("offset", 0)))
        for name, row in rows.items()
        if row.rescales and not scaled and (wide or SCALED not in table.columns)
    }
    found = Readings()
    stranger = None
    skipped = found.skipped
    series: dict[tuple[str, str], tuple[array[float], array[float]]] = defaultdict(
        lambda: (array("d"), array("d"))
    )
    lines: dict[tuple[str, str], array[int]] = defaultdict(lambda: array("i"))
    seen = set[str]()
    for row, sensor, cell in _cells(table, wide):
        name = sensor if sensor in limits else table.name(sensor)
        if name not in limits:
            found.skip("unknown_sensor", table, f", has {name[:MAX_NAME_LENGTH]!r}")
            if name not in rows:
                stranger = stranger or f"line {table.line} has {name!r}. {suggest(name, limits)}"
            continue
        tag = "" if at_tag is None else table.name(row[at_tag])
        if tag and tags is not None and tag not in tags and not is_discoverable(tag, discover):
            found.skip("unknown_tag", table, f", has {tag[:MAX_NAME_LENGTH]!r}")
            fix = "Check problem.discover." if discover else suggest(tag, tags)
            stranger = stranger or f"line {table.line} has the tag {tag!r}. {fix}"
            continue
        if tag and tags is None and tag not in seen:
            seen.add(_new_tag(table, tag, len(seen)))
        if row[at_time].strip().lower() in NO_TIME:
            found.skip("no_time", table)
            continue
        time = table.time(row[at_time])
        value = table.reading(cell)
        if value is not None and name in scales:
            value = value * scales[name][0] + scales[name][1]
        if value is None or (flaw := limits[name].flaw(value)):
            reason = "not_a_number" if value is None else str(flaw)
            found.skip(reason, table, f", has {cell.strip()[:MAX_NAME_LENGTH]!r} for {name}")
        elif failure and (why := failure(name, value)):
            skipped["misfit_failed"] += 1
            found.failures.setdefault(name, f"{path.name}, line {table.line}, sensor {name}: {why}")
        else:
            times, values = series[name, tag]
            times.append(time)
            values.append(value)
            lines[name, tag].append(table.line)
    if not series and not skipped:
        raise InputError(f"{path}: no usable readings (no rows). Add rows below the header.")
    if not series:
        causes = listed(f"{count} {reason}" for reason, count in skipped.items())
        fix = next(iter(found.failures.values()), stranger) or (
            "Check the units against problem.min and problem.max. For readings in centimetres or "
            "millimetres, give the sensors file a scale column."
        )
        raise InputError(f"{path}: no usable readings ({causes}); {fix}")
    for key in _crowded_out(lines, tags or ()) if discover else ():
        skipped["too_many_tags"] += len(series.pop(key)[0])
    found.series = {key: (np.array(t), np.array(v)) for key, (t, v) in series.items()}
    stamps = {key: Stamps(t, np.array(lines[key])) for key, (t, _) in found.series.items()}
    found.warnings = [*table.left_out(), *time_warnings(table, list(stamps.values()))]
    found.warnings += _stray_tags(table, stamps) if tags is None else ()
    used = (
        {"time", *(heading(table.headings[k]) for k in wide.values())} if wide else {*LONG, SCALED}
    )
    absent = [name for name in rows if name not in wide] if wide else []
    found.remarks = list(table.unused({*used, "tag"}, absent, wide.values()))
    return found


def _crowded_out(
    lines: Mapping[tuple[str, str], Sized], tags: Sequence[str]
) -> list[tuple[str, str]]:
    """As many discovered tags are kept as a node has room for: those that were read most."""
    counts = Counter[str]()
    for (_, tag), own in lines.items():
        counts[tag] += len(own) * (tag not in tags)
    kept = {*tags, *dict(counts.most_common(MAX_DISCOVERED))}
    return [key for key in lines if key[1] not in kept]


def _stray_tags(table: Table, stamps: Mapping[tuple[str, str], Stamps]) -> Iterator[str]:
    counts = Counter[str]()
    firsts = dict[str, int]()
    for (_, tag), (_, lines) in stamps.items():
        counts[tag] += len(lines)
        firsts[tag] = min(firsts.get(tag, lines[0]), lines[0])
    for tag, count in counts.items():
        common = {o.lower(): o for o, n in counts.items() if o and count < RARE_TAG_SHARE * n}
        # "tag 1" and "tag 2" are two tags, however seldom one is heard.
        spelt = [other for other in common if _numbers(other) == _numbers(tag)]
        alike = difflib.get_close_matches(tag.lower(), spelt, n=1)
        if tag and (alike or (common and count <= FEW_READINGS)):
            meant = f" Did you mean {common[alike[0]]!r}?" if alike else ""
            yield (
                f"{table.path.name}, line {firsts[tag]}: the tag {tag!r} has only {count:,} of the "
                f"{counts.total():,} readings.{meant} Correct it, or list the tags to follow in "
                "problem.tags."
            )


def _numbers(name: str) -> list[str]:
    return re.findall(r"\d+", name)


def _new_tag(table: Table, tag: str, before: int) -> str:
    if len(tag) > MAX_TAG_LENGTH:
        raise table.error(f"a tag's name may have {MAX_TAG_LENGTH} characters. Shorten it.")
    if before == MAX_TAGS:
        raise table.error(
            f"there are more than {MAX_TAGS} tags. List those to follow in problem.tags, or "
            "rename the column if it does not tell which thing was measured."
        )
    return tag


def read_truth(
    path: Path, dimension: int, time_unit: str | None = None
) -> tuple[dict[str, Series], list[str]]:
    """The true positions by tag, which is empty in a file that has none, and remarks."""
    try:
        table = Table(path, ["time", "x"], time_unit)
    except InputError as error:
        try:
            table = Table(path, ["time", "x1"], time_unit)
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
    remarks = list(table.unused({"time", "tag", *columns}, "z" if dimension == 3 else ""))
    stamps = [Stamps(own[:, 1], own[:, 0].astype(np.int64)) for own in tables.values()]
    remarks += [*table.left_out(), *time_warnings(table, stamps)]
    if gaps:
        remarks.append(
            f"{path.name}: rows with no time or position are skipped: {len(gaps):,}, "
            f"from line {gaps[0]}."
        )
    return {tag: (own[:, 1], own[:, 2:]) for tag, own in tables.items()}, remarks


def _span(series: Sequence[Series]) -> tuple[float, float]:
    filled = [times for times, _ in series if len(times)]
    return min(float(times.min()) for times in filled), max(float(times.max()) for times in filled)


def times_by_node(nodes: Sequence[str], series: Sequence[Series]) -> dict[str, Array]:
    """When each node read any tag. `series` has each node's tags one after another."""
    count = len(series) // len(nodes)
    return {
        node: np.unique(np.concatenate([times for times, _ in series[i * count : (i + 1) * count]]))
        for i, node in enumerate(nodes)
    }


def align(
    problem: Sensors,
    nodes: Sequence[str],
    series: list[Series],
    tracks: list[Series] | None,
    path: Path,
) -> None:
    """Sort by time, and count it from the earliest in the readings and the truth."""
    first, last = _span(series)
    begins, ends = _span(tracks or series)
    if begins > last or ends < first:
        raise InputError(
            f"problem.truth: its times do not overlap those in {path}. Use one clock and one "
            "unit for both."
        )
    origin = min(first, begins)
    if last - origin > MAX_RECORDING_SECONDS:
        # A logger that never got the time counts from 1970.
        if flaw := clock_flaw(times_by_node(nodes, series)):
            raise InputError(flaw)
        starts = [float(times.min()) for times, _ in series if len(times)]
        raise InputError(
            f"{path}: the times span more than a year, and the sensors begin at times from "
            f"{min(starts):.0f} to {max(starts):.0f} s. Use one clock for all rows. If the times "
            "are not seconds, set problem.time_unit."
        )

    def tidy(times: Array, values: Array) -> Series:
        # To the microsecond, which is all that Unix time holds. Values break ties in time, so
        # that the order of the rows never matters.
        times = np.round(times - origin, 6)
        order = np.lexsort((*np.atleast_2d(values.T), times))
        return times[order], values[order]

    problem.recordings = [tidy(*one) for one in series]
    problem.tracks = None if tracks is None else [tidy(*one) for one in tracks]
    problem.rounds = int((round(last - origin, 6) + TIME_TOLERANCE_SECONDS) * problem.rate_hz) + 1

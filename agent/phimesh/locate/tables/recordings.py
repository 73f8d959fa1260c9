"""The readings file."""

import difflib
import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence, Sized
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from phimesh.engine.errors import InputError, listed, suggest
from phimesh.engine.field_types import MAX_NAME_LENGTH, MAX_TAG_LENGTH
from phimesh.engine.inputs.names import Spellings
from phimesh.engine.inputs.table import MAX_TABLE_BYTES, NO_TIME, NoHeader, Table, Unused, heading
from phimesh.engine.inputs.text import read_text
from phimesh.locate.sensors.readings import Series, ValidRange
from phimesh.locate.tables.clocks import Stamps, time_warnings
from phimesh.locate.tables.sensor_file import SensorRow
from phimesh.locate.tracking.register import MAX_DISCOVERED, Globs, is_discoverable

MAX_TAGS = 100
LONG = ("time", "sensor", "value")
# `monitor --record` adds this column where the sensors file would scale its readings again.
SCALED = "scaled"
# A tag may be a slip of the pen if it has under this share of the readings of one that is spelt
# alike. With so few that it cannot be tracked, it need not be spelt like any.
RARE_TAG_SHARE = 0.1
FEW_READINGS = 5


@dataclass
class Recorded:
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
        return Table(path, LONG, unit, optional=["tag"]), {}
    except NoHeader as error:
        try:
            table = Table(path, ["time"], unit, optional=["tag"])
        except NoHeader:
            raise error from None
        if not (wide := _sensors_columns(table, names)):
            raise InputError(
                f"{error} A wide file has time, and a column for each sensor: {listed(names)}."
            ) from None
    for name in wide:
        if table.headings.count(name) > 1:
            raise InputError(f"{path}: two columns are {name!r}. Rename one.") from None
    return table, wide


def _sensors_columns(table: Table, names: Sequence[str]) -> dict[str, int]:
    exact = {name: k for k, name in enumerate(table.headings)}
    spellings = Spellings(names)
    loose = {spellings.find(name): k for name, k in table.columns.items()}
    found = {n: exact.get(n, table.columns.get(heading(n), loose.get(n))) for n in names}
    return {name: k for name, k in found.items() if k is not None}


def _cells(table: Table, wide: Mapping[str, int]) -> Iterator[tuple[list[str], str, str]]:
    """Each reading's row, its sensor and its cell."""
    if wide:  # an empty cell only says that this sensor had nothing at that time
        return ((row, name, row[k]) for row in table for name, k in wide.items() if row[k].strip())
    sensor = table.columns["sensor"]
    value = table.columns["value"]
    return ((row, row[sensor], row[value]) for row in table)


class _Names:
    """Which sensor and tag each row is of. It keeps the first stranger, for an error's advice."""

    def __init__(
        self,
        table: Table,
        sensors: Collection[str],
        tags: Sequence[str] | None,
        discover: Globs,
    ) -> None:
        self._table = table
        self._sensors = sensors
        self._spellings = Spellings(sensors)
        self._found: dict[str, str] = {}
        self._tags = tags
        self._discover = discover
        self._seen_tags: set[str] = set()
        self.stranger: str | None = None

    def sensor(self, cell: str) -> str | None:
        if cell not in self._found:
            name = cell if cell in self._sensors else self._table.name(cell)
            if (found := self._spellings.find(name)) is None:
                self._meet(f"{name!r}", lambda: suggest(name, self._sensors))
                return None
            self._found[cell] = found
        return self._found[cell]

    def keeps(self, tag: str) -> bool:
        tags = self._tags
        if not tag or tag in self._seen_tags:
            return True
        if tags is None:
            self._seen_tags.add(_new_tag(self._table, tag, len(self._seen_tags)))
            return True
        if tag in tags or is_discoverable(tag, self._discover):
            return True
        if self._discover:
            self._meet(f"the tag {tag!r}", lambda: "Check problem.discover.")
        else:
            self._meet(f"the tag {tag!r}", lambda: suggest(tag, tags))
        return False

    def _meet(self, what: str, advice: Callable[[], str]) -> None:
        if self.stranger is None:
            self.stranger = f"line {self._table.line} has {what}. {advice()}"

    def merged(self) -> Iterator[str]:
        """One file seldom spells a sensor in two ways, so they may be two sensors."""
        spelt = defaultdict[str, set[str]](set)
        for cell, sensor in self._found.items():
            spelt[sensor].add(self._table.name(cell))
        for sensor, names in spelt.items():
            if len(names) > 1:
                yield (
                    f"{self._table.path.name}: {listed(map(repr, sorted(names)))} are all read as "
                    f"the sensor {sensor!r}. If they are not one, give each a row of its own in "
                    "the sensors file."
                )


def read_readings(
    path: Path,
    rows: Mapping[str, SensorRow],
    limits: Mapping[str, ValidRange],
    tags: Sequence[str] | None,
    scaled: bool,
    failure: Callable[[str, float], str | None] | None = None,
    time_unit: str | None = None,
    discover: Globs = None,
) -> Recorded:
    """`tags` and `discover` say which tags to keep. `failure` says why a misfit fails."""
    tags = tags or (() if discover else None)
    table, wide = _open_readings(path, list(rows), time_unit)
    table.is_name = {*rows, *(tags or ())}.__contains__
    names = _Names(table, rows, tags, discover)
    is_scaled = scaled or (not wide and SCALED in table.columns)
    scales = {} if is_scaled else _scales(rows)
    found = Recorded()
    kept = _keep_valid(table, wide, names, limits, scales, failure, found)
    if not kept:
        raise _nothing_usable(path, found, names.stranger)
    if discover:
        for key in _crowded_out({key: own.lines for key, own in kept.items()}, tags or ()):
            found.skipped["too_many_tags"] += len(kept.pop(key).lines)
    found.series = {key: (np.array(own.times), np.array(own.values)) for key, own in kept.items()}
    stamps = {key: Stamps(t, np.array(kept[key].lines)) for key, (t, _) in found.series.items()}
    unused = _review(table, wide, rows)
    found.remarks = unused.remarks
    found.warnings = [*table.left_out(), *time_warnings(table, list(stamps.values()))]
    found.warnings += [*unused.warnings, *names.merged()]
    if tags is None:
        found.warnings += _stray_tags(table, stamps)
    return found


def _scales(rows: Mapping[str, SensorRow]) -> dict[str, tuple[float, float]]:
    return {
        name: (float(row.overrides.get("scale", 1)), float(row.overrides.get("offset", 0)))
        for name, row in rows.items()
        if row.rescales
    }


class _Kept:
    """The valid readings of one sensor and tag, packed, as a file may have millions."""

    def __init__(self) -> None:
        self.times = array("d")
        self.values = array("d")
        self.lines = array("i")


def _keep_valid(
    table: Table,
    wide: Mapping[str, int],
    names: _Names,
    limits: Mapping[str, ValidRange],
    scales: Mapping[str, tuple[float, float]],
    failure: Callable[[str, float], str | None] | None,
    found: Recorded,
) -> dict[tuple[str, str], _Kept]:
    """What is skipped is counted in `found`."""
    at_time = table.columns["time"]
    at_tag = table.columns.get("tag")
    if at_tag in wide.values():  # a sensor has that name
        at_tag = None
    kept = defaultdict[tuple[str, str], _Kept](_Kept)
    for row, sensor, cell in _cells(table, wide):
        name = names.sensor(sensor)
        if name is None or name not in limits:
            found.skip("unknown_sensor", table, f", has {table.name(sensor)[:MAX_NAME_LENGTH]!r}")
            continue
        tag = "" if at_tag is None else table.name(row[at_tag])
        if not names.keeps(tag):
            found.skip("unknown_tag", table, f", has {tag[:MAX_NAME_LENGTH]!r}")
            continue
        if row[at_time].strip().lower() in NO_TIME:
            found.skip("no_time", table)
            continue
        time = table.time(row[at_time])
        value = table.reading(cell)
        if value is not None and name in scales:
            scale, offset = scales[name]
            value = value * scale + offset
        if value is None or (flaw := limits[name].flaw(value)):
            reason = "not_a_number" if value is None else str(flaw)
            found.skip(reason, table, f", has {cell.strip()[:MAX_NAME_LENGTH]!r} for {name}")
        elif failure and (why := failure(name, value)):
            found.skipped["misfit_failed"] += 1
            where = f"{table.path.name}, line {table.line}"
            found.failures.setdefault(name, f"{where}, sensor {name}: {why}")
        else:
            own = kept[name, tag]
            own.times.append(time)
            own.values.append(value)
            own.lines.append(table.line)
    return kept


def _nothing_usable(path: Path, found: Recorded, stranger: str | None) -> InputError:
    if not found.skipped:
        return InputError(f"{path}: no usable readings (no rows). Add rows below the header.")
    causes = listed(f"{count} {reason}" for reason, count in found.skipped.items())
    fix = next(iter(found.failures.values()), stranger) or (
        "Check the units against problem.min and problem.max. For readings in centimetres or "
        "millimetres, give the sensors file a scale column."
    )
    return InputError(f"{path}: no usable readings ({causes}); {fix}")


def _review(table: Table, wide: Mapping[str, int], sensors: Collection[str]) -> Unused:
    if not wide:
        return table.review({*LONG, SCALED, "tag"})
    used = {"time", "tag", *(heading(table.headings[k]) for k in wide.values())}
    absent = [name for name in sensors if name not in wide]
    return table.review(used, absent, wide.values())


def _crowded_out(
    lines: Mapping[tuple[str, str], Sized], tags: Sequence[str]
) -> list[tuple[str, str]]:
    """As many discovered tags are kept as a node has room for: those that were read most."""
    counts = Counter[str]()
    for (_, tag), own in lines.items():
        if tag not in tags:
            counts[tag] += len(own)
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

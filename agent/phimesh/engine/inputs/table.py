"""CSV tables as people save them: any separator, decimal commas, titles, and loose headers."""

import csv
import difflib
import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator, Sequence
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from phimesh.engine.errors import InputError, listed
from phimesh.engine.inputs.text import MEBIBYTE, read_text

MAX_TABLE_BYTES = 256 * MEBIBYTE
MAX_TITLE_LINES = 50
BLANKS = frozenset({"", "-", "na", "n/a", "#n/a", "null", "none"})
NO_TIME = BLANKS | {"nan", "nat"}  # as numpy and pandas write a missing one
# What people call a column, where that is spelt nothing like its name here.
SYNONYMS = {
    "z": "altitude alt height elevation elev up h",
    "delivery": "success pdr prr probability prob p reliability quality ratio rate",
    "tag": "target beacon device phone object id mac address uuid imei asset",
    "position_sd": "sd sigma std stddev stdev accuracy uncertainty tolerance",
    "zone": "room area",
    "scale": "factor gain multiplier unit units",
    "offset": "bias delay correction",
    "field": "key path",
}
PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9, "min": 1 / 60, "h": 1 / 3600}
_TIME_WITH_UNIT = re.compile(
    r"time[ _/(\[-]*(?:in[ _])?(?:(?P<s>s|secs?|seconds)|(?P<ms>ms|msecs?|millis|milliseconds)"
    r"|(?P<us>[uµμ]s|[uµμ]secs?|micros|microseconds)|(?P<ns>ns|nsecs?|nanos|nanoseconds)"
    r"|(?P<min>mins?|minutes)|(?P<h>h|hours))[)\]]?"
)
_TOTAL = re.compile(r"((grand |sub)?totals?|sum|average|mean):?", re.IGNORECASE)
_NAME_COLUMNS = "sensor", "source", "target"
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def as_cell(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    harmless = re.fullmatch(r"-?[\d.]+(e-?\d+)?", text) or not _FORMULA.match(text)
    return text if harmless else f"'{text}"


def from_cell(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def heading(cell: str) -> str:
    """ "# Time (s)" is the column `time`."""
    return re.sub(
        r"\s*[(\[](s|m|sec|seconds|metres|meters)[)\]]$", "", cell.strip(" \t\xa0#'\"").lower()
    )


def _letters(text: str) -> str:
    return re.sub(r"[\W_]+", "", text)


def _header_of(cells: Sequence[str], known: Sequence[str]) -> list[str]:
    """Each column's name. A `known` one that is absent is sought under its plain spellings.

    So "Tag ID" is the column `tag`, "Position SD" is `position_sd`, and "time_ms" is `time`.
    """
    header = [heading(cell) for cell in cells]
    if "time" in known and "time" not in header:
        header = ["time" if _TIME_WITH_UNIT.fullmatch(name) else name for name in header]
    for name in known:
        if name in header or len(name) <= 2:  # "x-" and "c 1" need not be x and c1
            continue
        spelt = list(map(_letters, header))
        for suffix in "", "id", "name":
            if _letters(name) + suffix in spelt:
                header[spelt.index(_letters(name) + suffix)] = name
                break
    return header


class Unused(NamedTuple):
    """What there is to say of the columns that were not read."""

    remarks: list[str]
    """For `check`."""
    warnings: list[str]
    """For every command: those that were probably meant to be read."""


def _meant(written: str, absent: Collection[str]) -> str | None:
    """The absent column that a heading probably stands for."""
    words = re.split(r"[\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", written).lower())
    # A lone letter counts only at the start: "h" is a height, and "Speed (km/h)" is not.
    words = [words[0], *(word for word in words[1:] if len(word) > 2 or word in ("id", "sd"))]
    for word in words:
        for name in absent:
            if word == name or word in SYNONYMS.get(name, "").split():
                return name
    return next(iter(difflib.get_close_matches(heading(written), absent, n=1)), None)


def _lines(text: str) -> Iterator[str]:
    """Lazily, so that a large file is not held twice."""
    return (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))


class NoHeader(InputError):
    """No line has the columns that were asked for."""


class Table:
    """Iterating gives each row's cells; errors name the row that was given last."""

    def __init__(
        self,
        path: Path,
        required: Sequence[str],
        time_unit: str | None = None,
        optional: Sequence[str] = (),
    ) -> None:
        """`time_unit` holds unless the heading of the times has its own.

        The `required` and the `optional` columns are also found under plain spellings.
        """
        self.path = path
        self._required = required
        self._known = [*required, *optional]
        self.is_name: Callable[[str], bool] = lambda name: not name.startswith("# ")
        """Whether a row that begins with "# 3" or "Total" is that of something with this name."""
        self.line = 0
        self._text = read_text(path, MAX_TABLE_BYTES)
        self._first, self._separator, cells = self._find_header(required)
        self.headings = [self.name(cell.strip(" \t\xa0#'\"")) for cell in cells]
        """As they are written. `columns` has them in lower case, and without a unit."""
        self._header = _header_of(cells, self._known)
        self.columns = {name: k for k, name in enumerate(self._header) if name}
        for name in required:
            if self._header.count(name) > 1:
                raise InputError(
                    f"{path}, line {self._first}: two columns are {name!r}. Rename one."
                )
        written = self.headings[self.columns["time"]] if "time" in self.columns else ""
        stated = _TIME_WITH_UNIT.fullmatch(written.lower())
        self.time_unit = stated.lastgroup if stated else time_unit
        """None while the times are only taken to be seconds."""
        self._left_out: dict[str, tuple[int, str]] = {}  # the first comment, and the first total
        self._point: str | None = None  # the decimal mark, once a number has settled it
        self._doubtful: dict[str, tuple[int, str]] = {}
        self._time_style: str | None = None
        self._nameless = [k for k, name in enumerate(self._header) if not name]
        self._nameless_with_data: set[int] = set()

    def _find_header(self, required: Sequence[str]) -> tuple[int, str, list[str]]:
        closest: tuple[int, list[str]] = (0, [])
        for number, line in enumerate(islice(_lines(self._text), MAX_TITLE_LINES), 1):
            for separator in ",;\t|":
                cells = next(
                    csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True)
                )
                header = _header_of(cells, self._known)
                found = sum(name in header for name in required)
                if found == len(required):
                    return number, separator, cells
                closest = max(closest, (found, header))
        seen = f" The nearest line has: {listed(closest[1])}." if closest[0] else ""
        raise NoHeader(
            f"{self.path}: none of the first {MAX_TITLE_LINES} lines is a header with the columns "
            f"{', '.join(required)}.{seen} Add or rename the header."
        )

    def __iter__(self) -> Iterator[list[str]]:
        lines = islice(_lines(self._text), self._first, None)
        reader = csv.reader(lines, delimiter=self._separator, skipinitialspace=True)
        width = len(self._header)
        try:
            for row in reader:
                self.line = self._first + reader.line_num
                if not self._holds_data(row):
                    continue
                if len(row) != width:
                    if "".join(row[width:]).strip():
                        raise self.error(
                            f"{len(row)} cells under {width} headings. If the commas are decimal "
                            "marks, save the file with semicolons between the cells."
                        )
                    row += [""] * (width - len(row))
                if self._nameless:
                    self._nameless_with_data.update(k for k in self._nameless if row[k].strip())
                yield row
        except csv.Error as error:
            raise self.error(f"{error}. Look for a quote that is never closed.") from error
        for mark, (line, cell) in self._doubtful.items():
            alone = len(self._doubtful) == 1 and mark != self._separator
            if mark != self._point and (self._point or not alone):
                self.line = line
                raise self.error(
                    f"{cell!r} could hold a decimal mark or a thousands mark. "
                    "Save the numbers without thousands marks."
                )

    def _holds_data(self, row: list[str]) -> bool:
        """Not an empty row, a comment, a total, or the header again, as in joined logs."""
        if row and row[0][:1].isdigit():
            return True
        # A table that was copied from Markdown may end with its fence.
        if "".join(row).strip() in ("", "```") or self._repeats_header(row):
            return False
        cells = {key: cell for key, cell in zip(self._header, row, strict=False) if cell.strip()}
        column, first = next(iter(cells.items()), ("", ""))
        name = self.name(first)
        whole = all(key in cells for key in self._required)
        if row[0].startswith("# "):
            numbered = whole and len(cells) > 1 and re.fullmatch(r"# \d+", name)
            if whole and column in (*_NAME_COLUMNS, "tag") and self.is_name(name):
                return True
            if numbered and column == "sensor":
                self._left_out.setdefault("comment", (self.line, name))
            return bool(numbered) and column == "tag"
        if _TOTAL.fullmatch(name) and not (
            self.is_name(name) if column in _NAME_COLUMNS else whole and column != "time"
        ):
            self._left_out.setdefault("total", (self.line, name))
            return False
        return True

    def _repeats_header(self, row: list[str]) -> bool:
        may_be = self._header[0][:1] == heading(row[0])[:1]  # which is quicker to tell
        return may_be and _header_of(row, self._known) == self._header

    def left_out(self) -> list[str]:
        """A warning of the rows that looked like data, and were skipped."""
        fix = "Remove it" if "time" in self._required else "If it is a node, list network.nodes"
        return [
            f"{self.path.name}, line {line}: the row {name!r} is taken for a {kind}, and is "
            f"skipped with any others like it. {fix}."
            for kind, (line, name) in self._left_out.items()
        ]

    def unused(
        self, used: Collection[str], known: Collection[str] = (), taken: Collection[int] = ()
    ) -> Iterator[str]:
        """All that `review` finds."""
        found = self.review(used, known, taken)
        yield from found.warnings
        yield from found.remarks

    def review(
        self, used: Collection[str], known: Collection[str] = (), taken: Collection[int] = ()
    ) -> Unused:
        """Speaks of each column that is not `used`. `known` are those that could have been.

        `taken` are the places of columns that were found by their exact heading.
        """
        found = Unused([], [])
        absent = {name.lower(): name for name in (*used, *known) if name not in self.columns}
        for name, k in self.columns.items():
            if name in used:
                continue
            remark = f"{self.path.name}: the column {self.headings[k]!r} is not used."
            if meant := _meant(self.headings[k], absent):
                found.warnings.append(f"{remark} Did you mean {absent[meant]!r}?")
            else:
                found.remarks.append(remark)
        for k, name in enumerate(self._header):
            if k in self._nameless_with_data:
                found.remarks.append(
                    f"{self.path.name}: column {k + 1} has no heading, and is not used."
                )
            elif name in used and self._is_passed_over(k, taken):
                found.warnings.append(
                    f"{self.path.name}: columns {k + 1} and {self.columns[name] + 1} are both "
                    f"{name!r}, and only one is used. Remove or rename the other."
                )
        return found

    def _is_passed_over(self, place: int, taken: Collection[int]) -> bool:
        chosen = self.columns[self._header[place]]
        return chosen != place and not (place in taken and chosen in taken)

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {message}")

    def name(self, cell: str) -> str:
        return from_cell(unicodedata.normalize("NFC", cell.strip()))

    def reading(self, cell: str) -> float | None:
        """The cell's number: NaN if it is blank, None if it is other text."""
        mark = "," if "," in cell else "." if "." in cell else None
        try:
            value = float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            if re.fullmatch(r"[+-]?\d{1,3}([., '\xa0\u202f]\d{3})+([.,]\d+)?", cell.strip()):
                raise self.error(f"{cell!r} has thousands marks. Save it without them.") from None
            return math.nan if cell.strip().lower() in BLANKS else None
        if mark is not None and mark != self._point:
            self._note_mark(mark, cell.strip())
        return value

    def _note_mark(self, mark: str, cell: str) -> None:
        if _GROUPED.fullmatch(cell):
            self._doubtful.setdefault(mark, (self.line, cell))
        elif self._point is None:
            self._point = mark

    def number(self, cell: str, column: str) -> float:
        value = self.reading(cell)
        if value is None or not math.isfinite(value):
            raise self.error(f"{column} is {cell!r}. Write a number.")
        return value

    def time(self, cell: str) -> float:
        """Seconds, from seconds, Unix time or ISO 8601. A time with no zone is read as UTC."""
        value = None if ":" in cell else self.reading(cell)
        style = "number"
        if value is None:
            try:
                moment = datetime.fromisoformat(cell.strip().upper().replace(" UTC", "Z"))
            except ValueError:
                value = math.nan
            else:
                style = "date with a zone" if moment.tzinfo else "date with no zone"
                value = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        elif self.time_unit:
            value /= PER_SECOND[self.time_unit]
        if not math.isfinite(value):
            raise self.error(
                f"the time {cell!r} is not understood. "
                "Write seconds, Unix time or ISO 8601, such as 2026-01-05T10:00:00.25Z."
            )
        if style != self._time_style:
            if self._time_style:
                raise self.error(
                    f"the time {cell!r} is a {style}, after a {self._time_style}. Use one form."
                )
            self._time_style = style
        # No recording is from after the year 5000, so such a number counts ms, µs or ns.
        while value > 1e11:
            value /= 1000
        return value

"""estimates.csv, read back for figures. Only a bounded sample is held."""

import csv
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from math import hypot
from pathlib import Path

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.core.thinning import Thinned
from phimesh.engine.errors import InputError
from phimesh.engine.inputs.table import from_cell
from phimesh.locate.estimate import DOUBTS

FLAGS = (*DOUBTS, "lost")
MAX_TAGS = 4
MAX_ZONES = 40
ROWS_AT_A_TIME = 10_000


@dataclass(frozen=True)
class History:
    """What one node said of one tag."""

    time: Array
    sd: Array
    """‖sd‖"""
    zone: Array
    """Each is a place in the list of zones, or NaN."""
    flags: Array
    """A column for each of `FLAGS`."""


def read_histories(path: Path, node: str) -> tuple[dict[str, History], list[str]]:
    """Those of the first few tags, and the zones that they name."""
    zones: dict[str, int] = {}
    samples = defaultdict[str, Thinned](lambda: Thinned(4 + len(FLAGS)))
    try:
        rows = _rows(path, node, zones)
        while some := list(islice(rows, ROWS_AT_A_TIME)):
            for tag in dict.fromkeys(tag for tag, _ in some):
                samples[tag].add(np.array([row for own, row in some if own == tag], np.float64))
    except (ValueError, IndexError, StopIteration, RuntimeError, csv.Error) as error:
        raise InputError(
            f"{path}: is not as phimesh wrote it. Restore it, or remove it."
        ) from error
    histories = {
        tag: History(one.rows[:, 1], one.rows[:, 2], one.rows[:, 3], one.rows[:, 4:])
        for tag, one in samples.items()
    }
    return histories, [from_cell(zone) for zone in zones]


def _rows(path: Path, node: str, zones: dict[str, int]) -> Iterator[tuple[str, list[float]]]:
    """Each tag's rows are counted in their first column. `zones` grows as they are met."""
    counts = defaultdict[str, int](int)
    with path.open(encoding="utf-8-sig", newline="") as file:
        reader = csv.reader(line for line in file if line.endswith("\n"))  # a kill may tear one
        header = next(reader)
        width = header.index("doubt") + 1
        m = (width - 5) // 2
        for row in reader:
            if not row or row[1].lstrip("'") != node.lstrip("'"):
                continue
            time, _, tag, *cells, lost, doubt = row[:width]
            if tag not in counts and len(counts) >= MAX_TAGS:
                continue
            zone = row[width] if "zone" in header and len(row) > width else ""
            if zone and len(zones) < MAX_ZONES:
                zones.setdefault(zone, len(zones))
            flags = [*(reason in doubt for reason in DOUBTS), lost == "1"]
            sd = hypot(*map(float, cells[m:]))
            yield tag, [counts[tag], float(time), sd, zones.get(zone, np.nan), *flags]
            counts[tag] += 1

"""What a report knows of a run."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from phimesh.engine.core.arrays import Array


@dataclass(frozen=True, eq=False)
class StoredRun:
    folder: Path
    summary: dict[str, Any]
    layout: dict[str, Any]
    series: dict[str, Array]
    paths: dict[str, Array]
    """For a few nodes, rows of (φ, x…) at the rounds of `series`; NaN while down."""

    @property
    def dimension(self) -> int:
        return dimension_of(self.series)


def dimension_of(series: dict[str, Array]) -> int:
    return sum(bool(re.fullmatch(r"target\d+", column)) for column in series)

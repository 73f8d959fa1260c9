"""Output folders, and the plain files in them."""

import csv
import json
import math
import shutil
from collections.abc import Iterable, Sequence
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

from phimesh.errors import InputError, listed
from phimesh.tables.table import as_cell
from phimesh.wire.topics import escape

FORMAT = 1
RUN_FILES = (
    "trajectory.csv",
    "series.csv",
    "estimates.csv",
    "summary.json",
    "network.json",
    "trials.csv",
    "trials.json",
    "trials.jsonl",
    "report.html",
    "scenario.toml",
    "files",
    "figures",
)


def default_folder(name: str) -> Path:
    stem = f"{escape(name)}-{datetime.now():%Y%m%d-%H%M%S}"
    candidates = (Path("runs") / (stem if k == 1 else f"{stem}-{k}") for k in count(1))
    return next(path for path in candidates if not path.exists())


def claim(folder: Path, names: Iterable[str], force: bool, inputs: Iterable[Path] = ()) -> None:
    """Make `folder` ready to take these files. Unless forced, refuse to replace any."""
    taken = [folder / name for name in names if (folder / name).exists()]
    for source in inputs:
        if any(source.resolve().is_relative_to(path.resolve()) for path in taken):
            raise InputError(
                f"{folder}: writing here would replace {source}. Choose another --out."
            )
    if taken and not force:
        raise InputError(
            f"{folder}: already holds {listed(path.name for path in taken)}. "
            "Choose another --out, or add --force to replace them."
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path in taken:
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink()
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be written: {error.strerror}. Choose another --out."
        ) from error


def cell(value: object) -> object:
    """Text stays text in a spreadsheet, and what is not known stays empty."""
    if isinstance(value, str):
        return as_cell(value)
    return "" if value is None or (isinstance(value, float) and math.isnan(value)) else value


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(cell, header))
        writer.writerows(map(cell, row) for row in rows)


def write_json(path: Path, content: Any) -> None:
    text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False)
    path.write_text(text + "\n", encoding="utf-8")

"""The plain files of an output folder."""

import csv
import json
import logging
import math
import secrets
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

from phimesh.engine.inputs.table import as_cell

log = logging.getLogger("phimesh")
FORMAT = 1
# This format has these in every summary, and scripts rely on that. An application may fill them.
EMPTY_SUMMARY_KEYS: dict[str, Any] = {
    "sensors": {},
    "suspects": [],
    "suspicions": {},
    "flagged": None,
    "doubt": {},
}
EMPTY_NODE_KEYS = dict.fromkeys(("residuals", "poor_fit", "offset", "noise"))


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
    write_whole(path, text + "\n")


def write_whole(path: Path, text: str) -> None:
    """A kill or a full disk leaves the file as it was, and never half written."""
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    try:
        draft.write_text(text, encoding="utf-8")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_new(path: Path, content: bytes) -> None:
    """For a file that can be done without, if one of the user's has its name."""
    try:
        with path.open("xb") as file:
            file.write(content)
    except FileExistsError:
        log.warning("%s is not phimesh's, and is kept. Move it to have that name written.", path)
    except OSError:
        path.unlink(missing_ok=True)
        raise


def figure_mark(name: str) -> str:
    """For a figure's metadata. A copy under another name is the user's."""
    return f"phimesh figure {quote(name)}."

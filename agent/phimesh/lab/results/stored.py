"""A run's folder, read back for reports. Only a bounded sample is held."""

import csv
import json
import logging
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.errors import InputError, listed
from phimesh.engine.inputs.table import as_cell
from phimesh.lab.results.folder import FORMAT
from phimesh.lab.results.scoring import SERIES
from phimesh.lab.results.stored_run import StoredRun, dimension_of

log = logging.getLogger("phimesh")
MAX_PLOTTED_NODES = 12
_RESTORE = "Restore the file, or repeat the run from its scenario.toml."
_NUMBER = int | float
_FIGURE = int | float | None
# What every release has written, and every report reads.
_SUMMARY: dict[str, Any] = {
    **dict.fromkeys(("name", "driver", "method", "mixing"), str),
    **dict.fromkeys(("format", "rounds", "rate_hz"), _NUMBER),
    **dict.fromkeys(("worst_average_regret", "worst_rmse", "consensus_error"), _FIGURE),
    **dict.fromkeys(("total_phi", "path_variation", "rounds_per_second"), _FIGURE),
    **{"nodes": dict, "faults": list, "messages": dict | None, "skipped_readings": dict},
}
_LAYOUT: dict[str, Any] = {"position": list, "sensors": dict, "graphs": list}


def load_run(folder: Path) -> StoredRun:
    for plan, verb in ("sweep.json", "sweep"), ("chaos.json", "chaos"):
        if (folder / plan).exists() and not (folder / "series.csv").exists():
            raise InputError(
                f"{folder}: is from `{verb}`, which writes its own report.html. To write that "
                "again, give the same command again."
            )
    try:
        summary = _read_json(folder / "summary.json", _SUMMARY)
        layout = load_layout(folder)
        least = 1 + max(layout["position"], default=-1)
        metrics = list(summary.get("metrics", ()))
        counts_values = "values" in summary and "values" not in metrics
        series = _series(folder / "series.csv", least, metrics, counts_values)
        dimension = dimension_of(series)
        paths = _paths(folder / "trajectory.csv", _plotted(summary), series["round"], dimension)
    except InputError:
        raise
    except OSError as error:
        raise InputError(
            f"{error.filename}: {error.strerror}. Give a folder from `run`, `sim` or `monitor`."
        ) from error
    except (AttributeError, TypeError) as error:
        raise damaged(folder, error) from error
    return StoredRun(folder, summary, layout, series, paths)


def load_layout(folder: Path) -> dict[str, Any]:
    return _read_json(folder / "network.json", _LAYOUT)


def damaged(folder: Path | str, error: Exception) -> InputError:
    return InputError(f"{folder}: a file is not as phimesh wrote it ({error!r:.100}). {_RESTORE}")


def _read_json(path: Path, types: dict[str, Any]) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error!s:.100}. {_RESTORE}") from error
    keys: dict[str, Any] = content if isinstance(content, dict) else {}
    if isinstance(keys.get("format"), int) and keys["format"] > FORMAT:
        raise InputError(f"{path.parent}: has format {keys['format']}. Upgrade phimesh to open it.")
    if wrong := [key for key, kind in types.items() if not isinstance(keys.get(key, ...), kind)]:
        raise InputError(f"{path}: missing, or of the wrong type: {listed(wrong)}. {_RESTORE}")
    return keys


def _plotted(summary: dict[str, Any]) -> list[str]:
    """The first nodes. Those that joined come last in a summary, and get up to half the places."""
    nodes = summary["nodes"]
    joined = [name for name, node in nodes.items() if node.get("joined") is not None]
    chosen = list(dict.fromkeys([*joined[: MAX_PLOTTED_NODES // 2], *nodes]))[:MAX_PLOTTED_NODES]
    return [name for name in nodes if name in chosen]


class _Sheet:
    """One of our CSV files, read row by row. It may have been saved again by a spreadsheet."""

    def __init__(self, path: Path, required: Sequence[str]) -> None:
        self._path = path
        self._line = 1
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            first = file.readline()
        self._separator = max(",;\t", key=first.count)
        headings = (cell.strip(' \n"') for cell in first.split(self._separator))
        self.columns = {
            "_".join(name.lower().split()): k for k, name in enumerate(headings) if name
        }
        if missing := [name for name in required if name not in self.columns]:
            raise self._error(f"the header lacks {listed(missing)}")

    def __iter__(self) -> Iterator[list[str]]:
        width = 1 + max(self.columns.values())
        with self._path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            file.readline()
            reader = csv.reader(file, delimiter=self._separator, skipinitialspace=True)
            try:
                for row in reader:
                    self._line = reader.line_num + 1
                    if any(row):
                        yield row + [""] * (width - len(row))
            except csv.Error as error:
                raise self._error(str(error)) from error

    def numbers(self, row: list[str], names: Sequence[str]) -> list[float]:
        return [self._number(row[self.columns[name]], name) for name in names]

    def _number(self, cell: str, column: str) -> float:
        try:
            return float(cell if self._separator == "," else cell.replace(",", "."))
        except ValueError:
            if cell.strip() or column == "round":
                raise self._error(f"{column} is {cell!r:.40}, and not a number") from None
            return math.nan

    def _error(self, text: str) -> InputError:
        return InputError(f"{self._path}, line {self._line}: {text}. {_RESTORE}")


def _series(
    path: Path, least_dimension: int, metrics: Sequence[str], counts_values: bool
) -> dict[str, Array]:
    sheet = _Sheet(path, [*SERIES, *(f"target{k + 1}" for k in range(least_dimension))])
    names = [n for n in sheet.columns if n in SERIES or re.fullmatch(r"target\d+|\w+_violation", n)]
    if metrics:  # they come next, and a user's names may hold anything
        last = max(sheet.columns[name] for name in names)
        sheet.columns |= {name: last + 1 + k for k, name in enumerate(metrics)}
        names += metrics
    if counts_values and "values" in sheet.columns:
        names.append("values")
    table = np.array([sheet.numbers(row, names) for row in sheet]).reshape(-1, len(names))
    return dict(zip(names, table.T, strict=True))


def _paths(path: Path, nodes: list[str], rounds: Array, dimension: int) -> dict[str, Array]:
    names = ["phi", *(f"x{k + 1}" for k in range(dimension))]
    sheet = _Sheet(path, ["round", "node", *names])
    places = {t: k for k, t in enumerate(rounds.tolist())}
    paths = {as_cell(node): np.full((len(rounds), len(names)), np.nan) for node in nodes}
    at_round = sheet.columns["round"]
    at_node = sheet.columns["node"]
    last = None
    place = None
    for row in sheet:
        if row[at_round] != last:
            last = row[at_round]
            place = places.get(sheet.numbers(row, ["round"])[0])
        if place is not None and row[at_node] in paths:
            paths[row[at_node]][place] = sheet.numbers(row, names)
    if len(rounds) and all(np.isnan(one).all() for one in paths.values()):
        log.warning("%s: has no rows of the summary's nodes, so their paths are not drawn.", path)
    return dict(zip(nodes, paths.values(), strict=True))

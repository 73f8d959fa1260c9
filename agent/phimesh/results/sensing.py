"""The part of a run's record that is about sensors and estimates."""

import csv
import time
from collections import Counter, defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from phimesh.problems.sensors import Sensors
from phimesh.results.alarms import Alarms
from phimesh.results.folder import cell
from phimesh.results.residuals import Residuals, usual_noise
from phimesh.results.rows import Block
from phimesh.results.scoring import SETTLING_SECONDS
from phimesh.scenario.model import BuiltScenario
from phimesh.tables.recordings import LONG, SCALED
from phimesh.wire.estimates import by_tag, check_tracked

ESTIMATES_FILE = "estimates.csv"
MAX_WAITING_ROWS = 1000
# A sensor that behaves again is still named in the summary if it was left out for this long.
SUSPECT_SECONDS = 3.0
# Where the tracker finds the fit poor this often, the summary says by how much each sensor misses.
POOR_FIT_SHARE = 0.25


class SensingRecord:
    def __init__(self, scenario: BuiltScenario, folder: Path | None) -> None:
        self.estimates: dict[str, dict[str, Any]] = {}
        """Each node's latest estimate, as on its topic."""
        self.logs_suspects = False
        """For drivers whose nodes have no log of their own."""
        self._scenario, problem = scenario, scenario.problem
        models = problem.models if isinstance(problem, Sensors) else ()
        self._residuals = [Residuals(model) for model in models]
        self._coordinates = problem.dimension // (len(problem.tags) or 1)
        self._alarms: dict[str, Alarms] = {}
        self._left_out = defaultdict[str, Counter[str]](Counter)  # estimates, by node and reason
        self._flags: Counter[str] = Counter()
        self._rows: list[list[object]] = []
        self._file = folder / ESTIMATES_FILE if folder and scenario.estimate_stride else None
        if self._file:
            axes = [f"{name}{k + 1}" for name in ("x", "sd") for k in range(self._coordinates)]
            self._rows.append(["time", "node", "tag", *axes, "lost", "doubt"])
            self._write("w")

    @property
    def suspects(self) -> dict[str, str]:
        """The sensors that are left out at present, and why."""
        return {node: e["suspect"] for node, e in self.estimates.items() if e.get("suspect")}

    def add_estimate(self, node: str, estimate: dict[str, Any]) -> None:
        """Take one that was published, or raise `ValueError`. About ten come each second."""
        if self._scenario.estimate_stride:
            check_tracked(estimate, self._scenario.problem.tags, self._coordinates)
            self.add_own_estimate(node, estimate)

    def add_own_estimate(self, node: str, estimate: dict[str, Any]) -> None:
        """The same for one that this process has made, which needs no check."""
        self.estimates[node], tags = estimate, self._scenario.problem.tags
        if estimate["suspect"]:
            self._left_out[node][estimate["suspect"]] += 1
        if self.logs_suspects:
            if node not in self._alarms:
                self._alarms[node] = Alarms(node, doubts=False)
            self._alarms[node].hear(estimate)
        for part in by_tag(estimate, tags):
            lost, doubt = part["lost"], part["doubt"]
            if estimate["time"] >= SETTLING_SECONDS:
                self._flags["all"] += 1
                if lost or doubt:
                    self._flags.update(["flagged", *(["lost"] if lost else doubt)])
            if self._file:
                names = cell(node), cell(part["tag"]) if len(tags) > 1 else ""
                sd = [f"{one:.6g}" for one in part["sd"]]
                self._rows.append(
                    [part["time"], *names, *part["x"], *sd, int(lost), " ".join(doubt)]
                )
        if len(self._rows) >= MAX_WAITING_ROWS:
            self._write()

    def _write(self, mode: str = "a") -> None:
        if self._file and self._rows:
            with self._file.open(mode, encoding="utf-8", newline="") as file:
                csv.writer(file, lineterminator="\n").writerows(self._rows)
            self._rows.clear()

    def add_block(self, block: Block) -> None:
        self._write()
        problem, rate_hz = self._scenario.problem, self._scenario.spec.rate_hz
        if not isinstance(problem, Sensors) or problem.recordings is None:
            return
        first, last = block.rounds[[0, -1]] / rate_hz
        places = block.x.reshape(*block.x.shape[:2], problem.count, -1)
        for k, (times, values) in enumerate(problem.recordings):
            node, tag = divmod(k, problem.count)
            span = slice(*times.searchsorted([max(first, SETTLING_SECONDS), last]))
            rows = np.minimum(
                block.rounds.searchsorted(times[span] * rate_hz), len(block.rounds) - 1
            )
            self._residuals[node].add(values[span], places[rows, node, tag])

    def _seconds_left_out(self, node: str) -> float:
        each = (self._scenario.estimate_stride or 0) / self._scenario.spec.rate_hz
        return self._left_out[node].total() * each

    def _suspect(self, node: str) -> dict[str, Any] | None:
        seconds, still = self._seconds_left_out(node), bool(self.estimates[node]["suspect"])
        if not still and seconds < SUSPECT_SECONDS:
            return None
        reason = self._left_out[node].most_common(1)[0][0]
        return {"reason": reason, "seconds": round(seconds, 1), "at_the_end": still}

    def _share(self, flag: str) -> float:
        return self._flags[flag] / max(self._flags["all"], 1)

    def close(self) -> dict[str, Any]:
        """The top-level keys that this adds to the summary. It may be called more than once."""
        self._write()
        suspects = {node: why for node in self.estimates if (why := self._suspect(node))}
        shares = {flag: self._share(flag) for flag in self._flags if flag not in ("all", "flagged")}
        return {
            "suspects": sorted(suspects),
            "suspicions": suspects,
            "flagged": self._share("flagged") if self._flags["all"] else None,
            "doubt": shares,
        }

    def of_node(self, i: int, tally: Mapping[str, Any]) -> dict[str, Any]:
        """The keys that this adds to node i's part of the summary."""
        nodes = self._scenario.nodes
        latest = self.estimates.get(nodes[i], {}) if i < len(nodes) else {}
        residuals = poor_fit = None
        if i < len(self._residuals):
            residuals = self._residuals[i].percentiles()
            if not latest or self._share("poor_fit") > POOR_FIT_SHARE:
                noise = latest.get("noise") or usual_noise(self._scenario)
                poor_fit = self._residuals[i].poor_fit(noise)
        return {
            "residuals": residuals or tally.get("residuals"),
            "poor_fit": poor_fit or tally.get("poor_fit"),
            "readings": tally.get("readings"),
            "offset": latest.get("offset", tally.get("offset")),
            "noise": latest.get("noise"),
        }

    def layout(self) -> dict[str, Any]:
        """What a map needs of the scenario."""
        scenario, problem = self._scenario, self._scenario.problem
        placed = scenario.spec.problem.kind != "linear" and self._coordinates > 1
        return {
            "position": list(problem.position),
            "sensors": {
                name: row.coordinates.tolist()
                for name, row in scenario.sensors.items()
                if placed and len(row.coordinates)
            },
            "tags": list(problem.tags),
            "kind": scenario.spec.problem.kind,
        }


class ReadingsLog:
    """Live readings as a CSV file that replays."""

    def __init__(self, file: TextIO, scenario: BuiltScenario) -> None:
        self._writer = csv.writer(file, lineterminator="\n")
        # The readings are already scaled, and the sensors file must not scale them again.
        self._mark = [1] * any(row.rescales for row in scenario.sensors.values())
        tag = ["tag"] * bool(scenario.problem.tags)
        self._writer.writerow([*LONG, *tag, *[SCALED] * len(self._mark)])

    def add(self, node: str, tag: str | None, value: float) -> None:
        named = [] if tag is None else [cell(tag)]
        self._writer.writerow([f"{time.time():.3f}", cell(node), value, *named, *self._mark])

"""The part of a run's record that is about sensors and estimates."""

import csv
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from phimesh.deploy.estimate import Estimate, SensorState, as_estimate
from phimesh.engine.core.decision import SETTLING_SECONDS, Decision
from phimesh.engine.errors import listed
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.lab.results.folder import cell
from phimesh.lab.results.record import Record
from phimesh.lab.results.rows import Block
from phimesh.lab.results.seam import Part
from phimesh.locate.advice.alarms import Alarms
from phimesh.locate.advice.residuals import Residuals, usual_noise
from phimesh.locate.estimate import from_json
from phimesh.locate.results.misled import Misled
from phimesh.locate.scenario import has_position, has_rooms, sensors_of
from phimesh.locate.sensors.kinds import SensorsSpec
from phimesh.locate.sensors.problem import Sensors, discover_of
from phimesh.locate.tracking.register import MAX_DISCOVERED

ESTIMATES_FILE = "estimates.csv"
MAX_WAITING_ROWS = 1000
# A sensor that behaves again is still named in the summary if it was left out for this long.
SUSPECT_SECONDS = 3.0
# Where the tracker finds the fit poor this often, the summary says by how much each sensor misses.
POOR_FIT_SHARE = 0.25
# The figures that mean nothing where there is no position.
_OF_X = "consensus_error", "objective"


class SensingRecord(Part):
    def __init__(self, scenario: BuiltScenario) -> None:
        self.estimates: dict[str, Estimate] = {}
        """Each node's latest estimate, as on its topic."""
        self._scenario = scenario
        problem = scenario.problem
        self._has_position = has_position(scenario)
        self._discovers = bool(discover_of(problem))
        keys = scenario.spec.problem
        # A recording's tags are all known at the start, and yet it may have found just one.
        finds_tags = isinstance(keys, SensorsSpec) and bool(keys.discover)
        self._names_tags = len(problem.tags) > 1 or finds_tags
        models = problem.models if isinstance(problem, Sensors) and self._has_position else ()
        self._residuals = [Residuals(model) for model in models]
        self._coordinates = scenario.coordinates if self._has_position else 0
        self._alarms: dict[str, Alarms] = {}
        self._left_out = defaultdict[str, Counter[str]](Counter)  # estimates, by node and reason
        self._complaints: dict[str, str] = {}
        self._misled = Misled(scenario)
        self._flags: Counter[str] = Counter()
        self._rows: list[list[object]] = []
        self._file: Path | None = None
        self.files = (ESTIMATES_FILE,) if scenario.estimate_stride else ()
        self.shows_x = self._has_position and (bool(problem.tags) or not self._discovers)

    def begin(self, folder: Path | None) -> None:
        if folder is None or not self.files:
            return
        self._file = folder / ESTIMATES_FILE
        axes = [f"{name}{k + 1}" for name in ("x", "sd") for k in range(self._coordinates)]
        zone = ["zone", "zone_probability"] if has_rooms(self._scenario) else []
        self._rows.append(["time", "node", "tag", *axes, "lost", "doubt", *zone])
        self._write("w")

    @property
    def suspects(self) -> dict[str, str]:
        """The sensors that are left out at present, and why."""
        return {node: e.suspect for node, e in self.estimates.items() if e.suspect}

    def sensors(self) -> dict[str, SensorState]:
        """What each node last said of its own sensor. One that only relays has none."""
        latest = self.estimates.copy()
        named = sensors_of(self._scenario)
        order = dict.fromkeys([*self._scenario.nodes, *latest])
        states = ((node, latest[node].sensor) for node in order if node in latest)
        return {node: own for node, own in states if own and (node in named or own.age is not None)}

    def add_published(self, node: str, fields: object) -> None:
        """Take an estimate from the broker, or raise `ValueError`."""
        problem = self._scenario.problem
        most = MAX_DISCOVERED if self._discovers else 0
        self.add_estimate(node, from_json(fields, problem.tags, self._coordinates, most))

    def add_estimate(self, node: str, estimate: Decision) -> None:
        """About ten come from each node each second."""
        estimate = as_estimate(estimate)
        every = self._scenario.spec.record_every
        before = self.estimates.get(node)
        written = before is None or estimate.round // every != before.round // every
        self.estimates[node] = estimate
        self._misled.add(estimate)
        if estimate.suspect and estimate.sensor:
            self._complaints[node] = estimate.sensor.complaint()
            self._left_out[node][estimate.suspect] += 1
        if self.logs:
            if node not in self._alarms:
                self._alarms[node] = Alarms(node, doubts=False)
            self._alarms[node].hear(estimate)
        tags = self._scenario.problem.tags
        for part in estimate.by_tag(tags):
            if estimate.time >= SETTLING_SECONDS:
                self._count_flags(part)
            if self._file and written:
                tag = part.tag if self._names_tags else None
                self._rows.append([part.time, *map(cell, (node, tag, *part.to_row()))])
        if len(self._rows) >= MAX_WAITING_ROWS:
            self._write()

    def _count_flags(self, part: Estimate) -> None:
        self._flags["all"] += 1
        if part.lost:
            self._flags.update(["flagged", "lost"])
        elif part.doubt:
            self._flags.update(["flagged", *part.doubt])

    def _write(self, mode: str = "a") -> None:
        if self._file and self._rows:
            with self._file.open(mode, encoding="utf-8", newline="") as file:
                csv.writer(file, lineterminator="\n").writerows(self._rows)
            self._rows.clear()

    def add_block(self, block: Block) -> None:
        self._write()
        problem = self._scenario.problem
        rate_hz = self._scenario.spec.rate_hz
        if not isinstance(problem, Sensors) or problem.recordings is None or not self._residuals:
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

    def status(self, up: Sequence[str]) -> list[str]:
        """What most of those nodes say against their estimates, and the suspect sensors."""
        latest = [self.estimates[node] for node in up if node in self.estimates]
        tags = self._scenario.problem.tags
        votes = Counter(
            f"{part.tag} ({flag})" if len(tags) > 1 or estimate.discovers else flag
            for estimate in latest
            for part in estimate.by_tag(tags)
            for flag in (["lost"] if part.lost else part.doubt)
        )
        words = [] if self._has_position or not latest else _zones_in_words(latest[0], tags)
        if flags := [flag for flag, count in votes.items() if 2 * count >= len(latest)]:
            words.append(f"doubt: {listed(flags)}")
        if suspects := [f"{node} ({why})" for node, why in self.suspects.items()]:
            words.append(f"suspect: {listed(suspects)}")
        return words

    def _seconds_left_out(self, node: str) -> float:
        each = (self._scenario.estimate_stride or 0) / self._scenario.spec.rate_hz
        return self._left_out[node].total() * each

    def _suspect(self, node: str) -> dict[str, Any] | None:
        seconds = self._seconds_left_out(node)
        still = bool(self.estimates[node].suspect)
        if not still and seconds < SUSPECT_SECONDS:
            return None
        reason = self._left_out[node].most_common(1)[0][0]
        return {
            "reason": reason,
            "seconds": round(seconds, 1),
            "at_the_end": still,
            "detail": self._complaints[node],
        }

    def _share(self, flag: str) -> float:
        return self._flags[flag] / max(self._flags["all"], 1)

    def figures(self) -> dict[str, float | None]:
        figures = {"misled": self._misled.share()} if self._scenario.estimate_stride else {}
        return figures if self._has_position else figures | dict.fromkeys(_OF_X)

    def summary(self) -> dict[str, Any]:
        self._write()
        suspects = {node: why for node in self.estimates if (why := self._suspect(node))}
        shares = {flag: self._share(flag) for flag in self._flags if flag not in ("all", "flagged")}
        keys: dict[str, Any] = {
            "sensors": {name: _learnt(own) for name, own in self.sensors().items()},
            "suspects": sorted(suspects),
            "suspicions": suspects,
            "flagged": self._share("flagged") if self._flags["all"] else None,
            "doubt": shares,
        }
        problem = self._scenario.problem
        if isinstance(problem, Sensors) and problem.skipped:
            keys["skipped_readings"] = problem.skipped
        if not self._has_position:
            keys["solution"] = None
        return keys

    def of_node(self, i: int, tally: Mapping[str, Any]) -> dict[str, Any]:
        nodes = self._scenario.nodes
        latest = self.estimates.get(nodes[i]) if i < len(nodes) else None
        residuals = None
        poor_fit = None
        if i < len(self._residuals):
            residuals = self._residuals[i].percentiles()
            if not latest or self._share("poor_fit") > POOR_FIT_SHARE:
                noise = (latest and latest.noise) or usual_noise(self._scenario)
                poor_fit = self._residuals[i].poor_fit(noise)
        return {
            "residuals": residuals or tally.get("residuals"),
            "poor_fit": poor_fit or tally.get("poor_fit"),
            "offset": latest.offset if latest else tally.get("offset"),
            "noise": latest and latest.noise,
        }

    def layout(self) -> dict[str, Any]:
        if not self._has_position:
            return {"position": [], "sensors": {}}
        keys = self._scenario.spec.problem
        if self._coordinates < 2 or getattr(keys, "layout", "") == "coefficients":
            return {"sensors": {}}
        rows = sensors_of(self._scenario).items()
        return {"sensors": {n: row.coordinates.tolist() for n, row in rows if len(row.coordinates)}}


def _learnt(sensor: SensorState) -> dict[str, Any]:
    return {key: value for key, value in sensor._asdict().items() if key != "hears"}


def _zones_in_words(estimate: Estimate, tags: Sequence[str]) -> list[str]:
    placed = [part for part in estimate.by_tag(tags) if part.zone]
    words = [f"{part.tag} in {part.zone}" if part.tag else f"in {part.zone}" for part in placed]
    return [listed(words)] if words else []


def sensing_of(record: Record) -> SensingRecord:
    return record.part(SensingRecord)

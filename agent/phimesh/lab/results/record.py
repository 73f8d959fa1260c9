"""One run's record: scored as it streams in, and written to its folder if it has one."""

import csv
import io
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.faults.kinds import Fault, Join
from phimesh.engine.scenario.bundle import READINGS_FILE, write_bundle
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.engine.version import __version__
from phimesh.lab.results.claims import claim_for
from phimesh.lab.results.connectivity import Connectivity
from phimesh.lab.results.diagnosis import Diagnosis, failed_share
from phimesh.lab.results.folder import FORMAT, cell, write_csv, write_json
from phimesh.lab.results.invariants import Invariants, absences
from phimesh.lab.results.recovery import recoveries, slowest_recovery
from phimesh.lab.results.rows import Assembler, Block
from phimesh.lab.results.scoring import Scorer, known
from phimesh.lab.results.verdicts import judge, refuse_unknowable
from phimesh.locate.results.sensing import ESTIMATES_FILE, SensingRecord

RUN_FILES = "trajectory.csv", "series.csv", "summary.json", "network.json", "report.html"
MAX_SPANS = 2000
MAX_JOINERS = 256
_TALLIED = "queries", "failures", "missed_ticks"


@dataclass
class Span:
    """When a fault was active, in rounds."""

    description: str
    start: int
    stop: int | None
    observed: bool = False
    """Whether it really happened, with nobody having asked phimesh for it."""

    @classmethod
    def of(cls, fault: Fault) -> Self:
        return cls(fault.describe(), fault.start, fault.stop)


class Record:
    def __init__(
        self, scenario: BuiltScenario, folder: Path | None = None, force: bool = False
    ) -> None:
        refuse_unknowable(scenario)
        self.scenario = scenario
        self.nodes = list(scenario.nodes)
        """The scenario's nodes, and then those that it does not name, as they join."""
        self._first_rounds: Array
        self.rewind()
        self.spans = {str(k): Span.of(fault) for k, fault in enumerate(scenario.spec.faults)}
        faults = scenario.faults.items()
        self.liars = {key: set(fault.named_nodes()) for key, fault in faults if fault.deceives}
        """The nodes that lie during each span."""
        self.listeners: list[Callable[[Block], None]] = []
        self._names = [_quoted(name) for name in scenario.nodes]
        self.begin(folder, force)

    def begin(self, folder: Path | None, force: bool = False) -> None:
        """Write to this folder from now on."""
        scenario = self.scenario
        self.folder: Path | None = folder
        if folder is not None:
            names = [*RUN_FILES, *[ESTIMATES_FILE] * bool(scenario.estimate_stride)]
            claim_for(
                scenario, folder, names + [READINGS_FILE] * bool(scenario.problem.live), force
            )
            axes = [f"x{k + 1}" for k in range(scenario.problem.dimension)]
            write_csv(folder / "trajectory.csv", ["round", "time", "node", "phi", *axes], [])
            write_bundle(scenario, folder)
        self.sensing: SensingRecord = SensingRecord(scenario, folder)
        if folder is not None:
            write_json(folder / "network.json", self.layout())

    def add(self, rows: Array, upto: int) -> None:
        """Take rows of (node, round, φ, x…), and close the rounds before `upto`."""
        self._assembler.add(rows)
        for block in self._assembler.release(upto):
            self.add_block(block)

    def add_block(self, block: Block) -> None:
        """Take whole rounds. Rows of these or earlier rounds are dropped from now on."""
        self._assembler.released = max(self._assembler.released, int(block.rounds[-1]) + 1)
        honest = self._without_liars(block)
        self.scorer.add(block, honest=honest)
        self.connectivity.advance(*block.rounds[[0, -1]].tolist())
        self.sensing.add_block(block)
        self.invariants.add(block)
        if len(
            judged := honest.select(np.asarray(honest.live.any(axis=1))) if self.liars else block
        ):
            self.diagnosis.add(judged)
        live = block.live
        firsts = np.where(live.any(axis=0), block.rounds[live.argmax(axis=0)], np.nan)
        self._first_rounds = np.fmin(self._first_rounds, firsts)
        block = block.select(block.rounds % self.scenario.spec.record_every == 0)
        for listener in self.listeners:
            listener(block)
        if self.folder is not None:
            self._write_rows(self.folder / "trajectory.csv", block)

    def _without_liars(self, block: Block) -> Block:
        if not self.liars:
            return block
        phi = block.phi.copy()
        x = block.x.copy()
        for key, nodes in self.liars.items():
            span = self.spans[key]
            rows = (block.rounds >= span.start) & (block.rounds < (span.stop or np.inf))
            where = np.outer(rows, [node in nodes for node in self.nodes])
            phi[where] = x[where] = np.nan
        return Block(block.rounds, phi, x)

    def rewind(self) -> None:
        """Score from round 0, as when the network has started again."""
        scenario = self.scenario
        self.scorer: Scorer = Scorer.of(scenario)
        for _ in self.nodes[len(scenario.nodes) :]:
            self.scorer.admit()
        self.invariants: Invariants = Invariants(scenario, self.nodes)
        self.connectivity: Connectivity = Connectivity(scenario.network)
        self.diagnosis: Diagnosis = Diagnosis(scenario)
        self._assembler = Assembler(len(self.nodes), scenario.problem.dimension, scenario.rounds)
        self._first_rounds = np.full(len(self.nodes), np.nan)

    def admit(self, name: str) -> int | None:
        """A node's index in rows, given to it now if it is new. None if there is no more room."""
        if name not in self.nodes:
            if len(self.nodes) >= len(self.scenario.nodes) + MAX_JOINERS:
                return None
            self.nodes.append(name)
            self._names.append(_quoted(name))
            self._first_rounds = np.append(self._first_rounds, np.nan)
            self.scorer.admit()
            self._assembler.admit()
        return self.nodes.index(name)

    def _write_rows(self, path: Path, block: Block) -> None:
        with path.open("a", encoding="utf-8", newline="") as file:
            file.write(block.lines(self._names, self.scenario.spec.rate_hz))

    def close(
        self, driver: str, seconds: float, tallies: Mapping[str, Mapping[str, Any]], **extra: Any
    ) -> dict[str, Any]:
        """Sum the run up. `seconds` leaves start-up out, and `tallies` are the nodes' counters."""
        scenario = self.scenario
        scorer = self.scorer
        rounds_seen = scorer.rounds_up.max()
        speed = float(rounds_seen / seconds) if seconds > 0 else None
        figures = self.figures()
        findings = self.findings(tallies, None if driver == "sim" else speed)
        diagnosis = self.diagnosis.reasons(tallies)
        cut_short = scenario.rounds not in (None, scorer.rounds)
        summary = {
            "format": FORMAT,
            "version": __version__,
            "name": scenario.spec.name,
            "driver": driver,
            "method": getattr(scenario.spec.method.name, "__name__", scenario.spec.method.name),
            "mixing": scenario.spec.mixing.kind,
            "rate_hz": scenario.spec.rate_hz,
            "rounds": scorer.rounds,
            "complete": scorer.rounds == scenario.rounds,
            "rounds_per_second": speed,
            **figures,
            "solution": scorer.solution,
            "diagnosis": diagnosis,
            "failed_share": failed_share(scenario, tallies.values()),
            "metrics": scorer.metrics(),
            "expect": judge(scenario.spec.expect, figures, findings, cut_short, diagnosis),
            **self.sensing.close(),
            "messages": _messages(list(tallies.values())),
            "skipped_readings": getattr(scenario.problem, "skipped", {})
            or _skipped(tallies.values()),
            "faults": self._faults(),
            "disconnected_rounds": self.connectivity.longest if scenario.network.moves else None,
            "nodes": {
                name: self._node(i, tallies.get(name, {})) for i, name in enumerate(self.nodes)
            },
            **extra,
        }
        if self.folder is not None:
            rows = ([int(t), *rest] for t, *rest in scorer.series.rows.tolist())
            write_csv(self.folder / "series.csv", scorer.columns, rows)
            write_json(self.folder / "network.json", self.layout())
            write_json(self.folder / "summary.json", summary)
        return summary

    def figures(self) -> dict[str, float | None]:
        """The scorer's figures, the slowest fault's time to recover, and the tracker's."""
        slowest = slowest_recovery(self._faults(), self.scorer.rounds)
        return self.scorer.figures() | {"recovery_seconds": slowest} | self.sensing.figures()

    def findings(
        self, tallies: Mapping[str, Mapping[str, Any]], real_speed: float | None = None
    ) -> list[str]:
        """The invariants that were broken. A run in real time gives its rounds a second."""
        if self.diagnosis.runs_away:
            self.invariants.report("runaway", "the decisions have run away")
        faults = self.scenario.spec.faults
        excuses = [a for f in faults for a in absences(f.kind, f.start, f.stop, f.named_nodes())]
        for span in list(self.spans.values())[len(faults) :]:
            if not span.observed:
                excuses += absences(span.description.partition(" ")[0], span.start, span.stop)
        return self.invariants.close(tallies, excuses, self.scorer.rounds, real_speed or 0.0)

    def _faults(self) -> list[dict[str, Any]]:
        spans = [span for span in self.spans.values() if span.start < self.scorer.rounds]
        series = dict(zip(self.scorer.columns, self.scorer.series.rows.T, strict=True))
        error = series["worst_error"]
        rate_hz = self.scenario.spec.rate_hz
        trouble = error if np.isfinite(error).any() else series["consensus_error"]
        taken = recoveries(series["round"], trouble, [(span.start, span.stop) for span in spans])
        return [
            {**asdict(span), "recovery_seconds": None if rounds is None else rounds / rate_hz}
            for span, rounds in zip(spans, taken, strict=True)
        ]

    def _node(self, i: int, tally: Mapping[str, Any]) -> dict[str, Any]:
        scorer = self.scorer
        first = known(self._first_rounds[i])
        named = i < len(self.scenario.nodes)
        joins = (fault for fault in self.scenario.spec.faults if isinstance(fault, Join))
        joined = not named or any(fault.touches(self.nodes[i]) for fault in joins)
        return {
            "rounds": int(scorer.rounds_up[i]),
            "joined": int(first) if joined and first is not None else None,
            "regret": known(scorer.regret[i]),
            "average_regret": known(scorer.average_regret[i]),
            "rmse": known(scorer.rmse[i]),
            "phi": known(scorer.phi[i]),
            "x": None if np.isnan(scorer.phi[i]) else scorer.x[i].tolist(),
            **self.sensing.of_node(i, tally),
            **{key: tally.get(key) for key in _TALLIED},
        }

    def layout(self) -> dict[str, Any]:
        """What a report needs of the scenario, so that it never runs the scenario's code."""
        graphs = [[list(link) for link in graph] for graph in self.scenario.network.graphs]
        return {**self.sensing.layout(), "graphs": graphs, "moves": self.scenario.network.moves}


def _quoted(name: str) -> str:
    text = io.StringIO()
    csv.writer(text).writerow([cell(name)])
    return text.getvalue().removesuffix("\r\n")


def _skipped(tallies: Iterable[Mapping[str, Any]]) -> dict[str, int]:
    """Live readings that were of no use, by reason."""
    outcomes = sum((Counter(tally.get("readings")) for tally in tallies), Counter[str]())
    return {why: n for why, n in outcomes.items() if why not in ("accepted", "other_device")}


def bytes_sent(tallies: Iterable[Mapping[str, Any]]) -> int | None:
    """The size of all state messages, if every node that sent any has counted it."""
    sizes = [tally.get("sent_bytes") for tally in tallies if "sent" in tally]
    return sum(filter(None, sizes)) if sizes and None not in sizes else None


def _messages(tallies: Sequence[Mapping[str, Any]]) -> dict[str, Any] | None:
    """`sent` counts broadcasts. The rest count at each receiver."""
    counted = [tally for tally in tallies if "sent" in tally]
    if not counted:
        return None
    totals = {key: sum(tally[key] for tally in counted) for key in ("sent", "accepted", "lost")}
    totals["bytes"] = bytes_sent(counted)
    return {**totals, "refused": dict(sum((Counter(t["refused"]) for t in counted), Counter()))}

"""One run's record: scored as it streams in, and written to its folder if it has one."""

import csv
import io
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.core.decision import Decision
from phimesh.engine.core.messages import State
from phimesh.engine.core.node import Node
from phimesh.engine.faults.kinds import Join
from phimesh.engine.problem.base import Truth
from phimesh.engine.protocol.runner import NodeRunner
from phimesh.engine.scenario.bundle import READINGS_FILE, packages_used, write_bundle
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.engine.version import __version__
from phimesh.lab.results.claims import claim_for
from phimesh.lab.results.connectivity import Connectivity
from phimesh.lab.results.counters import message_counts, skipped_readings, values_asked
from phimesh.lab.results.diagnosis import Diagnosis, failed_share
from phimesh.lab.results.folder import (
    EMPTY_NODE_KEYS,
    EMPTY_SUMMARY_KEYS,
    FORMAT,
    cell,
    write_csv,
    write_json,
)
from phimesh.lab.results.invariants import Excuse, Invariants
from phimesh.lab.results.knowable import refuse_unknowable
from phimesh.lab.results.parts import parts_for
from phimesh.lab.results.recovery import slowest_recovery
from phimesh.lab.results.rows import Assembler, Block
from phimesh.lab.results.scoring import Scorer, known
from phimesh.lab.results.seam import Part
from phimesh.lab.results.spans import Span, span_rows
from phimesh.lab.results.spending import Spending
from phimesh.lab.results.unmodelled import unmodelled_kinds
from phimesh.lab.results.verdicts import judge

RUN_FILES = "trajectory.csv", "series.csv", "summary.json", "network.json", "report.html"
MAX_SPANS = 2000
MAX_JOINERS = 256
_TALLIED = "readings", "queries", "failures", "missed_ticks"
_Part = TypeVar("_Part", bound=Part)


class Record:
    def __init__(
        self, scenario: BuiltScenario, folder: Path | None = None, force: bool = False
    ) -> None:
        refuse_unknowable(scenario)
        self.scenario = scenario
        self.nodes = list(scenario.nodes)
        """The scenario's nodes, and then those that it does not name, as they join."""
        self.end = scenario.rounds
        """How many rounds make the run complete. A driver lowers it if the work is done sooner."""
        self.parts: list[Part] = []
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
        self.parts = parts_for(scenario)
        if folder is not None:
            names = [*RUN_FILES, *(name for part in self.parts for name in part.files)]
            if scenario.problem.live:
                names.append(READINGS_FILE)
            claim_for(scenario, folder, names, force)
            axes = [f"x{k + 1}" for k in range(scenario.problem.dimension)]
            write_csv(folder / "trajectory.csv", ["round", "time", "node", "phi", *axes], [])
            write_bundle(scenario, folder)
        for part in self.parts:
            part.begin(folder)
        if folder is not None:
            write_json(folder / "network.json", self.layout())

    def part(self, kind: type[_Part]) -> _Part:
        """An application's part. `begin` replaces it, so do not keep it."""
        return next(part for part in self.parts if isinstance(part, kind))

    def log_for_nodes(self) -> None:
        """For a driver whose nodes have no log of their own. It holds until the next `begin`."""
        for part in self.parts:
            part.logs = True

    def watch(self, node: Node, message: State) -> None:
        """A simulated node has begun a round."""
        stride = self.scenario.estimate_stride
        if stride and message.round % stride == 0:
            self.add_estimate(node.name, node.estimate(message))
        for part in self.parts:
            part.watch(node, message)

    def follow(self, runner: NodeRunner) -> None:
        """Hear of each update of a node that runs in this process."""
        values = 0
        size = 0

        def spend(node: Node) -> None:
            nonlocal values, size
            new_values = runner.queries - values
            new_size = runner.counts["sent_bytes"] - size
            self.spending.add_one(node.now.t, new_values, new_size)
            values += new_values
            size += new_size

        runner.on_finish.append(spend)
        if self.parts:
            runner.on_finish.append(self._take_notes)

    def _take_notes(self, node: Node) -> None:
        self.add_notes(node.name, [part.note(node) for part in self.parts])

    def add_notes(self, node: str, notes: Sequence[object]) -> None:
        """One for each part, in the order of `parts_for`."""
        for part, note in zip(self.parts, notes, strict=True):
            if note is not None:
                part.add_note(node, note)

    def add_estimate(self, node: str, estimate: Decision) -> None:
        for part in self.parts:
            part.add_estimate(node, estimate)

    def add(self, rows: Array, upto: int) -> None:
        """Take rows of (node, round, φ, x…), and close the rounds before `upto`."""
        self._assembler.add(rows)
        for block in self._assembler.release(upto):
            self.add_block(block)

    def add_block(self, block: Block, truth: Truth | None = None) -> None:
        """Take whole rounds. Rows of these or earlier rounds are dropped from now on."""
        self._assembler.released = max(self._assembler.released, int(block.rounds[-1]) + 1)
        if owned := self.scenario.problem.owned:
            usual = self.scenario.problem.start
            start = self.scenario.config.setting.start if usual is None else usual
            block = block.as_applied(owned, start)
        honest = self._without_liars(block)
        self.scorer.add(block, truth, honest)
        self.connectivity.advance(*block.rounds[[0, -1]].tolist())
        for part in self.parts:
            part.add_block(block)
        self.invariants.add(block)
        judged = honest.select(np.asarray(honest.live.any(axis=1))) if self.liars else block
        if len(judged):
            self.diagnosis.add(judged)
        if np.isnan(self._first_rounds).any():
            live = block.live
            firsts = np.where(live.any(axis=0), block.rounds[live.argmax(axis=0)], np.nan)
            self._first_rounds = np.fmin(self._first_rounds, firsts)
        if self.listeners or self.folder is not None:
            self._pass_on(block)

    def _pass_on(self, block: Block) -> None:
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
            rows = span.when.active_in(block.rounds)
            where = np.outer(rows, [node in nodes for node in self.nodes])
            phi[where] = np.nan
            x[where] = np.nan
        return Block(block.rounds, phi, x)

    def rewind(self) -> None:
        """Score from round 0, as when the network has started again."""
        scenario = self.scenario
        self.scorer: Scorer = Scorer.of(scenario)
        for _ in self.nodes[len(scenario.nodes) :]:
            self.scorer.admit()
        self.invariants: Invariants = Invariants(scenario, self.nodes)
        self.count_spending_anew()
        self.connectivity: Connectivity = Connectivity(scenario.network)
        self.diagnosis: Diagnosis = Diagnosis(scenario)
        self._assembler = Assembler(len(self.nodes), scenario.problem.dimension, scenario.rounds)
        self._first_rounds = np.full(len(self.nodes), np.nan)
        for part in self.parts:
            part.rewind()

    def count_spending_anew(self) -> None:
        self.spending: Spending = Spending(self.scenario.spec.record_every, self.scenario.rounds)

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
        scorer = self.scorer
        speed = float(scorer.rounds_up.max() / seconds) if seconds > 0 else None
        summary = {
            **self._heading(driver),
            "rounds_per_second": speed,
            **self._outcome(tallies, None if driver == "sim" else speed),
            **deepcopy(EMPTY_SUMMARY_KEYS),
            **self._events(tallies),
            **extra,
        }
        if extra.get("engine") == "rounds":
            summary["unmodelled"] = unmodelled_kinds(self.scenario)
        for part in self.parts:
            summary |= part.summary()
        if self.folder is not None:
            series = self.series()
            rows = np.column_stack(list(series.values())).tolist()
            write_csv(self.folder / "series.csv", list(series), ([int(t), *r] for t, *r in rows))
            write_json(self.folder / "network.json", self.layout())
            write_json(self.folder / "summary.json", summary)
        return summary

    def _heading(self, driver: str) -> dict[str, Any]:
        spec = self.scenario.spec
        return {
            "format": FORMAT,
            "version": __version__,
            "name": spec.name,
            "driver": driver,
            "problem": spec.problem.kind,
            "method": getattr(spec.method.name, "__name__", spec.method.name),
            "mixing": spec.mixing.kind,
            "packages": dict(packages_used(self.scenario)),
            "rate_hz": spec.rate_hz,
            "rounds": self.scorer.rounds,
            "complete": self.scorer.rounds == self.end,
        }

    def _outcome(
        self, tallies: Mapping[str, Mapping[str, Any]], real_speed: float | None
    ) -> dict[str, Any]:
        scenario = self.scenario
        figures = self.figures()
        findings = self.findings(tallies, real_speed)
        diagnosis = self.reasons(tallies)
        cut_short = self.end not in (None, self.scorer.rounds)
        return {
            **figures,
            "values": values_asked(tallies.values()),
            "solution": self.scorer.solution,
            "diagnosis": diagnosis,
            "failed_share": failed_share(scenario, tallies.values()),
            "skips_failed_values": scenario.config.method.skips_failed_values,
            "metrics": self.scorer.metrics(),
            "expect": judge(scenario.spec.expect, figures, findings, cut_short, diagnosis),
        }

    def _events(self, tallies: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
        moves = self.scenario.network.moves
        return {
            "messages": message_counts(list(tallies.values())),
            "skipped_readings": skipped_readings(tallies.values()),
            "faults": self._faults(),
            "liars": self._have_lied(),
            "disconnected_rounds": self.connectivity.longest if moves else None,
            "nodes": {
                name: self._node(i, tallies.get(name, {})) for i, name in enumerate(self.nodes)
            },
        }

    def series(self) -> dict[str, Array]:
        """The columns of series.csv. A user's metric named `values` keeps its column."""
        series = dict(zip(self.scorer.columns, self.scorer.series.rows.T, strict=True))
        values, _ = self.spending.before(series["round"])
        series.setdefault("values", values / len(self.scenario.nodes))
        return series

    def figures(self) -> dict[str, float | None]:
        """The scorer's figures, the slowest fault's time to recover, and the applications'."""
        slowest = slowest_recovery(self._faults(), self.scorer.rounds)
        figures = self.scorer.figures() | {"recovery_seconds": slowest}
        for part in self.parts:
            figures |= part.figures()
        return figures

    def solution(self) -> list[float] | None:
        keys: dict[str, Any] = {"solution": self.scorer.solution}
        for part in self.parts:
            keys |= part.summary()
        solution: list[float] | None = keys["solution"]
        return solution

    def reasons(self, tallies: Mapping[str, Mapping[str, Any]]) -> list[str]:
        """Why the problem was not solved."""
        reasons = self.diagnosis.reasons(tallies)
        for part in self.parts:
            reasons = part.diagnose(reasons, tallies)
        return reasons

    def findings(
        self, tallies: Mapping[str, Mapping[str, Any]], real_speed: float | None = None
    ) -> list[str]:
        """The invariants that were broken. A run in real time gives its rounds a second."""
        if self.diagnosis.runs_away:
            self.invariants.report("runaway", "the decisions have run away")
        for part in self.parts:
            for kind, text in part.findings(tallies):
                self.invariants.report(kind, text)
        injected = list(self.spans.values())[len(self.scenario.spec.faults) :]
        excuses = [Excuse(span.when) for span in injected if span.excuses_missing_rows]
        return self.invariants.close(tallies, excuses, self.scorer.rounds, real_speed or 0.0)

    def _faults(self) -> list[dict[str, Any]]:
        series = dict(zip(self.scorer.columns, self.scorer.series.rows.T, strict=True))
        trouble = series["worst_error"]
        # Nodes that each hold their own part of x cannot disagree.
        if not (np.isfinite(trouble).any() or self.scenario.problem.owned):
            trouble = series["consensus_error"]
        rate_hz = self.scenario.spec.rate_hz
        return span_rows(self.spans.values(), series["round"], trouble, self.scorer.rounds, rate_hz)

    def _have_lied(self) -> list[str]:
        begun = (key for key in self.liars if self.spans[key].start < self.scorer.rounds)
        return sorted({node for key in begun for node in self.liars[key]})

    def _node(self, i: int, tally: Mapping[str, Any]) -> dict[str, Any]:
        scorer = self.scorer
        first = known(self._first_rounds[i])
        named = i < len(self.scenario.nodes)
        joins = (fault for fault in self.scenario.spec.faults if isinstance(fault, Join))
        joined = not named or any(fault.touches(self.nodes[i]) for fault in joins)
        fields = {
            "rounds": int(scorer.rounds_up[i]),
            "joined": int(first) if joined and first is not None else None,
            "regret": known(scorer.regret[i]),
            "average_regret": known(scorer.average_regret[i]),
            "rmse": known(scorer.rmse[i]),
            "phi": known(scorer.phi[i]),
            "x": None if np.isnan(scorer.phi[i]) else scorer.x[i].tolist(),
            **EMPTY_NODE_KEYS,
            **{key: tally.get(key) for key in _TALLIED},
        }
        for part in self.parts:
            fields |= part.of_node(i, tally)
        return fields

    def layout(self) -> dict[str, Any]:
        """What a report needs of the scenario, so that it never runs the scenario's code."""
        scenario = self.scenario
        layout = {
            "position": list(scenario.problem.position),
            "sensors": {},  # as with `EMPTY_SUMMARY_KEYS`
            "tags": list(scenario.problem.tags),
            "kind": scenario.spec.problem.kind,
            "graphs": [[list(link) for link in graph] for graph in scenario.network.graphs],
            "moves": scenario.network.moves,
        }
        for part in self.parts:
            layout |= part.layout()
        return layout


def _quoted(name: str) -> str:
    text = io.StringIO()
    csv.writer(text).writerow([cell(name)])
    return text.getvalue().removesuffix("\r\n")

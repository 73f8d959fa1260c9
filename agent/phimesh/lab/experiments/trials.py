"""Independent trials of one scenario."""

import contextlib
import logging
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from phimesh.engine.core.draws import digest
from phimesh.engine.errors import RunError
from phimesh.engine.machine import cores
from phimesh.engine.scenario.expect import ExpectSpec
from phimesh.engine.scenario.model import BuiltScenario, RawScenario
from phimesh.lab.experiments.batch_check import batches_faithfully
from phimesh.lab.results.counters import bytes_sent, values_asked
from phimesh.lab.results.diagnosis import failed_share
from phimesh.lab.results.record import Record
from phimesh.lab.results.scoring import Scorer
from phimesh.lab.results.verdicts import Verdicts, judge
from phimesh.lab.sim.batched import Batch, Diverged, batch_size, can_batch
from phimesh.lab.sim.batched.truths import truths
from phimesh.lab.sim.driver import horizon
from phimesh.lab.sim.engines import engine_named
from phimesh.lab.sim.single import Tallies

CURVES = (
    "round",
    "best_average_regret",
    "mean_average_regret",
    "worst_average_regret",
    "worst_error",
    "average_violation",
)
MAX_CURVE_POINTS = 200
MAX_HELD_WARNINGS = 1000
SMALL_BATCH_TRIALS = 20


@dataclass(frozen=True)
class Trial:
    """One run of a case, with its own seed."""

    index: int
    seed: int
    status: str
    """"ok", "diverged", or "cost failed"."""
    figures: dict[str, float | None]
    curves: dict[str, list[float]]
    findings: list[str] | None = None
    """The invariants that were broken, or None if they were not checked."""
    complete: bool = True
    cost_failures: float = 0.0
    """The fraction of the nodes' rounds in which the cost failed."""
    cost_error: str = ""
    unmet_limits: bool = False
    """Whether a node found that the shared limits cannot be met."""
    diagnosis: list[str] | None = None
    """Why the problem was not solved, as in a summary. None if an earlier release ran it."""
    solution: list[float] | None = None
    metrics: Sequence[str] = ()
    """Which of `figures` and `curves` are the user's own."""
    skips_failed_values: bool = False
    spent: dict[str, list[float]] = field(default_factory=dict)
    """Before each round of `curves`: a node's mean `values`, and all nodes' `bytes`."""

    def answers(self, expect: ExpectSpec) -> bool:
        """Whether it was measured for all of these. An earlier command may have asked for less."""
        checked = self.findings is not None or not expect.invariants
        checked &= self.diagnosis is not None or expect.diagnosis is None
        return checked and expect.limits.keys() <= self.figures.keys()

    def verdicts(self, expect: ExpectSpec) -> Verdicts:
        return judge(
            expect, self.figures, self.findings or (), not self.complete, self.diagnosis or ()
        )


def trial_seed(seed: int, index: int) -> int:
    """The first trial has the scenario's own seed. The rest fit a spreadsheet's 15 digits."""
    return digest(seed, "trial", index) % 10**14 if index else seed


@dataclass(frozen=True)
class TrialJob:
    """Trial k is what `sim` gives with that trial's seed, so all methods get the same draws."""

    case: int
    indices: Sequence[int]
    batched: bool
    engine: str

    def run(self, raw: RawScenario, proceed: Callable[[], bool]) -> list[Trial]:
        seed = raw.validate().seed
        scenarios = [raw.having({"seed": trial_seed(seed, k)}).build() for k in self.indices]
        trials = self._together(scenarios, proceed) or [
            self._alone(*one, proceed) for one in zip(self.indices, scenarios, strict=True)
        ]
        if not proceed():
            raise RunError("interrupted")
        return trials

    def _together(
        self, scenarios: Sequence[BuiltScenario], proceed: Callable[[], bool]
    ) -> list[Trial]:
        if not (self.batched and all(map(can_batch, scenarios))):
            return []
        records = [Record(scenario) for scenario in scenarios]
        try:
            tallies = _run_together(records, proceed)
        except Diverged:
            return []
        return list(map(trial_of, self.indices, records, tallies))

    def _alone(self, index: int, scenario: BuiltScenario, proceed: Callable[[], bool]) -> Trial:
        record = Record(scenario)
        with held_warnings() as warnings:
            _, tallies = engine_named(self.engine)(record, proceed)
        return trial_of(index, record, tallies, warnings)


def jobs_for(
    case: int, scenario: BuiltScenario, trials: int, engine: str = "rounds", cases: int = 1
) -> list[TrialJob]:
    batched = engine == "rounds" and can_batch(scenario)
    batched = batched and (scenario.config.built_in or batches_faithfully(scenario))
    # A larger batch is quicker for each trial, but every core should have one.
    wanted = max(cases * trials // cores(), SMALL_BATCH_TRIALS)
    size = min(batch_size(scenario), wanted) if batched else 1
    count = max(round(trials / size), 1)  # even jobs, as a small last one leaves a core idle
    edges = (trials * k // count for k in range(count + 1))
    return [TrialJob(case, range(*edge), batched, engine) for edge in pairwise(edges)]


@contextlib.contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Keep the nodes' warnings from the terminal, where those of many trials would be a flood.

    Gives those that tell of a failure of the cost.
    """
    log = logging.getLogger("phimesh")
    held = list[str]()

    def hold(record: logging.LogRecord) -> bool:
        if getattr(record, "trouble", None) == "cost" and len(held) < MAX_HELD_WARNINGS:
            held.append(record.getMessage())
        return False

    log.addFilter(hold)
    try:
        yield held
    finally:
        log.removeFilter(hold)


def _run_together(records: Sequence[Record], proceed: Callable[[], bool]) -> list[Tallies]:
    trials = [record.scenario for record in records]
    batch = Batch(trials)
    for blocks in batch.run(horizon(trials[0])):
        known = truths([trial.problem for trial in trials], blocks)
        for record, block, truth, spent in zip(records, blocks, known, batch.spent, strict=True):
            record.add_block(block, truth)
            record.spending.add(block.rounds, spent)
        if not proceed():
            break
    return [{node: batch.tally(node, k) for node in one.nodes} for k, one in enumerate(trials)]


def trial_of(index: int, record: Record, tallies: Tallies, warnings: Sequence[str] = ()) -> Trial:
    """`warnings` are those of the cost's failures."""
    scenario = record.scenario
    failures = sum((Counter(tally.get("failures")) for tally in tallies.values()), Counter[str]())
    metrics = record.scorer.metrics()
    figures = record.figures() | {"bytes": bytes_sent(tallies.values())} | metrics
    figures.setdefault("values", values_asked(tallies.values()))  # a user's metric comes first
    curves = _curves(record.scorer, [*CURVES, *metrics])
    values, size = record.spending.before(np.array(curves["round"]))
    return Trial(
        index=index,
        seed=scenario.spec.seed,
        status=_status(failures),
        figures=figures,
        curves=curves,
        findings=record.findings(tallies) if record.invariants.checked else None,
        complete=record.scorer.rounds == record.end,
        cost_failures=failed_share(scenario, tallies.values()),
        cost_error=warnings[0][:500] if warnings else "",
        unmet_limits=failures["limits"] > 0,
        diagnosis=record.reasons(tallies),
        solution=record.solution(),
        metrics=tuple(metrics),
        skips_failed_values=scenario.config.method.skips_failed_values,
        spent={"values": (values / len(scenario.nodes)).tolist(), "bytes": size.tolist()},
    )


def _status(failures: Counter[str]) -> str:
    if failures["diverged"]:
        return "diverged"
    return "cost failed" if failures["cost"] else "ok"


def _curves(scorer: Scorer, names: Sequence[str]) -> dict[str, list[float]]:
    """A sample of these series, which ends with the last round."""
    last = np.array([list(scorer.latest.values())])
    last[0, 0] = max(scorer.rounds - 1, 0)  # also where no node ever ran
    rows = scorer.series.rows[:: len(scorer.series.rows) // MAX_CURVE_POINTS + 1]
    rows = np.concatenate([rows[rows[:, 0] < last[0, 0]], last])
    return {name: rows[:, k].tolist() for k, name in enumerate(scorer.columns) if name in names}

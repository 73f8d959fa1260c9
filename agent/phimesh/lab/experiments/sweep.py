"""A grid of scenarios, each run for the same trials. A sweep in a folder can be resumed."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.errors import InputError, RunError
from phimesh.engine.scenario.bundle import as_recorded, input_files, sources
from phimesh.engine.scenario.expect import ExpectSpec
from phimesh.engine.scenario.model import RawScenario
from phimesh.lab.advice.warnings import advice, trials_advice
from phimesh.lab.experiments.identity import Identity
from phimesh.lab.experiments.journal import Journal
from phimesh.lab.experiments.naming import Names, check_names
from phimesh.lab.experiments.pool import LocalCores, Workers
from phimesh.lab.experiments.replays import case_files, with_files, write_cases
from phimesh.lab.experiments.trials import Trial, TrialJob, jobs_for, trial_seed
from phimesh.lab.results.intervals import interval
from phimesh.lab.results.knowable import refuse_unknowable
from phimesh.lab.results.scoring import known
from phimesh.lab.results.unmodelled import unmodelled_kinds
from phimesh.lab.results.verdicts import Verdicts, worst_of
from phimesh.lab.sim.driver import horizon
from phimesh.lab.sim.engines import engine_named

MAX_CASES = 1000
MAX_TRIALS = 20_000
SWEEP_FILES = "trials.csv", "summary.csv", "curves.csv", "results.tex", "results.md", "report.html"

Progress = Callable[[int, int], bool]
"""Hears how many of how many are done, and stops the work by saying no."""


@dataclass
class Case:
    """One point of a sweep's grid."""

    values: dict[str, Any]
    """The varied keys' values."""
    trials: list[Trial] = field(default_factory=list)
    expect: ExpectSpec = field(default_factory=ExpectSpec)
    unmodelled: Sequence[str] = ()
    """The kinds of its faults that the engine cannot model in full."""
    name: str | None = None
    """What the whole case was called, if anything."""
    names: dict[str, str] = field(default_factory=dict)
    """What some of its `values` were called."""

    def figures(self) -> dict[str, dict[str, float | None]]:
        """Each figure's `mean` over all trials, and the `low` and `high` of its 95% interval."""
        names = dict.fromkeys(name for trial in self.trials for name in trial.figures)
        return {name: self.figure(name) for name in names}

    def figure(self, name: str) -> dict[str, float | None]:
        """One of `figures()`. It is not known unless every trial knows it."""
        values = np.array([trial.figures.get(name) for trial in self.trials], dtype=np.float64)
        return dict(zip(("mean", "low", "high"), map(known, interval(values)), strict=True))

    def curve(self, name: str) -> tuple[Array, Array, Array, Array]:
        """Rounds, and the mean, low and high of one series. Names are in `trials[0].curves`."""
        rounds = np.array(self.trials[0].curves["round"])
        curves = [np.interp(rounds, t.curves["round"], t.curves[name]) for t in self.trials]
        return rounds, *interval(np.array(curves))

    def spent(self, what: str) -> Array:
        """The mean "values" or "bytes" before each round of `curve`, or NaN if it is not known."""
        rounds = np.array(self.trials[0].curves["round"])
        if not all(trial.spent for trial in self.trials):  # as an earlier release ran some
            return np.full(len(rounds), np.nan)
        each = [np.interp(rounds, t.curves["round"], t.spent[what]) for t in self.trials]
        return np.asarray(np.mean(each, axis=0))

    def diagnoses(self) -> dict[str, int]:
        """How many trials had each reason in their diagnosis."""
        return dict(Counter(reason for trial in self.trials for reason in trial.diagnosis or ()))

    def __repr__(self) -> str:
        values = {key: getattr(value, "__name__", value) for key, value in self.values.items()}
        shown = self.name or values | self.names
        return f"<Case {shown!r:.120}: {len(self.trials)} trials, diagnoses {self.diagnoses()}>"

    def verdicts(self) -> Verdicts:
        """As `expect` in a summary. An expectation has `passed` if it did so in every trial."""
        return worst_of({trial.seed: trial.verdicts(self.expect) for trial in self.trials})


class Sweep:
    """The checked cases of a grid, and those of their trials that have ended."""

    def __init__(
        self,
        raw: RawScenario,
        vary: Mapping[str, Sequence[Any]],
        trials: int,
        engine: str = "rounds",
        names: Names | None = None,
    ) -> None:
        size = math.prod(map(len, vary.values()))
        if not 0 < size <= MAX_CASES or not 0 < size * trials <= MAX_TRIALS:
            raise InputError(
                f"{size} cases of {trials} trials: a sweep takes 1 to {MAX_CASES:,} cases, and "
                f"{MAX_TRIALS:,} trials in all. Change --vary or --trials."
            )
        engine_named(engine)
        points = [dict(zip(vary, values, strict=True)) for values in product(*vary.values())]
        self.raws = [as_recorded(raw.having(point)) for point in points]
        self.cases = [
            Case(point, expect=one.validate().expect)
            for point, one in zip(points, self.raws, strict=True)
        ]
        if names is not None:
            self._name_cases(names, vary)
        self.options = {"vary": vary, "trials": trials, "engine": engine}
        self.identity = Identity()
        self.advice: dict[str, None] = {}
        """Each warning once, whichever cases it is about."""
        self.finished: set[tuple[int, int]] = set()
        """(case, trial)"""
        self._trials = trials
        self._inputs = set[Path]()
        self._needed: dict[Path, None] = {}  # the files of all cases, in order
        self._journal: Journal | None = None
        self._jobs = [job for k in range(size) for job in self._prepare(k, engine)]

    def _name_cases(self, names: Names, vary: Mapping[str, Sequence[Any]]) -> None:
        check_names(names, vary, len(self.cases))
        if not isinstance(names, Mapping):
            for case, name in zip(self.cases, names, strict=True):
                case.name = name
            return
        places = product(*(range(len(values)) for values in vary.values()))
        for case, place in zip(self.cases, places, strict=True):
            own = zip(vary, place, strict=True)
            case.names = {key: names[key][k] for key, k in own if key in names}

    def _prepare(self, case: int, engine: str) -> list[TrialJob]:
        raw = self.raws[case]
        scenario = raw.build()
        horizon(scenario)
        refuse_unknowable(scenario, more_faults=False)
        if scenario.spec.network.topology == "radio":  # drawn positions may leave a trial cut apart
            for seed in (trial_seed(scenario.spec.seed, k) for k in range(1, self._trials)):
                replace(raw.having({"seed": seed}), origin=f"{raw.origin}, seed {seed}").build()
        if engine == "rounds":
            self.cases[case].unmodelled = unmodelled_kinds(scenario)
        self.identity.add(scenario)
        self._inputs.update(sources(scenario))
        self._needed |= dict.fromkeys(input_files(scenario))
        self.advice |= dict.fromkeys(advice(scenario))
        if self._trials > 1:
            self.advice |= dict.fromkeys(trials_advice(scenario))
        return jobs_for(case, scenario, self._trials, engine, len(self.cases))

    def keep_in(self, folder: Path, force: bool = False) -> None:
        """Write each trial down in `folder`, and take those that it already holds."""
        journal = Journal(folder, "sweep", self.options, self.identity)
        first = with_files(self.raws[0], list(self._needed))
        files = [*SWEEP_FILES, *case_files(len(self.cases))]
        write = partial(write_cases, folder, self.raws, first)
        self.follow(journal, journal.open(first, files, force, self._inputs, write))

    def follow(self, journal: Journal, entries: Sequence[Any]) -> None:
        """Take a journal's entries, and add to it from now on."""
        self._journal = None
        try:
            for entry in reversed(entries):  # a trial that was run again is there twice
                case = entry["case"]
                trial = Trial(**{key: value for key, value in entry.items() if key != "case"})
                if trial.index in range(self._trials) and trial.answers(self.cases[case].expect):
                    self.add(case, trial)
        except (AttributeError, LookupError, TypeError) as error:
            reason = f"its journal is not as phimesh wrote it ({error!r:.80})"
            raise journal.refusal(reason) from error
        self._journal = journal

    def add(self, case: int, trial: Trial) -> None:
        if (case, trial.index) not in self.finished:
            self.finished.add((case, trial.index))
            self.cases[case].trials.append(trial)
            if self._journal is not None:
                self._journal.add({"case": case, **vars(trial)})

    def run(self, proceed: Progress, workers: Workers | None = None) -> list[Case]:
        """Run the trials that are missing."""
        finished = self.finished
        total = len(self.cases) * self._trials
        jobs = [
            replace(job, indices=missing)
            for job in self._jobs
            if (missing := [k for k in job.indices if (job.case, k) not in finished])
        ]
        workers = workers or LocalCores()
        for job, trials in workers.run(self.raws, jobs, lambda: proceed(len(finished), total)):
            for trial in trials:
                self.add(job.case, trial)
        if len(finished) < total:
            again = f" {self._journal.how_to_go_on}" if self._journal else ""
            raise RunError(f"stopped after {len(finished)} of {total} trials.{again}")
        for case in self.cases:
            case.trials.sort(key=lambda trial: trial.index)
        return self.cases

"""One seed's work: draw its schedule, run it on the real agents, and shrink it if it fails."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from phimesh.engine.errors import InputError, RunError, describe
from phimesh.engine.scenario.model import RawScenario
from phimesh.lab.experiments.chaos.dice import Keys
from phimesh.lab.experiments.chaos.draw import draw_schedule
from phimesh.lab.experiments.chaos.shrink import Shrinker
from phimesh.lab.experiments.trials import held_warnings, trial_of
from phimesh.lab.results.record import Record
from phimesh.lab.results.rows import Block
from phimesh.lab.results.verdicts import Verdicts, failed, in_words
from phimesh.lab.sim.engines import engine_named

# While a broken invariant is shrunk, a run goes on for this long after its last fault.
AFTERMATH_ROUNDS = 100


@dataclass(frozen=True)
class Schedule:
    """The faults that one seed of `chaos` drew, and what came of them."""

    seed: int
    faults: list[Keys]
    figures: dict[str, float | None]
    """As in a summary. Empty if the run was ended early, by a broken invariant."""
    failures: dict[str, str] = field(default_factory=dict)
    """What was found for each expectation that `shrunk` fails. Empty if the schedule passed."""
    shrunk: list[Keys] = field(default_factory=list)
    """The fewest and mildest faults that still fail."""
    cost_error: str = ""
    """The first failure of the cost, if it had one."""


def with_faults(raw: RawScenario, faults: Sequence[Keys]) -> RawScenario:
    """The scenario's own faults stay, and come first, so that their draws are as they were."""
    together = [*raw.keys.get("faults", ()), *faults]
    expect = dict(raw.keys["expect"])
    if not together:
        expect.pop("recovery_seconds", None)
    return raw.having({"faults": together, "expect": expect})


@dataclass(frozen=True)
class _Outcome:
    failures: dict[str, str]
    figures: dict[str, float | None] = field(default_factory=dict)
    cost_error: str = ""
    broke_early: bool = False


class _Enough(Exception):
    """The rest of a run could not change its outcome."""


def _first_of(findings: Mapping[str, str]) -> _Outcome:
    first = next(iter(findings.values()), None)
    return _Outcome({} if first is None else {"invariants": first}, broke_early=first is not None)


@dataclass(frozen=True)
class Attempt:
    seed: int
    engine: str
    case: int = 0

    def run(self, raw: RawScenario, proceed: Callable[[], bool]) -> Schedule:
        scenario = raw.build()
        faults = draw_schedule(scenario, self.seed)
        first = self._play(raw, faults, proceed)
        if not first.failures:
            return Schedule(self.seed, faults, first.figures, cost_error=first.cost_error)
        outcomes = {repr(faults): first}

        def fails(candidate: list[Keys]) -> bool:
            outcomes[repr(candidate)] = self._play(raw, candidate, proceed)
            return bool(outcomes[repr(candidate)].failures)

        def fails_soon(candidate: list[Keys]) -> bool:
            if repr(candidate) not in outcomes:
                until = max(f.get("stop") or f["start"] for f in candidate) + AFTERMATH_ROUNDS
                outcomes[repr(candidate)] = self._play(raw, candidate, proceed, until)
            return outcomes[repr(candidate)].broke_early

        shrunk = Shrinker(scenario, fails, fails_soon).shrink(faults)
        failures = outcomes[repr(shrunk)].failures
        return Schedule(self.seed, faults, first.figures, failures, shrunk, first.cost_error)

    def _play(
        self,
        raw: RawScenario,
        faults: list[Keys],
        proceed: Callable[[], bool],
        until: float = math.inf,
    ) -> _Outcome:
        """Run to the first broken invariant, or else to the end or round `until`."""
        record = Record(with_faults(raw, faults).build())
        record.scorer.scores_regret = record.scenario.spec.expect.worst_average_regret is not None
        broken = record.invariants.findings if record.invariants.checked else {}

        # Not in `proceed`, which is asked by the wall clock: the outcome must not depend on that.
        def stop_early(block: Block) -> None:
            if broken or record.scorer.rounds >= until:
                raise _Enough

        record.listeners.append(stop_early)
        try:
            with held_warnings() as warnings:
                _, tallies = engine_named(self.engine)(record, proceed)
        except _Enough:
            return _first_of(broken)
        except Exception as error:
            if not faults:
                raise  # no fault is to blame, so this is a mistake in the scenario or its code
            known = isinstance(error, InputError | RunError)
            return _Outcome({"invariants": f"the run died: {error if known else describe(error)}"})
        if not proceed():
            raise RunError("interrupted")
        if broken:
            return _first_of(broken)
        if not record.scorer.rounds:
            return _Outcome({"invariants": "no round was run"})
        trial = trial_of(0, record, tallies, warnings)
        if trial.cost_failures == 1:
            raise RunError(f"the cost failed in every round at every node: {trial.cost_error}")
        verdicts = trial.verdicts(record.scenario.spec.expect)
        return _Outcome(_in_words(verdicts), trial.figures, trial.cost_error)


def _in_words(verdicts: Verdicts) -> dict[str, str]:
    return {key: in_words(key, verdicts[key]) for key in failed(verdicts)}

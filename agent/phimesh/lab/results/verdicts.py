"""A run's figures, judged against its scenario's [expect] table."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from phimesh.engine.core.decision import SETTLING_SECONDS
from phimesh.engine.errors import InputError
from phimesh.engine.scenario.expect import ExpectSpec
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.locate.scenario import sensors_of

Verdicts: TypeAlias = dict[str, dict[str, Any]]
"""For each expectation: its `limit`, the run's `value`, whether it `passed`, and a `note`."""

_UNKNOWN = {"recovery_seconds": "no recovery was seen"}


def refuse_unknowable(scenario: BuiltScenario, more_faults: bool = True) -> None:
    """Refuse a limit that no run could meet. With `more_faults`, some may yet be injected."""
    limits = scenario.spec.expect.limits
    for key, reason in _unknowable(scenario, more_faults) if limits else ():
        if key in limits:
            raise InputError(
                f"{scenario.raw.origin}: expect.{key}: this scenario cannot know that figure, as "
                f"{reason}, or remove the expectation."
            )


def _unknowable(scenario: BuiltScenario, more_faults: bool) -> Iterator[tuple[str, str]]:
    spec = scenario.spec
    end = scenario.rounds or math.inf
    truth = scenario.problem.truth(np.zeros(1, np.int64), np.ones((1, len(scenario.nodes)), bool))
    if scenario.problem.live:
        lack = "live readings have no truth. Expect a consensus_error"
    elif sensors_of(scenario):
        lack = "it has no truth. Set problem.truth"
    else:
        lack = "it has no optimum. Set problem.optimum"
    if truth.target is None:
        yield "worst_rmse", lack
        yield "final_error", lack
        yield "misled", lack
    if not scenario.config.method.tracks:
        yield "misled", "only the information method says how sure it is. Use that"
    if truth.excess is None:
        no_regret = "readings give no optimum, and so no regret. Expect a worst_rmse"
        yield "worst_average_regret", no_regret if sensors_of(scenario) else lack
    if (end - 1) / spec.rate_hz < SETTLING_SECONDS:
        needed = math.ceil(SETTLING_SECONDS * spec.rate_hz)
        short = f"RMSE leaves out the first {SETTLING_SECONDS:g} s. Run over {needed:,} rounds"
        yield "worst_rmse", short
        yield "misled", short.replace("RMSE", "it")
    if not more_faults and not any(fault.start < end for fault in spec.faults):
        yield "recovery_seconds", "no fault happens in it. Add a fault"


def judge(
    expect: ExpectSpec,
    figures: Mapping[str, float | None],
    findings: Sequence[str],
    cut_short: bool = False,
    diagnosis: Sequence[str] = (),
) -> Verdicts:
    """What is not known never passes, and nor does a run that was `cut_short`."""
    verdicts: Verdicts = {}
    for key, limit in expect.limits.items():
        value = figures.get(key)
        if value is None or not math.isfinite(value):
            verdicts[key] = _verdict(limit, None, _UNKNOWN.get(key, "it could not be measured"))
        else:
            verdicts[key] = _verdict(limit, value)
    if expect.invariants:
        verdicts["invariants"] = _verdict(0, len(findings), "; ".join(findings))
    if expect.diagnosis is False:
        verdicts["diagnosis"] = _verdict(0, len(diagnosis), ", ".join(diagnosis))
    return withheld(verdicts, "the run ended before its last round") if cut_short else verdicts


def withheld(verdicts: Verdicts, reason: str) -> Verdicts:
    """The verdicts of unfinished work: what has passed so far might yet have failed."""
    undecided = {"passed": False, "note": reason}
    return {key: one | undecided if one["passed"] else one for key, one in verdicts.items()}


def _verdict(limit: float, value: float | None, note: str = "") -> dict[str, Any]:
    passed = value is not None and value <= limit
    return {"limit": limit, "value": value, "passed": passed, "note": note}


def worst_of(by_seed: Mapping[int, Verdicts]) -> Verdicts:
    """Every trial must pass. Each verdict is that of its worst trial."""
    worst: Verdicts = {}
    for key in next(iter(by_seed.values())):
        each = {seed: verdicts[key] for seed, verdicts in by_seed.items()}
        seed, verdict = max(each.items(), key=lambda item: _badness(item[1]))
        worst[key] = dict(verdict)
        if count := sum(not one["passed"] for one in each.values()):
            where = f"in {count} of {len(each)} trials, at worst with seed {seed}"
            worst[key]["note"] = ": ".join(filter(None, [where, verdict["note"]]))
    return worst


def _badness(verdict: Mapping[str, Any]) -> tuple[bool, float]:
    return not verdict["passed"], math.inf if verdict["value"] is None else verdict["value"]


def failed(verdicts: Verdicts) -> list[str]:
    return [key for key, verdict in verdicts.items() if not verdict["passed"]]


def in_words(key: str, verdict: Mapping[str, Any]) -> str:
    """What was found, such as `2.31, over the limit of 1.5`."""
    value = verdict["value"]
    limit = verdict["limit"]
    note = verdict["note"]
    if key == "invariants":
        return str(note or "all held")
    if key == "diagnosis":
        return str(note or "none")
    if value is None:
        return f"not known, with a limit of {limit:g} ({note})"
    side = "within" if value <= limit else "over"
    return f"{value:.4g}, {side} the limit of {limit:g}" + (note and f" ({note})")

"""A run's figures, judged against its scenario's [expect] table."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from phimesh.engine.scenario.expect import ExpectSpec

Verdicts: TypeAlias = dict[str, dict[str, Any]]
"""For each expectation: its `limit`, the run's `value`, whether it `passed`, and a `note`."""

_UNKNOWN = {"recovery_seconds": "no recovery was seen"}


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
    words = f"{value:.4g}, {side} the limit of {limit:g}"
    return f"{words} ({note})" if note else words

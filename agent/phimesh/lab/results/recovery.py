"""How long the network took to get over a fault."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from phimesh.engine.core.arrays import Array

BASELINE_SAMPLES = 100
WINDOW_SAMPLES = 10
TOLERANCE = 1.5


def rounds_to_recover(rounds: Array, trouble: Array, start: int, stop: int | None) -> int | None:
    """From the fault's end until `trouble` is again within 1.5 times its level before the fault.

    A fault that never ends is timed from its start, and must be past its peak. One that was there
    from the first round is compared with the end of the run. None if there was no recovery.
    """
    usable = np.isfinite(trouble)
    rounds = rounds[usable]
    trouble = trouble[usable]
    before = trouble[rounds < start]
    since = start if stop is None else stop
    later = rounds[rounds >= since]
    after = trouble[rounds >= since]
    if len(after) < WINDOW_SAMPLES or (stop is None and not len(before)):
        return None
    normal = np.median((before if len(before) else trouble)[-BASELINE_SAMPLES:])
    smooth = np.convolve(after, np.ones(WINDOW_SAMPLES) / WINDOW_SAMPLES, mode="valid")
    peak = int(smooth[:BASELINE_SAMPLES].argmax()) if stop is None else 0
    calm = peak + np.flatnonzero(smooth[peak:] <= TOLERANCE * normal + 1e-12)
    if not len(calm):
        return None
    return 0 if calm[0] == peak else int(later[calm[0]] - since)


def recoveries(
    rounds: Array, trouble: Array, spans: Sequence[tuple[int, int | None]]
) -> list[int | None]:
    """`rounds_to_recover` for each fault's (start, stop).

    The level just before a fault is not normal if the network was still getting over an earlier
    one. Such a fault is measured against the level before that earlier one.
    """
    found: list[int | None] = [None] * len(spans)
    calm_before = 0
    troubled_until = -math.inf
    for k in sorted(range(len(spans)), key=lambda k: spans[k][0]):
        start, stop = spans[k]
        if stop is None or not len(rounds) or stop > rounds[-1]:
            found[k] = rounds_to_recover(rounds, trouble, start, stop)
            continue
        if start > troubled_until:
            calm_before = start
        taken = rounds_to_recover(rounds, trouble, calm_before, stop)
        found[k] = taken
        troubled_until = max(troubled_until, math.inf if taken is None else stop + taken)
    return found


def lasted(fault: Mapping[str, Any], rounds: int) -> bool:
    """Whether one of a summary's faults lasted to the end of the run."""
    return fault["stop"] is None or fault["stop"] >= rounds


def slowest_recovery(faults: Sequence[Mapping[str, Any]], rounds: int) -> float | None:
    """Over the faults that ended. None if one was never got over, or if there was no fault."""
    seconds = [fault["recovery_seconds"] for fault in faults if not lasted(fault, rounds)]
    return max(seconds, default=0.0) if faults and None not in seconds else None


def recovery_in_words(fault: Mapping[str, Any], summary: Mapping[str, Any]) -> str:
    seconds = fault["recovery_seconds"]
    if lasted(fault, summary["rounds"]):
        adapted = seconds and fault["stop"] is None
        return "lasted to the end" + (f", adapted to in {seconds:.3g} s" if adapted else "")
    if seconds is not None:
        return f"recovered in {seconds:.3g} s"
    if summary["worst_rmse"] is None and summary["consensus_error"] is None:
        return "this run has no error to time a recovery by"
    return "no recovery was seen"

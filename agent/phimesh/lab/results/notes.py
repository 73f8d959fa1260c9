"""What a reader of a run's summary should be told in words."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from phimesh.engine.errors import listed
from phimesh.lab.results.connectivity import LONG_ROUNDS
from phimesh.lab.results.diagnosis import diagnosis_in_words
from phimesh.lab.results.seam import chapters_of
from phimesh.lab.results.unmodelled import unmodelled_in_words

MAX_COORDINATES = 12
DRAINED_FRACTION = 0.5


def solution_in_words(solution: Sequence[float]) -> str:
    more = len(solution) - MAX_COORDINATES
    shown = ", ".join(f"{value:.6g}" for value in solution[:MAX_COORDINATES])
    return f"({shown}{f', and {more} more' if more > 0 else ''})"


def notes(summary: dict[str, Any]) -> list[str]:
    said = unmodelled_in_words(summary.get("unmodelled", ()))
    said += _of_the_network(summary)
    said += diagnosis_in_words(summary.get("diagnosis") or (), summary["method"])
    said += _of_failures(summary)
    said += _of_readings(summary)
    for chapter in chapters_of(summary):
        said += chapter.notes(summary)
    if diverged := summary.get("trials", {}).get("diverged"):
        said.append(f"{diverged} of the trials diverged. They are marked in trials.csv.")
    return said


def _of_the_network(summary: dict[str, Any]) -> Iterator[str]:
    count = len(summary["nodes"])
    total = summary["total_phi"]
    if summary["mixing"] == "plain" and total is not None and total < DRAINED_FRACTION * count:
        lost = (summary["messages"] or {}).get("lost")
        how_many = f" ({lost:,} here)" if lost else ""
        yield (
            f"The network collapsed: Σφ fell from {count} to {total:.2g}. With plain mixing, "
            f"each lost message{how_many} takes its share of φ with it, "
            "so the step α/φ grows until the decisions bounce between the walls of Ω. "
            'mixing.kind = "robust" makes up for lost messages.'
        )
    if (apart := summary.get("disconnected_rounds") or 0) >= LONG_ROUNDS:
        yield (
            f"The graphs did not connect the nodes for {apart:,} rounds on end, so each part "
            "followed its own costs. Raise network.range, or add links."
        )
    if _had_liars(summary):
        cure = "" if summary["mixing"] == "trimmed" else ' mixing.kind = "trimmed" bears liars.'
        yield f"The nodes that lie are left out of the figures.{cure}"


def _of_failures(summary: dict[str, Any]) -> Iterator[str]:
    failures = {name: node["failures"] or {} for name, node in summary["nodes"].items()}
    # Before 0.5.0 only the method's name told.
    skips = summary.get("skips_failed_values", summary["method"] == "trust-region")
    for kind, words in (
        ("cost", "The cost had no value" if skips else "The cost failed, and was taken as 0,"),
        ("left_out", "The costs of silent nodes were left out of the sum"),
        ("diverged", "The method diverged"),
    ):
        failed = [
            f"{name} ({own[kind]:,} times)" for name, own in failures.items() if own.get(kind)
        ]
        if failed:
            yield f"{words} at these nodes: {listed(failed)}."
    if warned := [name for name, own in failures.items() if own.get("limits")]:
        yield f"The shared limits seem impossible to meet, say these nodes: {listed(warned)}."


def _of_readings(summary: dict[str, Any]) -> Iterator[str]:
    skipped = dict(summary["skipped_readings"] or {})
    if untimed := skipped.pop("bad_time", 0):
        yield f"{untimed:,} readings had no sound time, and were timed by their arrival."
    if skipped:
        reasons = ", ".join(f"{count:,} {why.replace('_', ' ')}" for why, count in skipped.items())
        yield f"Readings were skipped: {reasons}."
    nodes = summary["nodes"].items()
    live = {name: node["readings"] for name, node in nodes if node.get("readings") is not None}
    if silent := [name for name, outcomes in live.items() if not outcomes.get("accepted")]:
        yield f"No valid reading came from these sensors: {listed(silent)}."


def _had_liars(summary: dict[str, Any]) -> bool:
    if "liars" in summary:
        return bool(summary["liars"])
    # Before 0.5.0 nothing else told.
    return any(re.match(r"lie .*mode=", fault["description"]) for fault in summary["faults"])

"""The nodes' counters, summed up."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any


def skipped_readings(tallies: Iterable[Mapping[str, Any]]) -> dict[str, int]:
    """Live readings that were of no use, by reason."""
    outcomes = sum((Counter(tally.get("readings")) for tally in tallies), Counter[str]())
    return {why: n for why, n in outcomes.items() if why not in ("accepted", "other_device")}


def values_asked(tallies: Iterable[Mapping[str, Any]]) -> float | None:
    """Of its cost by each node, as a mean over those that have counted them."""
    counts = [tally["queries"] for tally in tallies if tally.get("queries") is not None]
    return sum(counts) / len(counts) if counts else None


def bytes_sent(tallies: Iterable[Mapping[str, Any]]) -> int | None:
    """The size of all state messages, if every node that sent any has counted it."""
    sizes = [tally.get("sent_bytes") for tally in tallies if "sent" in tally]
    return sum(filter(None, sizes)) if sizes and None not in sizes else None


def message_counts(tallies: Sequence[Mapping[str, Any]]) -> dict[str, Any] | None:
    """`sent` counts broadcasts. The rest count at each receiver."""
    counted = [tally for tally in tallies if "sent" in tally]
    if not counted:
        return None
    totals = {key: sum(tally[key] for tally in counted) for key in ("sent", "accepted", "lost")}
    totals["bytes"] = bytes_sent(counted)
    return {**totals, "refused": dict(sum((Counter(t["refused"]) for t in counted), Counter()))}

"""When each fault of a run was active, and how long the network took to get over it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any, Self

from phimesh.engine.core.arrays import Array
from phimesh.engine.faults.kinds import BY_KIND, Fault, Trait, UserFault
from phimesh.engine.faults.when import When
from phimesh.lab.results.recovery import recoveries

# A fault that repeats is timed this often at most.
MAX_TIMED_REPEATS = 500


@dataclass
class Span:
    description: str
    start: int
    stop: int | None
    observed: bool = False
    """Whether it really happened, with nobody having asked phimesh for it."""
    every: int | None = None
    kind: str = ""

    @classmethod
    def of(cls, fault: Fault) -> Self:
        return cls(fault.describe(), fault.start, fault.stop, every=fault.every, kind=fault.kind)

    @property
    def when(self) -> When:
        return When(self.start, self.stop, self.every)

    def active(self, t: int) -> bool:
        return self.when.active(t)

    @property
    def excuses_missing_rows(self) -> bool:
        """For a fault that an order gave. What really happened is no excuse."""
        kind = BY_KIND.get(self.kind or self.description.partition(" ")[0], UserFault)
        return not self.observed and kind is not UserFault and Trait.SKIPS_ROUNDS in kind.traits


def when_of(row: Mapping[str, Any]) -> When:
    """That of one of a summary's faults."""
    return When(row["start"], row["stop"], row.get("every"))


def fault_in_words(row: Mapping[str, Any], width: int | None = None) -> str:
    words = str(row["description"])[:width]
    if row.get("every"):
        words += f" (every {row['every']:,} rounds)"
    if row.get("observed"):
        words += " (it really happened)"
    return words


def span_rows(
    spans: Iterable[Span], rounds: Array, trouble: Array, end: int, rate_hz: float
) -> list[dict[str, Any]]:
    """A summary's `faults`. One that repeats has the time of its slowest recovery."""
    begun = [span for span in spans if span.start < end]
    timed = [_timed(span, end) for span in begun]
    taken = iter(recoveries(rounds, trouble, [one for repeats in timed for one in repeats]))
    rows = []
    for span, repeats in zip(begun, timed, strict=True):
        recovered = [one for one in islice(taken, len(repeats)) if one is not None]
        row = {
            "description": span.description,
            "start": span.start,
            "stop": span.stop,
            "observed": span.observed,
            "recovery_seconds": max(recovered) / rate_hz
            if len(recovered) == len(repeats)
            else None,
        }
        rows.append(row if span.every is None else row | {"every": span.every})
    return rows


def _timed(span: Span, end: int) -> list[tuple[int, int | None]]:
    """The first span, and each later one whose whole period fits in the run."""
    last_start = max(end - (span.every or 0), span.start)
    return list(islice(span.when.spans(last_start + 1), MAX_TIMED_REPEATS))

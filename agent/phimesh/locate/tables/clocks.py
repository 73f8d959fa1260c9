"""Recorded times that are unlikely to be right: on another clock, or in another unit."""

import statistics
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from phimesh.engine.core.arrays import Array, Integers
from phimesh.engine.errors import listed
from phimesh.engine.inputs.table import Table
from phimesh.locate.sensors.readings import usual_gap

# A logger may start and stop this much later than the others by chance: seconds, or usual gaps.
SLACK_SECONDS = 5.0
SLACK_GAPS = 5
# A shift of both ends is one shift if they agree this well.
ALIKE = 0.1
# A pause is taken for a leap if it is longer than both of these.
LEAP_SECONDS = 300.0
LEAP_GAPS = 50
# In a shuffled file the time steps back in half of the rows, and in a log in fewer than this.
RARE_STEPS_BACK = 0.2
# Late rows take turns with the earlier ones once or twice. A clock that runs again keeps doing so.
MIN_TURNS = 5
# Few sensors read more seldom than this. Whole numbers of milliseconds are at least as far apart.
SELDOM_SECONDS = 10
# Unix time has been larger than this since 2001, and tells its own unit.
UNIX_SECONDS = 1e9


class Stamps(NamedTuple):
    """The times of one sensor or tag in the file's order, and their lines."""

    times: Array
    lines: Integers


def time_warnings(table: Table, each: Sequence[Stamps]) -> Iterator[str]:
    gaps = [gap for stamps in each if (gap := usual_gap(stamps.times))]
    if not gaps:
        return
    gap = statistics.median(gaps)
    file = table.path.name
    whole = Stamps(*map(np.concatenate, zip(*each, strict=True)))
    counted = gap >= SELDOM_SECONDS * (5 if (whole.times % 1).any() else 1)
    in_doubt = table.time_unit is None and counted and whole.times.max() < UNIX_SECONDS
    if in_doubt:
        unit, word = ("ms", "milliseconds") if gap < 5000 else ("us", "microseconds")
        yield (
            f"{file}: the times are read as seconds, but look like {word}, as rows are {gap:,g} "
            f'apart. Set problem.time_unit = "{unit}", or "s" if they are seconds.'
        )
    if restart := min(filter(None, map(_restart, each)), default=None):
        yield (
            f"{file}, line {restart[0]}: the time goes back by {restart[1]:,.6g} s and runs over "
            "the same span again, so two stretches are mixed. If a clock started again, split the "
            "file there, or correct the later times."
        )
    least = max(LEAP_SECONDS * (1000 if in_doubt else 1), LEAP_GAPS * gap)
    # One sensor may be silent for long. Its clock has leapt only if it also ends that much later.
    end = statistics.median_low(float(stamps.times.max()) for stamps in each)
    late = [stamps for stamps in each if stamps.times.max() - end > least]
    if leap := next(filter(None, (_leap(stamps, least) for stamps in (whole, *late))), None):
        yield (
            f"{file}, line {leap[0]}: the time leaps by {leap[1]:,.0f} s. If a clock was set or "
            "started again, correct the times or split the file there."
        )


def _restart(stamps: Stamps) -> tuple[int, float] | None:
    """The first line at which a log begins to repeat its times, and how far back it goes."""
    times, lines = stamps
    starts = np.flatnonzero(np.diff(times) < -2 * (usual_gap(times) or 0)) + 1
    if np.count_nonzero(np.diff(times) < 0) > RARE_STEPS_BACK * len(times):
        return None
    edges = [0, *starts.tolist(), len(times)]
    for first, start, stop in zip(edges, edges[1:], edges[2:], strict=False):
        is_later = np.argsort(times[first:stop], kind="stable") >= start - first
        if np.count_nonzero(np.diff(is_later)) >= MIN_TURNS:
            return int(lines[start]), float(times[start - 1] - times[start])
    return None


def _leap(stamps: Stamps, least: float) -> tuple[int, float] | None:
    """The first line after a pause of over `least` seconds, and the length of the pause."""
    times, lines = stamps
    ordered = np.unique(times)
    pauses = np.flatnonzero(np.diff(ordered) > least)
    if not len(pauses):
        return None
    k = pauses[0]
    before = times <= ordered[k]
    return int(max(lines[before].min(), lines[~before].min())), ordered[k + 1] - ordered[k]


def _far(one: tuple[float, float], other: tuple[float, float], slack: float) -> bool:
    between = max(other[0] - one[1], one[0] - other[1])
    return between > max(one[1] - one[0], other[1] - other[0], slack)


def clock_flaw(times: Mapping[str, Array]) -> str | None:
    """`times` are each sensor's, sorted.

    A sensor may join late or die early, and in a large building each hears the target in its turn.
    So a clock is blamed only if a recording as long as the others' is shifted as a whole, while
    those agree, or if it lies farther from them than they last, or if every recording does so.
    """
    spans = {name: (float(own[0]), float(own[-1])) for name, own in times.items() if len(own) > 1}
    if len(spans) < 2:
        return None
    first, last = sorted(spans.values())[(len(spans) - 1) // 2]
    gap = statistics.median(usual_gap(times[name]) or 0.0 for name in spans)
    slack = max(SLACK_SECONDS, SLACK_GAPS * gap)
    agreeing = sum(abs(a - first) < slack and abs(b - last) < slack for a, b in spans.values())
    ordered = sorted(spans.values())
    scattered = all(_far(one, after, slack) for one, after in pairwise(ordered))
    shifted = []
    for name, (start, end) in spans.items():
        early = start - first
        late = end - last
        as_a_whole = abs(early) > slack and abs(late - early) < min(ALIKE * abs(early), slack)
        far = _far((first, last), (start, end), slack)
        if (as_a_whole or far) and (scattered or 2 * agreeing >= len(spans)):
            shifted.append(f"{name} ({abs(early):,.0f} s {'ahead' if early > 0 else 'behind'})")
    if not shifted:
        return None
    return (
        f"problem.readings: the clock of {'sensor' if len(shifted) == 1 else 'sensors'} "
        f"{listed(shifted)} disagrees with the others'. Correct those times, and keep all loggers "
        "on one clock and time zone."
    )

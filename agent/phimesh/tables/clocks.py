"""Sensors whose recorded times are on another clock than the rest."""

import statistics
from collections.abc import Mapping
from itertools import pairwise

from phimesh.core.arrays import Array
from phimesh.errors import listed
from phimesh.problems.readings import usual_gap

# A logger may start and stop this much later than the others by chance: seconds, or usual gaps.
SLACK_SECONDS, SLACK_GAPS = 5.0, 5
# A shift of both ends is one shift if they agree this well.
ALIKE = 0.1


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
        early, late = start - first, end - last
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

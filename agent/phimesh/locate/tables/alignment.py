"""Readings and truth, put on one clock that starts at 0."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.errors import InputError
from phimesh.locate.sensors.problem import Sensors
from phimesh.locate.sensors.readings import TIME_TOLERANCE_SECONDS, Series
from phimesh.locate.tables.clocks import clock_flaw

MAX_RECORDING_SECONDS = 366 * 86_400


def _span(series: Sequence[Series]) -> tuple[float, float]:
    filled = [times for times, _ in series if len(times)]
    return min(float(times.min()) for times in filled), max(float(times.max()) for times in filled)


def times_by_node(nodes: Sequence[str], series: Sequence[Series]) -> dict[str, Array]:
    """When each node read any tag. `series` has each node's tags one after another."""
    count = len(series) // len(nodes)
    return {
        node: np.unique(np.concatenate([times for times, _ in series[i * count : (i + 1) * count]]))
        for i, node in enumerate(nodes)
    }


def align(
    problem: Sensors,
    nodes: Sequence[str],
    series: list[Series],
    tracks: list[Series] | None,
    path: Path,
) -> None:
    """Sort by time, and count it from the earliest in the readings and the truth."""
    first, last = _span(series)
    begins, ends = _span(tracks or series)
    if begins > last or ends < first:
        raise InputError(
            f"problem.truth: its times do not overlap those in {path}. Use one clock and one "
            "unit for both."
        )
    origin = min(first, begins)
    if last - origin > MAX_RECORDING_SECONDS:
        # A logger that never got the time counts from 1970.
        if flaw := clock_flaw(times_by_node(nodes, series)):
            raise InputError(flaw)
        starts = [float(times.min()) for times, _ in series if len(times)]
        raise InputError(
            f"{path}: the times span more than a year, and the sensors begin at times from "
            f"{min(starts):.0f} to {max(starts):.0f} s. Use one clock for all rows. If the times "
            "are not seconds, set problem.time_unit."
        )

    def tidy(times: Array, values: Array) -> Series:
        # To the microsecond, which is all that Unix time holds. Values break ties in time, so
        # that the order of the rows never matters.
        times = np.round(times - origin, 6)
        order = np.lexsort((*np.atleast_2d(values.T), times))
        return times[order], values[order]

    problem.recordings = [tidy(*one) for one in series]
    problem.tracks = None if tracks is None else [tidy(*one) for one in tracks]
    problem.rounds = int((round(last - origin, 6) + TIME_TOLERANCE_SECONDS) * problem.rate_hz) + 1

"""Takes new readings into the filters of many tracks at once."""

import math
import statistics
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from phimesh.engine.core.arrays import Array, dot
from phimesh.locate.tracking.calibration import Calibration, Corrected
from phimesh.locate.tracking.imm import ImmFilter, positions
from phimesh.locate.tracking.setup import Measurement, Setup
from phimesh.locate.tracking.stream import ReadingStream, as_arrays
from phimesh.locate.tracking.track import Track

# Under `huber`, a residual within this many standard deviations still counts in full. A threshold
# that lies inside the noise would discount every reading, and leave the filter behind its target.
HUBER_SIGMAS = 3.0
# In dB: the slope of a signal in free space, times the distance.
SIGNAL_SLOPE = 20 / math.log(10)


class Intake(NamedTuple):
    """One track's readings, in the order of time."""

    track: Track
    site: Calibration
    readings: list[tuple[ReadingStream, Measurement]]


@contextmanager
def filters_of(setup: Setup, tracks: Sequence[Track]) -> Iterator[ImmFilter]:
    """Their filters as one, with an axis of tracks. Afterwards each is given its own back."""
    imm = ImmFilter(setup.accelerations)
    imm.unpack(np.array([track.filtered for track in tracks]), setup.dimension)
    yield imm
    imm.blend()
    for track, row, motion in zip(tracks, imm.pack(), imm.motions(), strict=True):
        track.filtered = row.copy()  # or a tag that is away would keep all the others' alive
        track.motion = motion


def take(setup: Setup, batch: Sequence[Intake]) -> None:
    table = _in_turns(*_linearised(setup, batch), [len(news.readings) for news in batch])
    times = [max(news.readings[-1][1].time, news.track.motion.time) for news in batch]
    with filters_of(setup, [news.track for news in batch]) as imm:
        imm.predict(np.array(times))
        imm.update(table[..., 0], table[..., 4:], table[..., 1], table[..., 2], table[..., 3])
        imm.confine(setup.omega)


def _linearised(setup: Setup, batch: Sequence[Intake]) -> tuple[Array, Array]:
    """Rows of time, level, variance, share and slope; and the size of each residual."""
    streams = [stream for news in batch for stream, _ in news.readings]
    readings = [reading for news in batch for _, reading in news.readings]
    times = np.array([reading.time for reading in readings])
    counts = [len(news.readings) for news in batch]
    expected = positions([news.track.motion for news in batch], counts, times)
    corrections = [news.site.table_rows[s.row] for news in batch for s, _ in news.readings]
    x = setup.omega.project(expected)
    corrected = Corrected.by(np.array(corrections), as_arrays(setup, streams, readings))
    residual, slope, _ = corrected.fit(setup, x)
    if setup.priors.signal_strength:
        residual, slope = _over_the_spread(residual, slope, batch)
    sizes = abs(residual)
    table = np.empty((len(readings), 4 + setup.dimension))
    table[:, 0] = times
    table[:, 1] = dot(slope, x) - residual
    table[:, 2] = [news.track.variance(stream) for news in batch for stream, _ in news.readings]
    table[:, 3] = [stream.share for stream in streams]
    table[:, 4:] = slope
    if setup.huber:
        noise = np.sqrt([stream.variance for stream in streams])
        threshold = np.maximum(setup.huber, HUBER_SIGMAS * noise)
        table[:, 3] *= threshold / np.maximum(sizes, threshold)
    if not math.isfinite(table[:, 1].sum()):  # a user's model has failed
        table[~np.isfinite(table[:, 1])] = _nothing(setup.dimension)
    return table, sizes


def _over_the_spread(residual: Array, slope: Array, batch: Sequence[Intake]) -> tuple[Array, Array]:
    """A signal's level and slope over all the places where the tag may be.

    At a distance d, and with the variance σ² in each coordinate, they are about those at the
    squared distance d² + 2σ². The peak at a receiver would else hold the filter on its wrong side.
    """
    spreads = [
        statistics.fmean(news.track.motion.variances(reading.time))
        for news in batch
        for _, reading in news.readings
    ]
    further = 1 + 2 * dot(slope, slope) * spreads / SIGNAL_SLOPE**2
    return residual - 10 * np.log10(further), slope / further[:, None]


def _in_turns(table: Array, sizes: Array, counts: list[int]) -> Array:
    """The rows by turn and track. A track that has run out of readings is given nothing.

    The least surprising go first, so that an outlier meets a filter that is already sure.
    """
    owners = np.repeat(np.arange(len(counts)), counts)
    turns = [turn for count in counts for turn in range(count)]
    arranged = np.empty((max(counts), len(counts), table.shape[1]))
    arranged[:] = _nothing(table.shape[1] - 4)
    arranged[turns, owners] = table[np.lexsort((sizes, owners))]
    return arranged


def _nothing(m: int) -> list[float]:
    """A reading with no slope and no share. It is from the future, so that it is never late."""
    return [1e15, 0.0, 1.0, 0.0, *[0.0] * m]

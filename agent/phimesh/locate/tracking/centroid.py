"""Signal strength strays from its model for seconds on end, and a filter strays with it.

The receivers' centroid, weighted by the power that they hear, is coarse but never far off.
"""

from collections.abc import Sequence

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.locate.tracking.calibration import ReadingArrays
from phimesh.locate.tracking.filtering import filters_of
from phimesh.locate.tracking.setup import Setup
from phimesh.locate.tracking.site_fit import centroid_sd
from phimesh.locate.tracking.track import Track

# The centroid is a mean over this long, and counts as this many fixes a second. Both are what
# suited recordings of Bluetooth, also when played backwards, faster and in parts. A longer mean
# trails a tag that walks.
CENTROID_SECONDS = 1.0
CENTROID_HZ = 1.25


def pull_to_centroids(
    setup: Setup, tracks: Sequence[Track], readings: ReadingArrays, elapsed: Sequence[float]
) -> Sequence[Array | None]:
    """Gives each track's centroid, if it has one. `elapsed` has the seconds since its last."""
    positions = setup.positions
    if not setup.priors.signal_strength or positions is None:
        return [None] * len(tracks)
    seconds = np.array(elapsed)
    known = readings.rows < len(positions)  # a receiver that has joined has no place here
    power = known * 10 ** (np.minimum(readings.values, 0) / 10)
    places = positions[readings.rows % len(positions)]
    sums = np.array([track.power for track in tracks])
    sums *= np.exp(-seconds / CENTROID_SECONDS)[:, None]
    sums[:, :-1] += (power[..., None] * places).sum(axis=1)
    sums[:, -1] += power.sum(axis=1)
    for track, own in zip(tracks, sums, strict=True):
        track.power = own.copy()
    centroids = sums[:, :-1] / np.maximum(sums[:, -1:], 1e-300)
    heard = known.sum(axis=1) > 0
    _pull(setup, tracks, centroids, heard * np.minimum(seconds * CENTROID_HZ, 1))
    return [x.copy() if has_one else None for x, has_one in zip(centroids, heard, strict=True)]


def _pull(setup: Setup, tracks: Sequence[Track], centroids: Array, shares: Array) -> None:
    """Each coordinate of a centroid is one more reading."""
    each = np.ones((setup.dimension, len(tracks)))
    axes = np.eye(setup.dimension)[:, None] * each[..., None]
    variances = centroid_sd(setup)[:, None] ** 2 * each
    with filters_of(setup, tracks) as imm:
        imm.update(imm.time * each, axes, centroids.T, variances, shares * each)

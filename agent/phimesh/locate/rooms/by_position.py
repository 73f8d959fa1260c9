"""A tag's probability of being in each zone, from sensors that are sharp enough to fix it."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from phimesh.engine.core.arrays import Array, Mask, norm
from phimesh.engine.core.draws import generator
from phimesh.locate.rooms.plan import CELL, Plan
from phimesh.locate.rooms.radio_map import posterior
from phimesh.locate.tracking.snapshot import as_arrays
from phimesh.locate.tracking.tracker import Tracker

# In metres: how far a tag sways on someone who stands still. Among small zones it counts for less.
SWAY = 0.25
SAMPLES = 100


def zones_by_position(
    tracker: Tracker, tags: Sequence[str], plan: Plan, now: float
) -> tuple[Array, Mask]:
    """Each tag's probability of each zone, and whether it is too sure to need a wait."""
    probabilities = np.array([by_position(tracker, tag, plan, now) for tag in tags])
    probabilities = probabilities.reshape(len(tags), len(plan.zones) + 1)
    trusted = np.array([not tracker.tracks[tag].doubt(now) for tag in tags], dtype=bool)
    return probabilities, trusted & (probabilities.max(axis=1) >= 0.95)


def by_position(tracker: Tracker, tag: str, plan: Plan, now: float) -> Array:
    setup = tracker.setup
    track = tracker.tracks[tag]
    streams = [s for s in track.streams.values() if now - s.heard_at <= s.stale and not s.stuck]
    if streams and {"too_few_sensors", "ambiguous"} & set(track.doubt(now)):
        # The readings fit a ring, or two places, and the filter has settled on any part of that.
        readings = as_arrays(setup, streams, [stream.latest for stream in streams])
        fit = tracker.site.fit(setup, readings, plan.cells[:, None])
        variance = (norm(fit.slope) * CELL * setup.length / 2) ** 2 + [s.variance for s in streams]
        squares = np.fmin(fit.residual**2 / variance, 1e6)
        return plan.by_zone(posterior(-squares.sum(axis=1) / 2, plan.prior)[0])
    sway = min(SWAY * setup.length, plan.smallest_side / 6)
    points = track.position(now) + np.hypot(track.sd(now), sway) * _normal(setup.dimension)
    zones = plan.locate(setup.omega.shrink(1e-6).project(points))
    return np.bincount(zones, minlength=len(plan.zones) + 1) / SAMPLES


@cache
def _normal(dimension: int) -> Array:
    half = generator(0, "zones").standard_normal((SAMPLES // 2, dimension))
    return np.asarray(np.vstack([half, -half]) / np.sqrt((half**2).mean(axis=0)))

"""A tag's probability of being in each zone, from sensors that are sharp enough to fix it."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from phimesh.engine.core.arrays import Array, Mask, norm
from phimesh.engine.core.draws import generator
from phimesh.locate.rooms.plan import CELL, Plan
from phimesh.locate.tracking.stream import ReadingStream, as_arrays
from phimesh.locate.tracking.tracker import Tracker

# In metres: how far a tag sways on someone who stands still. Among small zones it counts for less.
SWAY = 0.25
SAMPLES = 100
# A zone that is this likely is taken at once. So the wait follows from the position's error: this
# is half a metre past the border for a tag that is fixed to 0.15 m, and three for one fixed to 2 m.
DECISIVE = 0.95


def zones_by_position(
    tracker: Tracker, tags: Sequence[str], plan: Plan, now: float
) -> tuple[Array, Mask]:
    """Each tag's probability of each zone, and whether it is too sure to need a wait."""
    if not tags:
        return np.empty((0, len(plan.zones) + 1)), np.empty(0, dtype=bool)
    tracks = [tracker.tracks[tag] for tag in tags]
    places = np.array([track.motion.position(now) for track in tracks])
    probabilities = _about(places, np.array([track.sd(now) for track in tracks]), tracker, plan)
    doubts = [track.doubt(now) for track in tracks]
    for k, (track, doubt) in enumerate(zip(tracks, doubts, strict=True)):
        # The readings may fit a ring, or two places, and the filter has settled on any part of it.
        if ("too_few_sensors" in doubt or "ambiguous" in doubt) and (streams := track.working(now)):
            probabilities[k] = _by_readings(streams, tracker, plan)
    trusted = np.array([not (doubt or tracker.behind) for doubt in doubts])
    return probabilities, trusted & (probabilities.max(axis=1) >= DECISIVE)


def _about(places: Array, sd: Array, tracker: Tracker, plan: Plan) -> Array:
    """By points that are drawn about each place."""
    setup = tracker.setup
    sway = min(SWAY * setup.length, plan.smallest_side / 6)
    points = places[:, None] + np.hypot(sd, sway)[:, None] * _normal(setup.dimension)
    zones = plan.locate(setup.omega.shrink(1e-6).project(points))
    width = len(plan.zones) + 1
    entries = zones + width * np.arange(len(places))[:, None]
    return np.bincount(entries.ravel(), minlength=width * len(places)).reshape(-1, width) / SAMPLES


def _by_readings(streams: Sequence[ReadingStream], tracker: Tracker, plan: Plan) -> Array:
    """By how well the readings fit each cell."""
    setup = tracker.setup
    readings = as_arrays(setup, streams, [stream.latest for stream in streams])
    fit = tracker.site.fit(setup, readings, plan.cells[:, None])
    variance = (norm(fit.slope) * CELL * setup.length / 2) ** 2 + [s.variance for s in streams]
    squares = np.fmin(fit.residual**2 / variance, 1e6).sum(axis=1)
    weights = plan.prior * np.exp((squares.min() - squares) / 2)
    return plan.by_zone(weights / weights.sum())


@cache
def _normal(dimension: int) -> Array:
    half = generator(0, "zones").standard_normal((SAMPLES // 2, dimension))
    return np.asarray(np.vstack([half, -half]) / np.sqrt((half**2).mean(axis=0)))

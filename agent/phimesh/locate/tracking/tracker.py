"""The estimator that every node runs on all the readings that reach it."""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from phimesh.deploy.estimate import SensorState
from phimesh.engine.core.arrays import Array
from phimesh.locate.tracking.calibration import ENOUGH_FRAMES, Calibration
from phimesh.locate.tracking.setup import Measurement, Setup
from phimesh.locate.tracking.site_fit import Keyframe, fit_site
from phimesh.locate.tracking.stream import Stream
from phimesh.locate.tracking.track import Track

# The filters take in what has come at most 25 times a second.
STEP_SECONDS = 0.039
# One keyframe is kept for each cell of Ω, so that standing still adds no evidence. Ω is about this
# many cells wide.
CELLS = 12
# These bound the work of a fit in a running node.
MAX_KEYFRAMES = 60
MAX_FITTED_SENSORS = 16
# The site is fitted again once this share of the keyframes is new, but within these limits.
NEW_SHARE = 0.15
FIT_SECONDS = (1.0, 10.0)
# People stand in the way for some seconds. A sensor that dissents for longer is named, and after
# longer still it is taken to have been moved. Both grow with the site's misfit: where all the
# sensors have bad spots, as with Wi-Fi, one more says little.
SUSPECT_SECONDS = 10.0
MOVED_SECONDS = 15.0
# A learnt noise wanders by about 12%, so one this many times as large is no longer the same.
UNLEARNT = 1.25
# In metres, and as a probability: a sensor that is this surely this far off is worth a look.
DISPLACED = 0.5
SURE = 0.8


class Tracker:
    def __init__(self, setup: Setup, starts: Array, most_keyframes: int = MAX_KEYFRAMES) -> None:
        """`starts` has a first guess for each tag."""
        self.setup = setup
        self.site = Calibration.stated(setup)
        self.tracks = {tag: Track(setup, x) for tag, x in zip(setup.tags, starts, strict=True)}
        self.keyframes: dict[tuple[int, ...], Keyframe] = {}
        self._rows = {name: row for row, name in enumerate(setup.sensors)}
        self._waiting = defaultdict[str, list[tuple[int, Measurement]]](list)
        self._stepped_at = self._fitted_at = -math.inf
        self._new_cells: set[tuple[int, ...]] = set()
        self._most_keyframes = most_keyframes
        self._moved: set[int] = set()
        self._borrowed = 0  # the keyframes behind a neighbour's calibration that is in use

    def step(self, now: float, news: Iterable[Measurement]) -> None:
        """Each sensor's readings of a tag must come in the order of time."""
        for reading in news:
            row = self._rows.setdefault(reading.sensor, len(self._rows))
            self._waiting[reading.tag].append((row, reading))
        if not self._waiting or now < self._stepped_at + STEP_SECONDS:
            return
        self._stepped_at = now
        for tag, readings in self._waiting.items():
            track = self.tracks.get(tag) or self.follow(tag, self.setup.omega.center)
            track.take(sorted(readings, key=lambda one: one[1]), self.site, now)
            if (frame := track.check(self.site, now)) and self.setup.calibrates:
                self._keep(frame)
        self._waiting.clear()
        soonest, latest = FIT_SECONDS
        renewed = len(self._new_cells) >= NEW_SHARE * len(self.keyframes)
        urgent = renewed and len(self._rows) <= MAX_FITTED_SENSORS  # more would outvote an error
        if self._new_cells and now > self._fitted_at + (soonest if urgent else latest):
            self._fit(now)

    def follow(self, tag: str, start: Array) -> Track:
        self.tracks[tag] = Track(self.setup, start)
        return self.tracks[tag]

    def forget(self, tag: str) -> None:
        del self.tracks[tag]
        self._waiting.pop(tag, None)

    def resume(self, frames: Iterable[Keyframe]) -> None:
        """Begin with the keyframes of an earlier life."""
        for frame in frames:
            self._keep(frame)
        self._fit(0.0)

    def positions(self, time: float) -> Array:
        return self.setup.omega.project(np.array([t.position(time) for t in self.tracks.values()]))

    def borrow(self, site: Calibration) -> None:
        """A node that starts late uses a neighbour's calibration, until it has seen as much."""
        if self._knows_less(frames := int(site.frames.max())) and frames >= self._borrowed:
            self._borrowed = frames
            self._recalibrate(site)

    def sensor(self, name: str, now: float) -> SensorState:
        setup = self.setup
        site = self.site
        row = self._rows[name]
        streams = self._streams(row)
        heard = self._heard(row, now)
        position = shift = None
        if setup.positions is not None:
            position = (setup.positions[site.order[row]] + site.shift[row]).tolist()
            shift = math.dist(position, setup.positions[row])
        sure = site.displaced[row] > SURE and (
            site.frames[row] >= ENOUGH_FRAMES or row in self._moved
        )
        displaced = bool(sure and shift and shift > DISPLACED * setup.length)
        relearning = row in self._moved and site.frames[row] < ENOUGH_FRAMES
        dissent = _dissent(heard, now, proven=True)
        dissents = dissent > SUSPECT_SECONDS and dissent > self._patience()
        wrong = displaced or relearning or dissents
        stuck = 2 * sum(stream.stuck for stream in heard) > len(heard)
        return SensorState(
            offset=site.offset.item(row),
            noise=self._noise(row) or setup.noise or setup.priors.first_noise,
            suspect="stuck" if stuck else "wrong" if wrong else None,
            rate=sum(1 / stream.gap for stream in heard if stream.gap),
            age=max(now - max(stream.heard_at for stream in streams), 0) if streams else None,
            residual=statistics.median(s.agreement.residual for s in heard) if heard else None,
            position=position,
            shift=shift,
            displaced=displaced,
            hears=[
                tag
                for tag, track in self.tracks.items()
                if row in track.streams and now - track.streams[row].heard_at <= 2.0
            ],
        )

    def _patience(self) -> float:
        """Where dissents have often passed by themselves, the next is given longer to."""
        streams = (stream for track in self.tracks.values() for stream in track.streams.values())
        passed = sum(stream.agreement.longest_spell for stream in streams) / len(self.tracks)
        return (SUSPECT_SECONDS + min(passed, 2 * SUSPECT_SECONDS)) * self.site.misfit

    def _streams(self, row: int) -> list[Stream]:
        return [track.streams[row] for track in self.tracks.values() if row in track.streams]

    def _heard(self, row: int, now: float) -> list[Stream]:
        return [stream for stream in self._streams(row) if now - stream.heard_at <= stream.stale]

    def _noise(self, row: int) -> float | None:
        variances = [stream.variance for stream in self._streams(row)]
        return math.sqrt(statistics.median_high(variances)) if variances else None

    def _knows_less(self, frames: int) -> bool:
        return 2 * len(self.keyframes) + 2 < min(frames, 2 * ENOUGH_FRAMES)

    def _keep(self, frame: Keyframe) -> None:
        size = 2 * self.setup.omega.half_widths.mean() / CELLS
        cell = tuple((frame.x // size).astype(int).tolist())
        self.keyframes.pop(cell, None)
        self.keyframes[cell] = frame
        self._new_cells.add(cell)
        if len(self.keyframes) > self._most_keyframes:
            del self.keyframes[next(iter(self.keyframes))]

    def _fit(self, now: float) -> None:
        self._fitted_at = now
        self._new_cells.clear()
        for row in self._rows.values():
            heard = self._heard(row, now)
            if _dissent(heard, now) > MOVED_SECONDS * self.site.misfit and any(
                s.agreement.changed for s in heard
            ):
                # Its old readings go, so that the fit can find its new place.
                if _dissent(heard, now, proven=True):
                    self._moved.add(row)
                for stream in heard:
                    stream.agreement.changed = False
                for frame in self.keyframes.values():
                    frame.sd[frame.readings.rows == row] = math.inf
        frames = [f for f in self.keyframes.values() if np.isfinite(f.sd).any()][-MAX_KEYFRAMES:]
        # The first keyframes were taken before the noise was learnt, and would pass for a misfit.
        noise = np.array([self._noise(row) or 0.0 for row in range(len(self.site.order))])
        for k, frame in enumerate(frames):
            learnt = noise[frame.readings.rows]
            frames[k] = frame._replace(sd=np.where(learnt > UNLEARNT * frame.sd, learnt, frame.sd))
        if frames and not self._knows_less(self._borrowed):
            self._recalibrate(fit_site(self.setup, frames, MAX_FITTED_SENSORS))

    def _recalibrate(self, site: Calibration) -> None:
        for track in self.tracks.values():
            track.recalibrated(self.site, site)
        self.site = site


def _dissent(streams: Iterable[Stream], now: float, proven: bool = False) -> float:
    """For how long a sensor has dissented on most of its tags. One tag may itself be at fault."""
    since = (s.agreement.dissents_since if s.agreement.proven >= proven else None for s in streams)
    return statistics.median_low([0.0 if time is None else now - time for time in since] or [0.0])

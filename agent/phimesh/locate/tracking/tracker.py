"""The estimator that every node runs on all the readings that reach it."""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from phimesh.deploy.estimate import SensorState
from phimesh.engine.core.arrays import Array
from phimesh.locate.tracking.calibration import ENOUGH_FRAMES, Calibration
from phimesh.locate.tracking.checking import Check, check
from phimesh.locate.tracking.filtering import Intake, take
from phimesh.locate.tracking.setup import Measurement, Setup
from phimesh.locate.tracking.site_fit import Keyframe, fit_site
from phimesh.locate.tracking.stream import ReadingStream, as_arrays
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
SOONEST_FIT_SECONDS = 1.0
LATEST_FIT_SECONDS = 10.0
# In the readings' standard deviations. A fit that changes them by less than the first has found
# little, and the next waits twice as long. One that changes them by the second has found a mistake.
SETTLED_SIGMAS = 0.5
UPSET_SIGMAS = 2.0
# That wait has this limit. It ends when a sensor dissents, or when all miss a tag by this many
# times their noise's variance.
SETTLED_FIT_SECONDS = 40.0
STRAINED = 2.0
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
# A sensor hears a tag for this long after a reading.
HEARS_SECONDS = 2.0


class Tracker:
    def __init__(self, setup: Setup, starts: Array, most_keyframes: int = MAX_KEYFRAMES) -> None:
        """`starts` has a first guess for each tag."""
        self.setup = setup
        self.site = Calibration.stated(setup)
        self.tracks = {tag: Track(setup, x) for tag, x in zip(setup.tags, starts, strict=True)}
        self.keyframes: dict[tuple[int, ...], Keyframe] = {}
        self.behind = False
        """Whether the node cannot keep up. Its times are then unsound, so no sensor is judged."""
        self._rows = {name: row for row, name in enumerate(setup.sensors)}
        self._waiting = defaultdict[str, list[tuple[Measurement, int]]](list)
        self._stepped_at = -math.inf
        self._fitted_at = -math.inf
        self._fit_seconds = SOONEST_FIT_SECONDS
        self._cell = 2 * float(setup.omega.half_widths.mean()) / CELLS
        self._new_frames: list[Keyframe] = []
        self._new_cells: set[tuple[int, ...]] = set()
        self._most_keyframes = most_keyframes
        self._moved: set[int] = set()
        self._borrowed = 0  # the keyframes behind a neighbour's calibration that is in use

    def receive(self, news: Iterable[Measurement]) -> None:
        """Each sensor's readings of a tag must come in the order of time."""
        for reading in news:
            row = self._rows.setdefault(reading.sensor, len(self._rows))
            self._waiting[reading.tag].append((reading, row))

    def step(self, now: float, news: Iterable[Measurement] = ()) -> None:
        self.receive(news)
        if self._waiting:
            self.filter_together([(self, now)])
        if self._stepped_at == now:
            self._learn(now)

    @staticmethod
    def filter_together(trackers: Sequence[tuple["Tracker", float]]) -> None:
        """The bulk of `step`, for many trackers of one scenario, each at its own time."""
        heard = [
            (tracker, now, news)
            for tracker, now in trackers
            if tracker._waiting and now >= tracker._stepped_at + STEP_SECONDS
            for news in tracker._hand_out(now)
        ]
        if not heard or not (setup := heard[0][0].setup).positioned:
            return
        if batch := [news for _, _, news in heard if news.readings]:
            take(setup, batch)
        checks = [
            Check(news.track, moment, now, not tracker.behind, tracker._new_frames)
            for tracker, now, news in heard
            if (moment := news.track.next_moment(news.site, now))
        ]
        check(setup, checks)

    def _hand_out(self, now: float) -> list[Intake]:
        """Give each track the readings that have waited for it."""
        self._stepped_at = now
        heard = []
        for tag, readings in self._waiting.items():
            track = self.tracks.get(tag) or self.follow(tag, self.setup.omega.center)
            heard.append(Intake(track, self.site, track.hear(sorted(readings), now)))
        self._waiting.clear()
        return heard

    def _learn(self, now: float) -> None:
        if not (self._new_frames or now > self._fitted_at + self._fit_seconds):
            return
        for frame in self._new_frames:
            self._keep(frame)
        self._new_frames.clear()
        if self._new_cells and self._is_fit_due(now - self._fitted_at):
            self._fit(now)

    def _is_fit_due(self, waited: float) -> bool:
        renewed = len(self._new_cells) >= NEW_SHARE * len(self.keyframes)
        urgent = renewed and len(self._rows) <= MAX_FITTED_SENSORS  # more would outvote an error
        if waited <= (SOONEST_FIT_SECONDS if urgent else LATEST_FIT_SECONDS):
            return False
        return waited > self._fit_seconds or self._is_strained()

    def _is_strained(self) -> bool:
        present = [track for track in self.tracks.values() if not track.lost(self._stepped_at)]
        return any(track.misfit > STRAINED or track.has_dissent for track in present)

    def follow(self, tag: str, start: Array) -> Track:
        self.tracks[tag] = Track(self.setup, start)
        return self.tracks[tag]

    def tags(self) -> list[str]:
        """Also those whose first readings have yet to be filtered."""
        return [*self.tracks, *(tag for tag in self._waiting if tag not in self.tracks)]

    def forget(self, tag: str) -> None:
        self.tracks.pop(tag, None)
        self._waiting.pop(tag, None)

    def resume(self, frames: Iterable[Keyframe]) -> None:
        """Begin with the keyframes of an earlier life."""
        for frame in frames:
            self._keep(frame)
        self._fit(0.0)

    def borrow(self, site: Calibration) -> None:
        """A node that starts late uses a neighbour's calibration, until it has seen as much."""
        if self._knows_less(frames := int(site.frames.max())) and frames >= self._borrowed:
            self._borrowed = frames
            self._recalibrate(site)

    def sensor(self, name: str, now: float) -> SensorState:
        setup = self.setup
        site = self.site
        row = self._rows[name]
        by_tag = {tag: t.streams[row] for tag, t in self.tracks.items() if row in t.streams}
        streams = by_tag.values()
        heard = [stream for stream in streams if now - stream.heard_at <= stream.stale]
        position = None
        shift = None
        if setup.positions is not None:
            described, _, _, *moved = site.table_rows[row]
            places = setup.positions[[int(described), row]].tolist()
            position = [a + b for a, b in zip(places[0], moved, strict=True)]
            shift = math.dist(position, places[1])
        displaced = bool(shift and shift > DISPLACED * setup.length and self._is_displaced(row))
        return SensorState(
            offset=site.offset.item(row),
            noise=_noise(streams) or setup.noise or setup.priors.first_noise,
            suspect=self._suspicion(row, heard, displaced, now),
            rate=sum([1 / stream.gap for stream in heard if stream.gap]),
            age=max(now - max([stream.heard_at for stream in streams]), 0) if streams else None,
            residual=statistics.median([s.agreement.residual for s in heard]) if heard else None,
            position=position,
            shift=shift,
            displaced=displaced,
            hears={
                tag: round(stream.latest.value, 1)
                for tag, stream in by_tag.items()
                if now - stream.heard_at <= HEARS_SECONDS
            },
        )

    def _is_displaced(self, row: int) -> bool:
        well_known = self.site.frames[row] >= ENOUGH_FRAMES or row in self._moved
        return bool(well_known and self.site.displaced[row] > SURE)

    def _suspicion(
        self, row: int, heard: Sequence[ReadingStream], displaced: bool, now: float
    ) -> str | None:
        if 2 * sum([stream.stuck for stream in heard]) > len(heard):
            return "stuck"
        relearning = row in self._moved and self.site.frames[row] < ENOUGH_FRAMES
        dissent = _dissent(heard, now, proven=True)
        if displaced or relearning or (dissent > SUSPECT_SECONDS and dissent > self._patience()):
            return "wrong"
        return None

    def _patience(self) -> float:
        """Where dissents have often passed by themselves, the next is given longer to."""
        streams = (stream for track in self.tracks.values() for stream in track.streams.values())
        passed = sum(stream.agreement.longest_spell for stream in streams) / len(self.tracks)
        return (SUSPECT_SECONDS + min(passed, 2 * SUSPECT_SECONDS)) * self.site.misfit

    def _streams(self, row: int) -> list[ReadingStream]:
        return [track.streams[row] for track in self.tracks.values() if row in track.streams]

    def _knows_less(self, frames: int) -> bool:
        return 2 * len(self.keyframes) + 2 < min(frames, 2 * ENOUGH_FRAMES)

    def _keep(self, frame: Keyframe) -> None:
        cell = tuple([int(coordinate // self._cell) for coordinate in frame.x.tolist()])
        self.keyframes.pop(cell, None)
        self.keyframes[cell] = frame
        self._new_cells.add(cell)
        if len(self.keyframes) > self._most_keyframes:
            del self.keyframes[next(iter(self.keyframes))]

    def _fit(self, now: float) -> None:
        waited = now - self._fitted_at
        self._fitted_at = now
        self._new_cells.clear()
        noise = np.zeros(len(self.site.order))
        for row in self._rows.values():
            if streams := self._streams(row):
                noise[row] = _noise(streams)
                self._forget_if_moved(row, streams, now)
        frames = [f for f in self.keyframes.values() if np.isfinite(f.sd).any()][-MAX_KEYFRAMES:]
        # The first keyframes were taken before the noise was learnt, and would pass for a misfit.
        for k, frame in enumerate(frames):
            learnt = noise[frame.readings.rows]
            frames[k] = frame._replace(sd=np.where(learnt > UNLEARNT * frame.sd, learnt, frame.sd))
        if frames and not self._knows_less(self._borrowed):
            change = self._recalibrate(fit_site(self.setup, frames, MAX_FITTED_SENSORS))
            if change < SETTLED_SIGMAS and len(frames) >= ENOUGH_FRAMES:
                self._fit_seconds = min(2 * waited, SETTLED_FIT_SECONDS)
            else:
                self._fit_seconds = SOONEST_FIT_SECONDS

    def _forget_if_moved(self, row: int, streams: Sequence[ReadingStream], now: float) -> None:
        """A moved sensor's old readings go, so that the fit can find its new place."""
        heard = [stream for stream in streams if now - stream.heard_at <= stream.stale]
        changed = any(stream.agreement.changed for stream in heard)
        if not changed or _dissent(heard, now) <= MOVED_SECONDS * self.site.misfit:
            return
        if _dissent(heard, now, proven=True):
            self._moved.add(row)
        for stream in heard:
            stream.agreement.changed = False
        for frame in self.keyframes.values():
            frame.sd[frame.readings.rows == row] = math.inf

    def _recalibrate(self, site: Calibration) -> float:
        """Gives the most by which that changes a reading, in its standard deviations."""
        before = self.site
        self.site = site
        tracks = [track for track in self.tracks.values() if track.streams]
        if not tracks:
            return math.inf
        streams = [stream for track in tracks for stream in track.streams.values()]
        counts = [len(track.streams) for track in tracks]
        readings = as_arrays(self.setup, streams, [stream.latest for stream in streams])
        places = self.setup.omega.project(np.array([track.motion.x for track in tracks]))
        x = places.repeat(counts, axis=0)
        change = site.fit(self.setup, readings, x).residual
        change -= before.fit(self.setup, readings, x).residual
        sd = np.sqrt([stream.variance * site.misfit for stream in streams])
        sigmas = np.nan_to_num(abs(change) / sd)
        worst = np.maximum.reduceat(sigmas, np.cumsum([0, *counts[:-1]]))
        for k in np.flatnonzero(worst > UPSET_SIGMAS).tolist():
            tracks[k].start_over()
        return float(worst.max())


def _noise(streams: Iterable[ReadingStream]) -> float:
    """One sensor's, from its streams. It is 0 if there are none."""
    variances = sorted([stream.variance for stream in streams])
    return math.sqrt(variances[len(variances) // 2]) if variances else 0.0


def _dissent(streams: Sequence[ReadingStream], now: float, proven: bool = False) -> float:
    """For how long a sensor has dissented on most of its tags. One tag may itself be at fault."""
    seconds = [
        now - own.dissents_since
        for stream in streams
        if (own := stream.agreement).dissents_since is not None and (own.proven or not proven)
    ]
    if not seconds:
        return 0.0
    return statistics.median_low(seconds + [0.0] * (len(streams) - len(seconds)))

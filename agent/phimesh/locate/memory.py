"""What one node's tracker has learnt, in a form that outlives it.

It holds the evidence and not the conclusions, by the sensors' names. So it is fitted again to
whatever the scenario then says. Times are in seconds from the moment that it stands for.
"""

import math
from collections.abc import Collection, Sequence
from typing import Self

import numpy as np
from pydantic import BaseModel, ConfigDict

from phimesh.deploy.estimate import Estimate
from phimesh.engine.field_types import NonNegative, Number, Positive
from phimesh.locate.rooms.on_plan import MAX_STAYS
from phimesh.locate.rooms.rooms import Rooms
from phimesh.locate.rooms.stays import Stay
from phimesh.locate.tracking.calibration import ReadingArrays
from phimesh.locate.tracking.register import HeardSpan, Register
from phimesh.locate.tracking.site_fit import Keyframe
from phimesh.locate.tracking.tracker import Tracker


class _Part(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)


class _Frame(_Part):
    x: list[Number]
    anchor: list[Number] | None
    readings: dict[str, tuple[Number, Positive, list[Number] | None]]
    """Each sensor's value, noise and tangent."""


class _Stay(_Part):
    tag: str
    readings: dict[str, tuple[Number, NonNegative, NonNegative]]


class _Tag(_Part):
    first: Number
    last: Number
    """When it was heard."""
    x: list[Number]
    zone: str | None
    since: Number
    taught: bool = False
    """Whether only a lesson names that zone."""


class Memory(_Part):
    frames: list[_Frame] = []
    stays: list[_Stay] = []
    tags: dict[str, _Tag] = {}

    def later(self, seconds: float, sensors: Collection[str]) -> Self:
        """As seen so much later, when only these sensors are still as they were."""
        memory = self.model_copy(deep=True)
        for frame in memory.frames:
            frame.readings = {name: r for name, r in frame.readings.items() if name in sensors}
        for stay in memory.stays:
            stay.readings = {name: r for name, r in stay.readings.items() if name in sensors}
        for tag in memory.tags.values():
            tag.first -= seconds
            tag.last -= seconds
            tag.since -= seconds
        return memory


def remember(
    estimates: Sequence[Estimate], tracker: Tracker, register: Register, rooms: Rooms | None
) -> Memory:
    names = tracker.setup.sensors
    memory = Memory()
    for (rows, values, tangents), sd, x, anchor in tracker.keyframes.values():
        planes = [None] * len(rows) if tangents is None else tangents.tolist()
        readings = {
            names[row]: (value, noise, plane if plane and math.isfinite(sum(plane)) else None)
            for row, value, noise, plane in zip(
                rows.tolist(), values.tolist(), sd.tolist(), planes, strict=True
            )
            if row < len(names) and math.isfinite(noise)
        }
        about = None if anchor is None else anchor.tolist()
        memory.frames.append(_Frame.model_construct(x=x.tolist(), anchor=about, readings=readings))
    if rooms and rooms.signal and rooms.signal.on_plan:
        for (tag, _), stay in rooms.signal.on_plan.stays().items():
            levels = dict(zip(names, map(tuple, np.transpose(stay).round(2).tolist()), strict=True))
            memory.stays.append(_Stay(tag=tag, readings=levels))
    for one in estimates:
        tag = one.tag or ""
        now = one.time
        if not one.tentative and math.isfinite(heard_at := tracker.tracks[tag].heard_at):
            first = register.tags[tag].first if tag in register.tags else heard_at
            since = now if one.zone_since is None else one.zone_since
            memory.tags[tag] = _Tag(
                first=first - now,
                last=heard_at - now,
                x=one.x.tolist(),
                zone=one.zone,
                since=since - now,
                taught=bool(rooms and one.zone and one.zone not in rooms.layout.names),
            )
    return memory


def recall(memory: Memory, tracker: Tracker, register: Register, rooms: Rooms | None) -> None:
    """Into parts that are new. What no longer suits the scenario is left out."""
    setup = tracker.setup
    frames = (_keyframe(frame, setup.sensors, setup.dimension) for frame in memory.frames)
    tracker.resume(filter(None, frames) if setup.calibrates else ())
    for tag, own in memory.tags.items():
        # A home keeps its people when it gains or loses its coordinates.
        placed = setup.positioned and len(own.x) == setup.dimension
        fits = placed or not (setup.positioned and own.x)
        if fits and (tag in setup.tags or register.resume(tag, HeardSpan(own.first, own.last))):
            x = setup.omega.project(np.array(own.x)) if placed else setup.omega.center
            tracker.follow(tag, x).heard_at = own.last
            if rooms:
                rooms.resume(tag, x, own.zone, own.since, own.taught)
    if rooms and rooms.signal and rooms.signal.on_plan:
        stays = [(stay.tag, _stay(stay, setup.sensors)) for stay in memory.stays[-MAX_STAYS:]]
        rooms.signal.on_plan.resume(stays)


def _stay(saved: _Stay, sensors: Sequence[str]) -> Stay:
    return Stay(*np.transpose([saved.readings.get(name, (0, 0, 0)) for name in sensors]))


def _keyframe(frame: _Frame, sensors: Sequence[str], m: int) -> Keyframe | None:
    kept = [(sensors.index(name), *r) for name, r in frame.readings.items() if name in sensors]
    if len(kept) <= m or {len(frame.x), len(frame.anchor or frame.x)} != {m}:
        return None
    rows, values, sd, planes = zip(*kept, strict=True)
    tangents = np.array([p if p and len(p) == m + 1 else [math.nan] * (m + 1) for p in planes])
    readings = ReadingArrays(np.array(rows), np.array(values), tangents if any(planes) else None)
    anchor = np.array(frame.anchor) if frame.anchor else None
    return Keyframe(readings, np.array(sd), np.array(frame.x), anchor)

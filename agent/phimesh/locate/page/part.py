"""The fields of the live page's state that are about tags and sensors."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from phimesh.deploy.estimate import Estimate, SensorState
from phimesh.deploy.observe.watched import Watched
from phimesh.deploy.page.seam import PagePart
from phimesh.deploy.page.settings import PageSettings
from phimesh.deploy.page.snapshots import numbers, tag_fields
from phimesh.lab.results.scoring import known
from phimesh.locate.estimate import BEHIND_CURE, DOUBTS
from phimesh.locate.observe.failure import CURE, FAILURES
from phimesh.locate.observe.observer import SiteObserver
from phimesh.locate.observe.overview import Overview
from phimesh.locate.page.lessons import LESSONS, lesson_fields
from phimesh.locate.page.map import ground, marks
from phimesh.locate.scenario import (
    can_be_taught,
    has_position,
    has_rooms,
    layout_of,
    plan_of,
    room_names,
)
from phimesh.locate.sensors.problem import discover_of

MAX_LISTED_TAGS = 256
# The history holds minutes of each of these, in the server and in every browser.
MAX_TRAILS = 64
# What the page's buttons add to a sensor's readings, and its unit.
FAULT_SIZES = {"ranges": (2, "m"), "rssi": (10, "dB")}


class SitePart(PagePart):
    name = "locate"
    static = Path(__file__).parent / "static"

    def __init__(self, watched: Watched, settings: PageSettings) -> None:
        scenario = watched.record.scenario
        problem = scenario.problem
        self._watched = watched
        self._record = watched.record
        self._observer = watched.observer(SiteObserver)
        """There is none if only `--web-plan` has asked for a map."""
        self._site = Overview()
        self._discovers = bool(discover_of(problem))
        self._names = (problem.tags or (() if self._discovers else ("",)))[:MAX_LISTED_TAGS]
        self._axes = 0
        if has_position(scenario):
            self._axes = len(problem.position) // (len(problem.tags) or 1)
        self._coordinates = list(problem.position)[: self._axes * len(self._names)]
        self._can_be_mapped = scenario.coordinates in (2, 3)
        self._always_mapped = bool(settings.plan or plan_of(scenario))
        self._ground = ground(scenario, settings.plan)
        self._joined: dict[str, Sequence[float]] = {}
        layout = layout_of(scenario)
        self._rooms_of = layout.receivers if layout else {}
        self.orders = {"lessons": LESSONS} if can_be_taught(scenario) else {}
        self._fixed = {
            "doubts": DOUBTS,
            "cures": {"behind": BEHIND_CURE, "sensor": CURE},
            "home": can_be_taught(scenario),
            "rooms": room_names(scenario) if has_rooms(scenario) else None,
            "fault_size": FAULT_SIZES.get(scenario.spec.problem.kind, (1, "")),
        }

    @property
    def _is_mapped(self) -> bool:
        return self._can_be_mapped and (self._always_mapped or bool(self._site.places))

    def fields(self) -> dict[str, Any]:
        if self._observer is not None:
            self._site = self._observer.overview
        site = self._site
        fields = {
            **self._fixed,
            "tags": self._tags(),
            "suspects": sorted(name for name, suspect in site.suspects.items() if suspect),
            "behind": [name for name, behind in site.behind.items() if behind],
            "sensors": {name: self._sensor(name, own) for name, own in site.sensors.items()},
            "sensors_down": {name: FAILURES[why] for name, why in site.failures.items() if why},
            "lessons": [lesson_fields(lesson) for lesson in site.lessons],
            "unlisted": site.unlisted,
        }
        if self._is_mapped:
            fields["map"] = self._ground | marks({**self._places_of_joiners(), **site.places})
            fields["coordinates"] = [f"x{k + 1}" for k in self._trailed(self._coordinates)]
        return fields

    def sample(self) -> dict[str, Any]:
        sample: dict[str, Any] = {}
        if self._is_mapped:
            x, truth = self._listed()
            sample = {"x": self._trailed(x), "truth": self._trailed(truth)}
        if found := [(tag, own) for tag, own in self._discovered().items() if not own.tentative]:
            sample["tags"] = {tag: own.x.round(2).tolist() for tag, own in found[:MAX_TRAILS]}
        if math.isfinite(self._site.disagreement):
            sample["consensus"] = self._site.disagreement
        return sample

    def _trailed(self, coordinates: list[Any]) -> list[Any]:
        return coordinates[: self._axes * MAX_TRAILS]

    def _listed(self) -> tuple[list[float | None], list[float | None]]:
        """The median of the nodes' x, and the truth."""
        scorer = self._record.scorer
        x = scorer.x[np.isfinite(scorer.phi)][:, self._coordinates]
        truth = numbers(scorer.latest[f"target{k + 1}"] for k in self._coordinates)
        return numbers(np.median(x, axis=0)) if x.size else [None] * len(truth), truth

    def _places_of_joiners(self) -> dict[str, Sequence[float]]:
        """A node that has joined tells where it stands in its status."""
        for name, status in self._watched.statuses().items():
            if name in self._record.nodes and status.position:
                self._joined[name] = status.position[:2]
        return self._joined

    def _tags(self) -> list[dict[str, Any]]:
        if not self._record.scorer.rounds:
            return []
        x, truth = self._listed()
        tags = []
        for k, name in enumerate(self._names):
            own = slice(k * self._axes, (k + 1) * self._axes)
            tags.append(tag_fields(name, x[own], truth[own]) | _trust(self._site.tracks.get(name)))
        for name, track in self._discovered().items():
            tag = tag_fields(name, track.x.tolist(), [None] * self._axes)
            tags.append(tag | _trust(track) | {"discovered": True})
        return tags

    def _discovered(self) -> dict[str, Estimate]:
        if not self._discovers:
            return {}
        listed = set(self._record.scenario.problem.tags)
        return {tag: own for tag, own in self._site.tracks.items() if tag not in listed}

    def _sensor(self, name: str, own: SensorState) -> dict[str, Any]:
        return own._asdict() | {
            "complaint": own.complaint() if own.suspect else None,
            "hears": sorted(own.hears or ()),
            "zone": self._rooms_of.get(name),
        }


def _trust(track: Estimate | None) -> dict[str, Any]:
    if track is None or track.sd is None:
        return {}
    trust = {"sd": numbers(track.sd), "lost": track.lost, "doubt": track.doubt, "away": track.away}
    if track.place is None:
        return trust
    seconds = known(track.time - track.place.zone_since)
    return trust | track.place._asdict() | {"zone_seconds": seconds}

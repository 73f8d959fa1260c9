"""The fields of the live page's state that are about tags and sensors."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from phimesh.deploy.estimate import Estimate, SensorState
from phimesh.deploy.observe.watched import Watched
from phimesh.deploy.page.seam import PagePart
from phimesh.deploy.page.settings import PageSettings
from phimesh.deploy.page.snapshots import numbers, tag_fields
from phimesh.lab.results.scoring import known
from phimesh.locate.estimate import DOUBTS
from phimesh.locate.observe.tracks import suspects, tracks
from phimesh.locate.rooms.plan import Zone
from phimesh.locate.scenario import plan_of
from phimesh.locate.sensors.problem import discover_of

MAX_MAPPED_TAGS = 256


class SitePart(PagePart):
    name = "locate"
    static = Path(__file__).parent / "static"

    def __init__(self, watched: Watched, settings: PageSettings) -> None:
        self._watched = watched
        self._record = watched.record
        self._scenario = watched.record.scenario
        self._map = self._map_layout(settings)
        problem = self._scenario.problem
        self._axes = len(problem.position) // (len(problem.tags) or 1)
        self._coordinates = list(problem.position)[: self._axes * MAX_MAPPED_TAGS]
        self._joined: dict[str, list[float]] = {}
        self._judged: Mapping[str, Estimate] = {}

    def _map_layout(self, settings: PageSettings) -> dict[str, Any] | None:
        scenario = self._scenario
        sensors = self._record.sensing.layout()["sensors"]
        plan = plan_of(scenario)
        if scenario.coordinates not in (2, 3) or not (sensors or settings.plan or plan):
            return None
        edges = np.concatenate([corner[:2] for corner in scenario.omega.bounds])
        bounds = edges.tolist() if np.isfinite(edges).all() else None
        return {
            "sensors": {name: place[:2] for name, place in sensors.items() if len(place) > 1},
            "heights": {name: place[2] for name, place in sensors.items() if len(place) > 2},
            "bounds": bounds,
            "plan": settings.plan and (settings.plan.extent or bounds),
            "zones": [_zone(zone) for zone in plan.zones] if plan else [],
        }

    def fields(self) -> dict[str, Any]:
        up = self._watched.up()
        self._judged = tracks(self._record, up)
        fields = {
            "doubts": DOUBTS,
            "tags": self._tags(),
            "suspects": suspects(self._record, up),
            "sensors": {name: _sensor(own) for name, own in self._record.sensing.sensors().items()},
        }
        if self._map:
            fields["map"] = self._map | {"sensors": self._places(self._map["sensors"], up)}
            fields["coordinates"] = [f"x{k + 1}" for k in self._coordinates]
        return fields

    def sample(self) -> dict[str, Any]:
        sample: dict[str, Any] = {}
        if self._map:
            sample["x"], sample["truth"] = self._listed()
        if found := self._discovered():
            sample["tags"] = {
                tag: own.x.round(2).tolist() for tag, own in found.items() if not own.tentative
            }
        return sample

    def _listed(self) -> tuple[list[float | None], list[float | None]]:
        scorer = self._record.scorer
        x = scorer.x[np.isfinite(scorer.phi)][:, self._coordinates]
        truth = (scorer.latest[f"target{k + 1}"] for k in self._coordinates)
        return numbers(np.median(x, axis=0)), numbers(truth)

    def _places(self, named: dict[str, list[float]], up: dict[str, bool]) -> dict[str, list[float]]:
        """A node that has joined tells where it stands in its status."""
        for name, status in self._watched.statuses().items():
            if name in up and status.position and len(status.position) > 1:
                self._joined[name] = status.position[:2]
        sensors = self._record.sensing.sensors().items()
        learnt = {name: own.position[:2] for name, own in sensors if own.position}
        return self._joined | named | learnt

    def _tags(self) -> list[dict[str, Any]]:
        if not self._record.scorer.rounds:
            return []
        x, truth = self._listed()
        problem = self._scenario.problem
        names = problem.tags or (() if discover_of(problem) else ("",))
        tags = []
        for k, name in enumerate(names[:MAX_MAPPED_TAGS]):
            own = slice(k * self._axes, (k + 1) * self._axes)
            tags.append(_tag(name, x[own], truth[own], self._judged.get(name)))
        for name, track in self._discovered().items():
            found = _tag(name, track.x.tolist(), [None] * self._axes, track)
            tags.append(found | {"discovered": True})
        return tags

    def _discovered(self) -> dict[str, Estimate]:
        problem = self._scenario.problem
        if not discover_of(problem):
            return {}
        return {tag: own for tag, own in self._judged.items() if tag not in problem.tags}


def _sensor(own: SensorState) -> dict[str, Any]:
    return own._asdict() | {"complaint": own.complaint() if own.suspect else None}


def _zone(zone: Zone) -> dict[str, Any]:
    return {
        "name": zone.name,
        "polygon": zone.polygon.tolist(),
        "floor": zone.floor,
        "heights": numbers(zone.heights),
    }


def _tag(name: str, x: list[Any], truth: list[Any], track: Estimate | None) -> dict[str, Any]:
    tag = tag_fields(name, x, truth)
    if track is None or track.sd is None:
        return tag
    tag |= {"sd": numbers(track.sd), "lost": track.lost, "doubt": track.doubt, "away": track.away}
    if track.place:
        tag |= track.place._asdict() | {"zone_seconds": known(track.time - track.place.zone_since)}
    return tag

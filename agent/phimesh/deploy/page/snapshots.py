"""What the page shows, as plain data. docs/live-page.md describes the fields."""

import json
import math
import secrets
import time
from collections import deque
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from phimesh.deploy.estimate import Estimate, SensorState
from phimesh.deploy.observe.links import LinkHealth
from phimesh.deploy.observe.watched import Watched
from phimesh.deploy.page.settings import PageSettings
from phimesh.engine.core.network import MovingNetwork
from phimesh.lab.results.scoring import known
from phimesh.locate.estimate import DOUBTS
from phimesh.locate.observe.tracks import suspects, tracks
from phimesh.locate.rooms.plan import Zone
from phimesh.locate.scenario import plan_of
from phimesh.locate.sensors.problem import discover_of

SNAPSHOT_SECONDS = 0.2
HISTORY_SECONDS = 180.0
MAX_SAMPLES = 1000
MAX_CHARTED_COORDINATES = 4
MAX_MAPPED_TAGS = 32
MAX_FAULTS = 100


def _numbers(values: Iterable[float]) -> list[float | None]:
    return [known(value) for value in values]


class Snapshots:
    """`take` runs on the record's thread and `as_json` on the server's.

    They share only `_latest`, which is replaced whole and never changed.
    """

    def __init__(self, watched: Watched, settings: PageSettings) -> None:
        self._watched = watched
        self._record = watched.record
        self._links = LinkHealth(watched)
        scenario = watched.record.scenario
        self._map = self._map_layout(settings)
        position = list(scenario.problem.position)
        self._axes = len(position) // (len(scenario.problem.tags) or 1)
        most = self._axes * MAX_MAPPED_TAGS if self._map else MAX_CHARTED_COORDINATES
        self._coordinates = position[:most]
        self._fixed = {
            "name": scenario.spec.name,
            "rounds": scenario.rounds,
            "rate_hz": scenario.spec.rate_hz,
            "needs_token": settings.token is not None,
            "grafana": settings.grafana_url,
            "doubts": DOUBTS,
            "coordinates": [f"x{k + 1}" for k in self._coordinates],
        }
        self._history: deque[tuple[float, dict[str, Any]]] = deque(maxlen=MAX_SAMPLES)
        self._joined: dict[str, list[float]] = {}
        self._box = np.empty((0, 2))
        self._epoch = secrets.token_hex(4)
        self._samples = self._rounds = 0
        self._taken_at = -math.inf
        self._latest: tuple[dict[str, Any], list[dict[str, Any]]]
        self.take()

    def _map_layout(self, settings: PageSettings) -> dict[str, Any] | None:
        scenario = self._record.scenario
        sensors = self._record.sensing.layout()["sensors"]
        if scenario.coordinates not in (2, 3) or not (
            sensors or settings.plan or plan_of(scenario)
        ):
            return None
        edges = np.concatenate([corner[:2] for corner in scenario.omega.bounds])
        bounds = edges.tolist() if np.isfinite(edges).all() else None
        return {
            "sensors": {name: place[:2] for name, place in sensors.items() if len(place) > 1},
            "heights": {name: place[2] for name, place in sensors.items() if len(place) > 2},
            "bounds": bounds,
            "plan": settings.plan and (settings.plan.extent or bounds),
            "zones": [_zone(zone) for zone in plan.zones] if (plan := plan_of(scenario)) else [],
        }

    def as_json(self, since: int | None) -> bytes:
        """The state, and if asked the samples whose numbers are above `since`."""
        state, samples = self._latest
        if since is not None:
            state = state | {"history": [sample for sample in samples if sample["n"] > since]}
        return json.dumps(state, separators=(",", ":"), allow_nan=False).encode()

    def take(self) -> None:
        if (now := time.monotonic()) - self._taken_at < SNAPSHOT_SECONDS:
            return
        self._taken_at = now
        scenario = self._record.scenario
        scorer = self._record.scorer
        up = self._watched.up()
        if scorer.rounds < self._rounds:  # the network has started again
            self._epoch = secrets.token_hex(4)
            self._history.clear()
        judged = tracks(self._record, up)
        if scorer.rounds not in (0, self._rounds):
            self._history.append((now, self._sample(judged)))
            while now - self._history[0][0] > HISTORY_SECONDS:
                self._history.popleft()
        self._rounds = scorer.rounds
        state = {
            **self._fixed,
            "epoch": self._epoch,
            "oldest": self._samples - len(self._history) + 1,
            "round": scorer.rounds,
            "time": scorer.rounds / scenario.spec.rate_hz,
            "control": any(status.control for status in self._watched.statuses().values()),
            "map": self._map and self._map | {"sensors": self._sensors(self._map["sensors"], up)},
            "nodes": self._nodes(up),
            "places": self._places(),
            "tags": self._tags(judged),
            "suspects": suspects(self._record, up),
            "sensors": {name: _sensor(own) for name, own in self._record.sensing.sensors().items()},
            "faults": self._faults(),
        }
        self._latest = state, [sample for _, sample in self._history]

    def _sensors(
        self, named: dict[str, list[float]], up: dict[str, bool]
    ) -> dict[str, list[float]]:
        """A node that has joined tells where it stands in its status."""
        for name, status in self._watched.statuses().items():
            if name in up and status.position and len(status.position) > 1:
                self._joined[name] = status.position[:2]
        learnt = self._record.sensing.sensors().items()
        return (
            self._joined | named | {name: own.position[:2] for name, own in learnt if own.position}
        )

    def _places(self) -> list[list[float]] | None:
        """Where nodes that move are, within the box around all that has been seen of them."""
        network = self._record.scenario.network
        if not (isinstance(network, MovingNetwork) and network.positions):
            return None
        places = network.positions(max(self._record.scorer.rounds - 1, 0))
        places = np.pad(places, ((0, 0), (0, 1)))[:, :2]
        box = np.vstack([self._box, places])
        self._box = low, high = np.array([box.min(axis=0), box.max(axis=0)])
        return list(
            (0.5 + (places - (low + high) / 2) / ((high - low).max() or 1)).round(4).tolist()
        )

    def _nodes(self, up: dict[str, bool]) -> dict[str, dict[str, Any]]:
        scorer = self._record.scorer
        links = self._links.into_each(up)
        nodes = {}
        for row, (name, running) in enumerate(up.items()):
            i = row if running else None
            nodes[name] = {
                "up": running,
                "phi": None if i is None else known(scorer.phi[i]),
                "error": None if i is None else known(scorer.error[i]),
                "x": None if i is None else _numbers(scorer.x[i, self._coordinates[:3]]),
                **links[name],
            }
        return nodes

    def _tags(self, judged: Mapping[str, Estimate]) -> list[dict[str, Any]]:
        if not self._history:
            return []
        sample = self._history[-1][1]
        problem = self._record.scenario.problem
        names = problem.tags or [""] * (not discover_of(problem))
        tags = []
        for k, name in enumerate(names[:MAX_MAPPED_TAGS]):
            own = slice(k * self._axes, (k + 1) * self._axes)
            tags.append(_tag(name, sample["x"][own], sample["truth"][own], judged.get(name)))
        for name, track in self._discovered(judged).items():
            tags.append(
                _tag(name, track.x.tolist(), [None] * self._axes, track) | {"discovered": True}
            )
        return tags

    def _discovered(self, judged: Mapping[str, Estimate]) -> dict[str, Estimate]:
        problem = self._record.scenario.problem
        return {
            tag: judged[tag] for tag in judged if discover_of(problem) and tag not in problem.tags
        }

    def _sample(self, judged: Mapping[str, Estimate]) -> dict[str, Any]:
        scorer = self._record.scorer
        latest = self._record.scorer.latest
        x = scorer.x[np.isfinite(scorer.phi)][:, self._coordinates]
        self._samples += 1
        sample: dict[str, Any] = {
            "n": self._samples,
            "time": latest["time"],
            "live": latest["live_nodes"],
            "phi": known(latest["total_phi"]),
            "consensus": known(latest["consensus_error"]),
            "regret": known(latest["worst_average_regret"]),
            "error": known(latest["worst_error"]),
            "x": _numbers(np.median(x, axis=0)),
            "truth": _numbers(latest[f"target{k + 1}"] for k in self._coordinates),
        }
        if found := self._discovered(judged):
            sample["tags"] = {
                tag: own.x.round(2).tolist() for tag, own in found.items() if not own.tentative
            }
        if self._map is None:
            sample |= {"low": _numbers(x.min(axis=0)), "high": _numbers(x.max(axis=0))}
        return sample

    def _faults(self) -> list[dict[str, Any]]:
        """Those that have begun, and either are active or fall within the history."""
        record = self._record
        rate_hz = self._record.scenario.spec.rate_hz
        oldest = self._history[0][1]["time"] * rate_hz if self._history else 0
        faults: list[dict[str, Any]] = []
        for key, span in record.spans.items():
            injected = key[0].isalpha()
            stop = math.inf if span.stop is None else span.stop
            if (injected or span.start < record.scorer.rounds) and stop >= oldest:
                faults.append(
                    {
                        "id": key,
                        "description": span.description[:200],
                        "injected": injected,
                        "observed": span.observed,
                        "active": stop == math.inf if injected else record.scorer.rounds <= stop,
                        "start": span.start / rate_hz,
                        "stop": known(stop / rate_hz),
                    }
                )
        return sorted(faults, key=lambda fault: fault["active"])[-MAX_FAULTS:]


def _sensor(own: SensorState) -> dict[str, Any]:
    return own._asdict() | {"complaint": own.complaint() if own.suspect else None}


def _zone(zone: Zone) -> dict[str, Any]:
    return {
        "name": zone.name,
        "polygon": zone.polygon.tolist(),
        "floor": zone.floor,
        "heights": _numbers(zone.heights),
    }


def _tag(name: str, x: list[float], truth: list[Any], track: Estimate | None) -> dict[str, Any]:
    tag: dict[str, Any] = {"name": name, "x": x, "truth": truth}
    if track is None or track.sd is None:
        return tag | {"sd": None, "lost": False, "doubt": [], "away": False}
    tag |= {"sd": _numbers(track.sd), "lost": track.lost, "doubt": track.doubt, "away": track.away}
    if track.place:
        tag |= track.place._asdict() | {"zone_seconds": known(track.time - track.place.zone_since)}
    return tag

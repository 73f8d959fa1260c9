"""What `monitor`, `run` and `serve` hear of sensors and tags."""

import math
import time
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from prometheus_client.core import Metric

from phimesh.deploy.estimate import SensorState
from phimesh.deploy.observe.seam import Observer, Post
from phimesh.deploy.observe.watched import Watched
from phimesh.engine.core.arrays import Array
from phimesh.engine.core.decision import SETTLING_SECONDS
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.lab.results.record import Record
from phimesh.locate.observe import site_metrics, tracks
from phimesh.locate.observe.estimates import HeardEstimates
from phimesh.locate.observe.failure import Failure
from phimesh.locate.observe.health import SensorHealth
from phimesh.locate.observe.home import HomeNews
from phimesh.locate.observe.overview import Overview, places_of
from phimesh.locate.observe.readings import HeardReadings
from phimesh.locate.observe.recording import Recording
from phimesh.locate.results.sensing import sensing_of
from phimesh.locate.scenario import has_position
from phimesh.locate.sensors.problem import discover_of

# The overview is renewed this often while a browser shows it, and while none does.
ON_SCREEN_SECONDS = 0.2
OFF_SCREEN_SECONDS = 0.95
# It may take this share of the time at most, as it shares a core with the nodes of `serve`.
MAX_BUSY_SHARE = 0.05


class SiteObserver(Observer):
    records = True

    def __init__(self, scenario: BuiltScenario, post: Post) -> None:
        self.overview = Overview()
        self._scenario = scenario
        self._discovers = bool(discover_of(scenario.problem))
        self._beside_nodes = post.beside_nodes
        self._recording = Recording(scenario, post.record_to, post.folder, post.force)
        self._health = SensorHealth(scenario)
        self._home = HomeNews(scenario)
        self._renewed_at = -math.inf
        self._renewal_took = 0.0

    def begin(self, record: Record) -> None:
        self._record = record
        self._sensing = sensing_of(record)
        self._stated_places = self._sensing.layout().get("sensors", {})
        self._estimates = HeardEstimates(self._sensing, only_latest=self._beside_nodes)
        self._recording.begin(record.folder)
        wanted = self._recording.is_open or not self._beside_nodes
        nodes = self._scenario.problem.devices if wanted else ()
        self._decisions: dict[str, Array] = {}
        self._first_scored_at = math.inf
        self._readings = HeardReadings(
            self._scenario, nodes, self._recording.add, self._decisions.get
        )
        self.topics = [*self._readings.topics, *self._health.statuses.topics, *self._home.topics]

    def hear(self, topic: str, payload: bytes, retained: bool) -> None:
        self._home.hear(topic, payload)
        if not self._health.statuses.hear(topic, payload):
            self._readings.take(topic, payload, retained)

    def listened(self, connected: bool) -> None:
        self._recording.flush()
        self._home.renew()
        if not connected:
            self._health.statuses.forget()
        elif not self._beside_nodes:
            self._readings.check(time.monotonic())

    def hear_estimate(self, node: str, payload: bytes) -> None:
        if self._scenario.estimate_stride:
            self._estimates.hear(node, payload)

    def update(self, watched: Watched) -> None:
        now = time.monotonic()
        if not self._beside_nodes:
            self._note_decisions(now)
        pause = OFF_SCREEN_SECONDS
        if watched.on_screen:
            pause = min(max(ON_SCREEN_SECONDS, self._renewal_took / MAX_BUSY_SHARE), pause)
        if now - self._renewed_at >= pause:
            began = time.thread_time()
            self._estimates.catch_up()
            self.overview = self._survey(now, watched.up())
            self._renewed_at = now
            self._renewal_took = time.thread_time() - began

    def _note_decisions(self, now: float) -> None:
        """Readings are compared with them, once they have settled."""
        scorer = self._record.scorer
        if scorer.rounds:
            self._first_scored_at = min(self._first_scored_at, now)
        if now - self._first_scored_at > SETTLING_SECONDS:
            for node, x, phi in zip(self._record.nodes, scorer.x, scorer.phi, strict=True):
                if math.isfinite(phi):
                    self._decisions[node] = x.copy()

    def _survey(self, now: float, up: Mapping[str, bool]) -> Overview:
        estimates = {node: own for node, own in self._sensing.estimates.items() if up.get(node)}
        views = tracks.views_of(estimates.values(), self._scenario.problem.tags)
        agreed = tracks.agreed(views)
        sensors = self._sensing.sensors()
        places = places_of(self._stated_places, sensors)
        behind = {node: "behind" in own.doubt for node, own in estimates.items()}
        # A node that is behind drops readings, which is no fault of its sensor.
        judged = {name: own for name, own in sensors.items() if not behind.get(name, True)}
        self._health.look(now, judged, places, agreed)
        return Overview(
            tracks=agreed,
            disagreement=self._disagreement(views),
            sensors=sensors,
            places=places,
            suspects={node: bool(own.suspect) for node, own in estimates.items()},
            behind=behind,
            failures=self._failures(sensors, up),
            lessons=self._home.lessons,
            unlisted=self._home.unlisted,
        )

    def _disagreement(self, views: tracks.Views) -> float:
        if not (self._discovers and has_position(self._scenario)):
            return math.nan
        of_listed = self._record.scorer.latest["consensus_error"] if views else math.nan
        return float(np.fmax(of_listed, tracks.disagreement(views)))

    def _failures(
        self, sensors: Mapping[str, SensorState], up: Mapping[str, bool]
    ) -> dict[str, Failure | None]:
        """Of a sensor whose node is down, only its own status tells anything."""
        found = self._health.failures()
        return {
            name: found.get(name)
            for name in {**self._scenario.problem.devices, **sensors}
            if up.get(name) or found.get(name) is Failure.OFFLINE
        }

    def metrics(self, watched: Watched) -> Iterator[Metric]:
        overview = self.overview
        yield from site_metrics.of_sensors(overview)
        yield from site_metrics.of_tags(overview, self._discovers)

    def tallies(self) -> dict[str, dict[str, Any]]:
        tallies = self._readings.tallies()
        for node, offset in self._estimates.offsets.items():
            tallies.setdefault(node, {})["offset"] = offset
        return tallies

    def close(self) -> None:
        self._recording.close()

    def last_words(self) -> list[str]:
        return [] if self._recording.path is None else [self._recording.in_words()]

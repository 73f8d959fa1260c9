"""What `monitor`, `run` and `serve` hear of sensors and tags."""

import json
import math
import time
from collections.abc import Iterator
from typing import Any

from prometheus_client.core import Metric

from phimesh.deploy.observe.seam import Observer, Post
from phimesh.deploy.observe.watched import Watched
from phimesh.engine.core.arrays import Array
from phimesh.engine.core.decision import SETTLING_SECONDS
from phimesh.engine.core.messages import Refused
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.engine.wire.status import MAX_JSON_BYTES
from phimesh.lab.results.record import Record
from phimesh.locate.observe.readings import HeardReadings
from phimesh.locate.observe.recording import Recording
from phimesh.locate.observe.site_metrics import of_network


class SiteObserver(Observer):
    records = True

    def __init__(self, scenario: BuiltScenario, post: Post) -> None:
        self._scenario = scenario
        self._post = post
        self._recording = Recording(scenario, post.record_to, post.folder, post.force)

    def begin(self, record: Record) -> None:
        self._record = record
        self._recording.begin(record.folder)
        wanted = self._recording.is_open or not self._post.beside_nodes
        nodes = self._scenario.problem.devices if wanted else ()
        self._readings = HeardReadings(self._scenario, nodes, self._recording.add, self._settled)
        self._decisions: dict[str, Array] = {}
        self._first_scored_at = math.inf
        self._offsets: dict[str, float] = {}
        self.topics = self._readings.topics

    def hear(self, topic: str, payload: bytes, retained: bool) -> None:
        self._readings.take(topic, payload, retained)

    def listened(self, connected: bool) -> None:
        self._recording.flush()
        if connected and not self._post.beside_nodes:
            self._readings.check(time.monotonic())

    def hear_estimate(self, node: str, payload: bytes) -> None:
        if not self._scenario.estimate_stride:
            return
        if len(payload) > MAX_JSON_BYTES:
            raise Refused("oversized", f"an estimate of {len(payload)} bytes")
        try:
            estimate = json.loads(payload)
            if "doubt" in estimate:
                self._record.sensing.add_published(node, estimate)
            elif math.isfinite(offset := float(estimate["offset"])):  # from release 0.1.0
                self._offsets[node] = offset
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
            raise Refused("malformed", "it is not an estimate") from error

    def update(self, watched: Watched) -> None:
        scorer = self._record.scorer
        now = time.monotonic()
        if scorer.rounds:
            self._first_scored_at = min(self._first_scored_at, now)
        if now - self._first_scored_at > SETTLING_SECONDS and not self._post.beside_nodes:
            rows = zip(self._record.nodes, scorer.x, scorer.phi, strict=True)
            self._decisions = {node: x.copy() for node, x, phi in rows if math.isfinite(phi)}

    def _settled(self, node: str) -> Array | None:
        return self._decisions.get(node)

    def metrics(self, watched: Watched) -> Iterator[Metric]:
        return of_network(self._record, watched.up())

    def tallies(self) -> dict[str, dict[str, Any]]:
        tallies = self._readings.tallies()
        for node, offset in self._offsets.items():
            tallies.setdefault(node, {})["offset"] = offset
        return tallies

    def close(self) -> None:
        self._recording.close()

    def last_words(self) -> list[str]:
        return [] if self._recording.path is None else [self._recording.in_words()]

"""What the page shows, as plain data. docs/live-page.md describes the fields."""

import json
import math
import secrets
import time
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from phimesh.deploy.observe.links import LinkHealth
from phimesh.deploy.observe.watched import Watched
from phimesh.deploy.page.seam import PagePart
from phimesh.deploy.page.settings import PageSettings
from phimesh.engine.core.network import MovingNetwork
from phimesh.lab.results.scoring import known

SNAPSHOT_SECONDS = 0.2
# While nobody has asked for the state for UNSEEN_SECONDS, it is renewed less often.
UNSEEN_SECONDS = 2.0
UNSEEN_SNAPSHOT_SECONDS = 0.9
HISTORY_SECONDS = 180.0
MAX_SAMPLES = 1000
MAX_CHARTED_COORDINATES = 4
MAX_FAULTS = 100


def numbers(values: Iterable[float]) -> list[float | None]:
    return [known(value) for value in values]


def tag_fields(name: str, x: list[float | None], truth: list[float | None]) -> dict[str, Any]:
    """An entry of `tags`, for a method that says nothing of how far it trusts x."""
    trust: dict[str, Any] = {"sd": None, "lost": False, "doubt": [], "away": False}
    return {"name": name, "x": x, "truth": truth, **trust}


class Snapshots:
    """`take` runs on the record's thread and `as_json` on the server's.

    They share only `_latest`, which is replaced whole and never changed.
    """

    def __init__(self, watched: Watched, settings: PageSettings, parts: Sequence[PagePart]) -> None:
        scenario = watched.record.scenario
        self._watched = watched
        self._record = watched.record
        self._parts = parts
        self._links = LinkHealth(watched)
        self._coordinates = list(scenario.problem.position)[:MAX_CHARTED_COORDINATES]
        self._fixed: dict[str, Any] = {
            "name": scenario.spec.name,
            "rounds": scenario.rounds,
            "rate_hz": scenario.spec.rate_hz,
            "needs_token": settings.token is not None,
            "grafana": settings.grafana_url,
            "parts": [part.name for part in parts],
            "coordinates": [f"x{k + 1}" for k in self._coordinates],
            # Scripts may rely on these in any network.
            "map": None,
            "doubts": {},
            "suspects": [],
            "sensors": {},
        }
        self._history: deque[tuple[float, dict[str, Any]]] = deque(maxlen=MAX_SAMPLES)
        self._box = np.empty((0, 2))
        self._epoch = secrets.token_hex(4)
        self._samples = 0
        self._rounds = 0
        self._asked_at = -math.inf
        self._taken_at = -math.inf
        self._latest: tuple[dict[str, Any], list[dict[str, Any]]]
        self.take()

    def as_json(self, since: int | None) -> bytes:
        """The state, and if asked the samples whose numbers are above `since`."""
        self._asked_at = time.monotonic()
        state, samples = self._latest
        if since is not None:
            state = state | {"history": [sample for sample in samples if sample["n"] > since]}
        return json.dumps(state, separators=(",", ":"), allow_nan=False).encode()

    def take(self) -> None:
        now = time.monotonic()
        self._watched.on_screen = now - self._asked_at < UNSEEN_SECONDS
        pause = SNAPSHOT_SECONDS if self._watched.on_screen else UNSEEN_SNAPSHOT_SECONDS
        if now - self._taken_at < pause:
            return
        self._taken_at = now
        scenario = self._record.scenario
        scorer = self._record.scorer
        up = self._watched.up()
        if scorer.rounds < self._rounds:  # the network has started again
            self._epoch = secrets.token_hex(4)
            self._history.clear()
        added = {key: value for part in self._parts for key, value in part.fields().items()}
        if scorer.rounds not in (0, self._rounds):
            self._history.append((now, self._sample()))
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
            "nodes": self._nodes(up),
            "places": self._places(),
            "tags": self._tags(),
            "faults": self._faults(),
            **added,
        }
        self._latest = state, [sample for _, sample in self._history]

    def _places(self) -> list[list[float]] | None:
        """Where nodes that move are, within the box around all that has been seen of them."""
        network = self._record.scenario.network
        if not (isinstance(network, MovingNetwork) and network.positions):
            return None
        places = network.positions(max(self._record.scorer.rounds - 1, 0))
        places = np.pad(places, ((0, 0), (0, 1)))[:, :2]
        box = np.vstack([self._box, places])
        low = box.min(axis=0)
        high = box.max(axis=0)
        self._box = np.array([low, high])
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
                "x": None if i is None else numbers(scorer.x[i, self._coordinates[:3]]),
                **links[name],
            }
        return nodes

    def _tags(self) -> list[dict[str, Any]]:
        if not self._history:
            return []
        sample = self._history[-1][1]
        return [tag_fields("", sample["x"], sample["truth"])]

    def _sample(self) -> dict[str, Any]:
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
            "x": numbers(np.median(x, axis=0)),
            "truth": numbers(latest[f"target{k + 1}"] for k in self._coordinates),
            "low": numbers(x.min(axis=0)),
            "high": numbers(x.max(axis=0)),
        }
        for part in self._parts:
            sample |= part.sample()
        return sample

    def _faults(self) -> list[dict[str, Any]]:
        """Those that have begun, and either are active or fall within the history."""
        record = self._record
        rate_hz = self._record.scenario.spec.rate_hz
        oldest = self._history[0][1]["time"] * rate_hz if self._history else 0
        faults: list[dict[str, Any]] = []
        for key, span in record.spans.items():
            injected = key[0].isalpha()
            shift = span.when.shift(record.scorer.rounds - 1)  # to the latest of its repeats
            stop = math.inf if span.stop is None else span.stop + shift
            if (injected or span.start < record.scorer.rounds) and stop >= oldest:
                faults.append(
                    {
                        "id": key,
                        "description": span.description[:200],
                        "injected": injected,
                        "observed": span.observed,
                        "active": stop == math.inf if injected else record.scorer.rounds <= stop,
                        "start": (span.start + shift) / rate_hz,
                        "stop": known(stop / rate_hz),
                    }
                )
        return sorted(faults, key=lambda fault: fault["active"])[-MAX_FAULTS:]

"""The monitor: it watches and scores a network. The agents never depend on it."""

import asyncio
import logging
import math
import secrets
import statistics
import time
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import count
from typing import Any

from phimesh.deploy.observe.injected import InjectedFaults
from phimesh.deploy.observe.lateness import Lateness
from phimesh.deploy.observe.listener import without_overlap
from phimesh.deploy.observe.members import Members
from phimesh.deploy.observe.outages import OutageDetector
from phimesh.deploy.observe.seam import Observer
from phimesh.deploy.observe.watched import Watched
from phimesh.engine.core.messages import Refused, State
from phimesh.engine.errors import listed
from phimesh.engine.mqtt.broker import Broker
from phimesh.engine.mqtt.connection import Connection
from phimesh.engine.wire import topics
from phimesh.engine.wire.status import Announcement
from phimesh.lab.results.ownership import RESTART_FOLDER
from phimesh.lab.results.record import Record
from phimesh.lab.results.rows import Rows
from phimesh.lab.results.verdicts import Verdicts, failed, in_words

log = logging.getLogger("phimesh")
SCORE_SECONDS = 0.25
# A node that has been silent this long, or for three rounds if that is longer, is down.
SILENT_SECONDS = 2.0
MISSING_SECONDS = 4.0
# Rows this far from the network's round are from a node on another count.
MAX_SKEW_ROUNDS = 5000
MAX_BUFFERED_ROWS = 50_000


class Monitor:
    def __init__(self, record: Record, broker: Broker, observers: Sequence[Observer]) -> None:
        scenario = record.scenario
        name = record.scenario.spec.name
        self.record = record
        self.watched = Watched(record, self.up, self.statuses, observers)
        self.refused: Counter[str] = Counter()
        self.seconds = 0.0
        self.restarts = 0
        self.failed: Verdicts = {}
        """The expectations that any run has failed."""
        self._out = record.folder
        self._observers = observers
        self._scenario = scenario
        self._rows = Rows(scenario.problem.dimension)
        self._injected = InjectedFaults(record)
        self._members = Members(record, self._injected)
        self._roster = self._members.roster
        self._outages = OutageDetector(scenario, self._injected, self._roster)
        self._leaving = False
        self._lateness = Lateness(SCORE_SECONDS)
        self._latest: dict[str, tuple[State, float]] = {}
        self._last_heard: dict[str, int] = {}
        self._recorded_as: dict[str, int | None] = {}
        """Each node's incarnation when it last kept up with the record."""
        self._first_row_at: float | None = None
        self._complaints: set[tuple[str, str]] = set()
        for observer in observers:
            observer.begin(record)
        further = [topic for observer in observers for topic in observer.topics]
        self.connection = Connection(
            broker,
            topics.client_id(name, "monitor", secrets.randbits(48)),
            dict.fromkeys([*self._members.filters(), *without_overlap(further)], 0),
            self._on_message,
            self._on_connection,
            who="the monitor",
            keepalive=30,
        )

    def _on_connection(self, connected: bool) -> None:
        if not connected:
            self._members.forget()
            if not self._leaving:
                self._outages.lost_broker(self._latest)

    def up(self) -> dict[str, bool]:
        now = time.monotonic()
        limit = max(SILENT_SECONDS, 3 / self._scenario.spec.rate_hz) + self._lateness.recent(now)
        return {
            node: self._roster.state(node) != "offline"
            and node in self._latest
            and now - self._latest[node][1] < limit
            for node in list(self._members.index)  # the metrics ask from another thread
        }

    def statuses(self) -> dict[str, Announcement]:
        return self._roster.latest

    async def watch(self, on_update: Callable[[], None]) -> None:
        """Until the scenario's last round, or until cancelled."""
        link = asyncio.create_task(self.connection.maintain())
        missing_at = time.monotonic() + MISSING_SECONDS
        try:
            while not self._finished():
                await asyncio.wait([link], timeout=SCORE_SECONDS)
                if link.done():
                    link.result()
                self._lateness.woke(time.monotonic())
                self._score()
                self._update_observers()
                on_update()
                if time.monotonic() > missing_at and self.connection.connected:
                    missing_at = math.inf
                    self._warn_of_missing()
        finally:
            self._leaving = True
            link.cancel()
            await asyncio.wait([link], timeout=1.0)
            self._score()

    def _update_observers(self) -> None:
        for observer in self._observers:
            observer.listened(self.connection.connected)
        self.watched.update()

    def _warn_of_missing(self) -> None:
        if missing := [node for node in self._scenario.nodes if node not in self._latest]:
            log.warning("nothing has been heard from these nodes: %s", listed(missing))

    def close(self) -> dict[str, Any]:
        """End the record of the present run, and give its summary."""
        self._injected.close()
        tallies: dict[str, dict[str, Any]] = {}
        for observer in self._observers:
            for node, tally in observer.tallies().items():
                tallies[node] = tallies.get(node, {}) | tally
        dropped = dict(self.refused)
        summary = self.record.close("monitor", self.seconds, tallies, dropped=dropped)
        self.failed |= {key: summary["expect"][key] for key in failed(summary["expect"])}
        return summary

    def _start_again(self) -> None:
        """Each run gets a folder of its own, since the rounds count from 0 again."""
        self.restarts += 1
        if self._out is not None:
            verdicts = self.close()["expect"]
            for key in failed(verdicts):
                log.warning("FAIL  %s: %s", key, in_words(key, verdicts[key]))
            names = (self._out / f"{RESTART_FOLDER}{k}" for k in count(self.restarts))
            folder = next(path for path in names if not path.exists())
            self.record.begin(folder)
            self.record.log_for_nodes()
            for observer in self._observers:
                observer.begin(self.record)
            log.info("the network has started again. Its new run is recorded in %s", folder)
            self._first_row_at = None
            self.refused.clear()
        self.record.rewind()
        self._injected.forget()
        self._members.forget()

    def _finished(self) -> bool:
        rounds = self._scenario.rounds
        return rounds is not None and self.record.scorer.rounds >= rounds

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic not in self._members.routes:
            self._members.consider(topic, payload, retained)
            for observer in self._observers:
                observer.hear(topic, payload, retained)
            return
        node, leaf = self._members.routes[topic]
        try:
            if leaf == "status":
                self._members.hear(node, payload)
            elif leaf == "state" and not retained:
                self._on_state(node, self._scenario.codec.decode(payload))
            elif leaf == "estimate" and not retained:
                for observer in self._observers:
                    observer.hear_estimate(node, payload)
        except Refused as refusal:
            self.refused[refusal.reason] += 1
            if (node, refusal.reason) not in self._complaints:
                self._complaints.add((node, refusal.reason))
                log.warning("dropped a message from node %s: %s", node, refusal)

    def _on_state(self, node: str, message: State) -> None:
        status = self._roster.latest.get(node)
        now = time.monotonic()
        if status and status.state != "offline" and message.incarnation not in (None, status.run):
            raise Refused("replayed", "it is not from the node's present run")
        if self._scenario.rounds is not None and message.round >= self._scenario.rounds:
            raise Refused("round", f"round {message.round} is past the end")
        step = message.round - (self._latest[node][0].round if node in self._latest else -1)
        # A jump in a node's count is believed once its next message bears it out.
        before = self._last_heard.get(node)
        self._last_heard[node] = message.round
        if not (0 <= step <= MAX_SKEW_ROUNDS or message.round - 1 == before):
            return
        self._outages.hear(node, message, now, self._latest)
        self._latest[node] = message, now
        if message.round + 1 >= self.record.scorer.rounds:
            self._recorded_as[node] = message.incarnation
        if step:
            self._first_row_at = self._first_row_at or now
            self.seconds = now - self._first_row_at
            self._rows.add(self._members.index[node], message)
            if len(self._rows) >= MAX_BUFFERED_ROWS:
                self._score()

    def _score(self) -> None:
        """Close the rounds that every live node has passed."""
        rows = self._rows.drain()
        if not self._latest:
            return
        live = {node: self._latest[node][0] for node, up in self.up().items() if up}
        rounds = [state.round for state in live.values()]
        middle = statistics.median_low(rounds or [max(s.round for s, _ in self._latest.values())])
        clocked = self._scenario.clocked
        if rounds and not clocked and self._some_are_starting():
            rounds.append(-1)  # round 0 is not over until the last node has begun
        skew = 2 * self._scenario.spec.rate_hz + 2 if clocked else MAX_SKEW_ROUNDS
        slowest = min((t for t in rounds if t >= middle - skew), default=middle)
        if self._has_started_again(live, middle, skew):
            self._latest = {node: self._latest[node] for node in live}
            self._start_again()
        self._outages.look(self._latest)
        self.record.add(rows[rows[:, 1] < middle + skew], slowest + 1)
        self._injected.save()

    def _some_are_starting(self) -> bool:
        unheard = (node for node in self._scenario.nodes if node not in self._latest)
        return any(self._roster.state(node) in ("waiting", "online") for node in unheard)

    def _has_started_again(self, live: dict[str, State], middle: int, skew: float) -> bool:
        # After a short run the count falls by less than the skew, and only incarnations tell.
        reborn = all(state.incarnation != self._recorded_as.get(n) for n, state in live.items())
        behind = middle + (1 if reborn else skew) < self.record.scorer.rounds
        return behind and len(live) > len(self._scenario.nodes) / 2

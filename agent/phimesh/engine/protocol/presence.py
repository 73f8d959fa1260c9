"""A node's own status, and what it learns from the statuses of others."""

import logging
import math
from collections.abc import Sequence
from typing import Any

from phimesh.engine.core.messages import Status
from phimesh.engine.errors import RunError, listed
from phimesh.engine.protocol.liveness import Liveness
from phimesh.engine.protocol.runner import NodeRunner
from phimesh.engine.scenario.agreement import differences
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.engine.wire.status import Announcement, OwnAnnouncement, Roster, decode_status

log = logging.getLogger("phimesh")
# How long a newcomer waits for a running copy of itself to object.
OBJECTION_SECONDS = 1.0
# An objection may be the last word of a copy that was killed. Its will then follows within this.
LAST_WORD_SECONDS = 0.4
FIRST_WARNING_SECONDS = 3.0
# Where any node may join, the statuses of this many that the scenario does not name are kept.
MAX_UNNAMED_PEERS = 1000


class Presence:
    def __init__(
        self, scenario: BuiltScenario, runner: NodeRunner, process: int, started: float
    ) -> None:
        self.roster = Roster()
        self.running = False
        self.hold_until = -math.inf
        """The time before which the node must not start."""
        self.strangers: set[str] = set()
        """The peers that run another scenario."""
        self.came_late = False
        """Whether a neighbour was online before this node had subscribed."""
        self._scenario = scenario
        self._runner = runner
        self._liveness = Liveness.of(scenario)
        self._identity: dict[str, Any] = {
            "process": process,
            "started": started,
            "scenario": scenario.fingerprint,
            "lease": self._liveness.lease,
        }
        self._heard: dict[str, tuple[bytes, float]] = {}  # each live peer's status, and when
        self._last_rival = 0
        self._objection: tuple[int, float] | None = None  # an earlier copy, and when it spoke
        self._missing_since: float | None = None
        self._warn_after = FIRST_WARNING_SECONDS

    def farewell(self) -> bytes:
        return Announcement(state="offline", **self._identity).encode()

    def announcement(self, **extra: Any) -> Announcement:
        runner = self._runner
        wiring = self._scenario.wiring
        status = runner.status()
        senders = runner.node.health.network.in_neighbours(runner.name)
        if wiring is not None:
            extra |= {"hears": list(senders), "position": wiring.positions.get(runner.name)}
        # A newcomer that only listens would lose what it was given.
        deaf = senders if runner.listening and not self.running else status.deaf
        return OwnAnnouncement(
            state=status.presence if self.running or runner.down else "waiting",
            run=status.incarnation,
            round=runner.node.count.round,
            silence=self._liveness.silence,
            settings=self._scenario.settings,
            deaf=sorted(deaf),
            wiring=status.wiring,
            **self._identity,
            **extra,
        )

    def finds_others_running(self) -> bool:
        health = self._runner.node.health
        return any(status.presence == "online" for status in health.statuses.values())

    def forget(self) -> None:
        """Without a broker, nothing is known of the others."""
        self.roster.latest.clear()
        self._heard.clear()
        self._runner.node.health.statuses.clear()

    def hear_of_peer(self, peer: str, payload: bytes, retained: bool, now: float) -> bool:
        """Take a status or a heartbeat. Returns whether anything has changed."""
        node = self._runner.node
        renewal = peer in self._heard and self._heard[peer][0] == payload
        if not renewal:
            if not (self._has_room_for(peer) and self._learn(peer, decode_status(payload))):
                return False
            self.came_late |= retained and node.health.statuses[peer].presence == "online"
        self._heard[peer] = payload, now
        return node.trust(peer) or not renewal

    def _has_room_for(self, peer: str) -> bool:
        latest = self.roster.latest
        named = self._scenario.network.index
        if peer in latest or peer in named or len(latest) < len(named) + MAX_UNNAMED_PEERS:
            return True
        gone = next((name for name in latest if latest[name].state == "offline"), None)
        if gone is not None:
            del latest[gone]
            self._heard.pop(gone, None)
            self.strangers.discard(gone)
            self._runner.node.health.forget(gone)
        return gone is not None

    def expire(self, now: float) -> None:
        """A frozen node's will is slow, and a broker that dies sends none across its bridges."""
        for peer, (_, heard_at) in list(self._heard.items()):
            status = self.roster.latest[peer]
            if status.state == "offline":
                continue
            if status.silence is not None and now - heard_at > status.silence:
                self._runner.node.suspect(peer)
            if status.lease is not None and now - heard_at > status.lease:
                del self._heard[peer]
                self._learn(peer, status.model_copy(update={"state": "offline"}))

    def _learn(self, peer: str, status: Announcement) -> bool:
        if not self.roster.admit(peer, status):
            return False
        alien = status.state != "offline" and self._is_stranger(peer, status)
        if not alien:
            self.strangers.discard(peer)
        state = "offline" if alien else status.state
        deaf = frozenset(status.deaf)
        self._runner.node.health.learn(peer, Status(state, status.run, deaf, status.wiring))
        return True

    def _is_stranger(self, peer: str, status: Announcement) -> bool:
        keys = differences(self._scenario.settings, status.settings)
        if not keys and status.scenario in (None, self._identity["scenario"]):
            return False
        if peer not in self.strangers:
            log.warning(
                "node %s: neighbour %s runs a different scenario%s, and is left out. "
                "Give both the same file and the same --set options.%s",
                self._runner.name,
                listed([peer]),
                f" (see {listed(keys)})" if keys else "",
                "" if keys else self._scenario.config.method._upgrade_advice,
            )
        self.strangers.add(peer)
        return True

    def hear_of_self(self, status: Announcement, retained: bool, now: float) -> bool:
        """Whether the status must be published again, because another has replaced it."""
        name = self._runner.name
        if status.process == self._identity["process"]:
            return status.state == "offline" and not status.run  # the will of an old connection
        if status.state == "offline":
            if self._objection and self._objection[0] == status.process:
                self._objection = None
            return True
        if retained:  # a running copy, or only a trace of an earlier one
            self.hold_until = now + OBJECTION_SECONDS
            return True
        mine = not self.running, self._identity["started"], self._identity["process"]
        if mine > (status.state == "waiting", status.started, status.process):
            self._objection = self._objection or (status.process, now)
            self.hold_until = now + OBJECTION_SECONDS
            return False
        if status.process != self._last_rival:
            log.warning("node %s: a second copy of node %s has started; it will stop", name, name)
        self._last_rival = status.process
        return True

    def give_way(self, now: float) -> None:
        """Stop if an earlier copy of this node has objected, and has not died since."""
        if self._objection and now - self._objection[1] > LAST_WORD_SECONDS:
            raise RunError(
                f"node {self._runner.name} is already running on this broker, so this second copy "
                "stops. Give each agent its own --id, or each network its own name."
            )

    def check(self, neighbours: Sequence[str], now: float) -> None:
        """Name the neighbours that have been missing for a while, less and less often."""
        missing = [peer for peer in neighbours if not self._runner.node.health.is_up(peer)]
        if not missing or self._missing_since is None:
            self._missing_since = now
            self._warn_after = FIRST_WARNING_SECONDS
        elif now - self._missing_since > self._warn_after:
            self._warn_after *= 10
            log.warning(
                "node %s is %s these neighbours, which are offline: %s",
                self._runner.name,
                "running without" if self.running else "waiting for",
                listed(missing),
            )

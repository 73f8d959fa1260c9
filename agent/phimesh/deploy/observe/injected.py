"""Faults that were injected or really happened, kept in a run's folder for `sim` to replay."""

import logging
import tomllib
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from phimesh.engine.core.rounds import NEAR_ROUNDS
from phimesh.engine.errors import InputError
from phimesh.engine.faults.kinds import BrokerOutage, Fault, Trait
from phimesh.engine.faults.when import When
from phimesh.engine.protocol.orders import parse_fault
from phimesh.engine.scenario.bundle import SCENARIO_FILE, as_toml
from phimesh.engine.wire.state import MAX_ROUND
from phimesh.engine.wire.status import ActiveFault, Announcement
from phimesh.lab.results.folder import write_whole
from phimesh.lab.results.record import MAX_SPANS, Record
from phimesh.lab.results.spans import Span

log = logging.getLogger("phimesh")


@dataclass
class _Injected:
    keys: dict[str, Any] | None
    holders: set[str] = field(default_factory=set)
    last_round: int = 0


def _as_round(t: int) -> int:
    """Anyone may have published the status."""
    return min(max(t, 0), MAX_ROUND)


class InjectedFaults:
    """Follows the nodes' statuses. A fault has ended once no node lists it any more."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self._faults: dict[str, _Injected] = {}
        self._held: dict[str, set[str]] = defaultdict(set)
        self._scheduled: list[dict[str, Any]] | None = None
        self._under_way: dict[str | None, str] = {}
        self._changed = False

    def went_down(self, node: str | None, kind: str, t: int, sure: bool = False) -> None:
        """A node, or with None the broker, was lost in round t. A later call may change `kind`.

        Unless it is `sure`, a fault that is already known may explain it.
        """
        spans = self._record.spans
        key = self._under_way.get(node)
        if key is None:
            if len(spans) >= MAX_SPANS or node not in (None, *self._record.scenario.nodes):
                return
            if not sure and self._is_explained(node, t):
                return
            key = f"@{len(spans)}"
            self._under_way[node] = key
        elif spans[key].kind == kind:
            return
        keys = {"kind": kind} | ({} if node is None else {"nodes": [node]})
        start = spans[key].start if key in spans else _as_round(t)
        spans[key] = Span(parse_fault(keys).describe(), start, None, observed=True, kind=kind)
        self._faults[key] = _Injected(keys)
        self._changed = True

    def is_down(self, node: str | None) -> bool:
        return node in self._under_way

    def came_back(self, node: str | None, t: int) -> None:
        if key := self._under_way.pop(node, None):
            span = self._record.spans[key]
            span.stop = max(_as_round(t), span.start + 1)
            self._changed = True

    def _is_explained(self, node: str | None, t: int) -> bool:
        """Whether a fault that is already known took it down at about that time."""
        known: list[tuple[Fault, When]] = [(f, f.when) for f in self._record.scenario.spec.faults]
        for key, one in self._faults.items():
            span = self._record.spans[key]
            if one.keys and not (span.observed and span.kind != "broker"):
                known.append((parse_fault(one.keys), span.when))
        return any(
            Trait.SKIPS_ROUNDS in fault.traits
            and (type(fault) is BrokerOutage if node is None else fault.touches(node))
            and (when.active(t) or when.next_start(t) <= t + NEAR_ROUNDS)
            for fault, when in known
        )

    def hear(self, node: str, status: Announcement) -> None:
        listed = {f.id: f for f in status.faults if f.injected and not f.id.isdigit()}
        for key in self._held[node] - listed.keys():
            # A will says round 0, since it was written before the node began.
            self._release(key, node, _as_round(status.round) or self._record.scorer.rounds)
        for key in listed.keys() - self._held[node]:
            self._hold(listed[key], node)
        self._held[node] = listed.keys() & self._faults.keys()

    def _hold(self, active: ActiveFault, node: str) -> None:
        spans = self._record.spans
        key = active.id
        if key not in self._faults:
            if len(spans) >= MAX_SPANS:
                return
            self._faults[key] = _Injected(self._replayable(active))
            spans[key] = Span(active.description, _as_round(active.start), None, kind=active.kind)
        self._faults[key].holders.add(node)
        if active.kind == "lie" and (active.keys or {}).get("mode", "wild") != "wild":
            self._record.liars.setdefault(key, set()).add(node)
        spans[key].stop = None
        self._changed = True

    def _release(self, key: str, node: str, t: int) -> None:
        fault = self._faults[key]
        span = self._record.spans[key]
        fault.holders.discard(node)
        fault.last_round = max(fault.last_round, t)
        if not fault.holders:
            span.stop = max(fault.last_round, span.start + 1)
            self._changed = True

    def _replayable(self, active: ActiveFault) -> dict[str, Any] | None:
        try:
            if active.keys is None:
                raise InputError("its node runs a release that does not tell a fault's keys.")
            fault = parse_fault(active.keys)
            scenario = self._record.scenario
            # As an order first, so that a file which a status names is never imported.
            if flaw := scenario.flaw_in(fault, injected=True) or scenario.flaw_in(fault):
                raise InputError(flaw)
        except InputError as error:
            if self._record.folder is not None:
                log.warning("the folder cannot replay the fault %r: %s", active.description, error)
            return None
        return fault.model_dump(mode="json", exclude_none=True)

    def forget(self) -> None:
        """The network has started again, and its rounds with it."""
        for key in self._faults:
            del self._record.spans[key]
            self._record.liars.pop(key, None)
        self._under_way.clear()
        self._faults.clear()
        self._held.clear()

    def save(self) -> None:
        """Bring the folder's scenario up to date, so that even a killed run keeps its faults."""
        if self._changed:
            self._write({})

    def close(self) -> None:
        """An endless run gets the end that it had, since a simulation needs one."""
        scenario = self._record.scenario
        rounds = self._record.scorer.rounds
        if scenario.rounds is None and not scenario.problem.live and rounds:
            self._write({"rounds": rounds})
        self.save()

    def _write(self, extra: dict[str, Any]) -> None:
        self._changed = False
        if self._record.folder is None:
            return
        path = self._record.folder / SCENARIO_FILE
        spans = self._record.spans
        try:
            keys = tomllib.loads(path.read_text(encoding="utf-8"))
        except (OSError, ValueError) as error:
            log.warning("%s cannot be brought up to date: %s", path, error)
            return
        if self._scheduled is None:
            self._scheduled = keys.get("faults", [])
        injected = [
            {**fault.keys, "start": spans[key].start, "stop": spans[key].stop}
            for key, fault in self._faults.items()
            if fault.keys is not None
        ]
        injected = [{k: v for k, v in fault.items() if v is not None} for fault in injected]
        keys |= {**extra, "faults": self._scheduled + injected}
        write_whole(path, as_toml(keys))

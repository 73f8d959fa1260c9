"""The health of each link, from the nodes' statuses and the faults that are active."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

from phimesh.deploy.observe.watched import Watched
from phimesh.engine.core.network import Link
from phimesh.engine.errors import InputError
from phimesh.engine.faults.kinds import Fault, LinkFault
from phimesh.engine.protocol.orders import parse_fault
from phimesh.engine.wire.status import Announcement

# Beyond this, only the links that their receivers call silent are listed.
MAX_LISTED_LINKS = 6000


class LinkHealth:
    """A link is `down` with either end, `silent` if its receiver says that it hears nothing,
    `faulty` while a fault covers it, and otherwise `ok`."""

    def __init__(self, watched: Watched) -> None:
        self._watched = watched
        self._scenario = watched.record.scenario
        self._faults: dict[str, Fault | None] = {}
        self._covered: dict[Link, bool] = {}

    def into_each(self, up: Mapping[str, bool]) -> dict[str, dict[str, Any]]:
        """For each node, the number of its in-neighbours and the state of the link from each."""
        self._follow_faults()
        statuses = self._watched.statuses()
        senders = {node: self._senders(node, statuses.get(node)) for node in up}
        few = sum(map(len, senders.values())) <= MAX_LISTED_LINKS
        found = {}
        for node in up:
            deaf = statuses[node].deaf if node in statuses else []
            listed = senders[node] if few else deaf[: MAX_LISTED_LINKS // len(up)]
            found[node] = {
                "in_neighbours": len(senders[node]),
                "links": {peer: self._state((peer, node), up, peer in deaf) for peer in listed},
            }
        return found

    def _senders(self, node: str, status: Announcement | None) -> Sequence[str]:
        if self._scenario.wiring is None:
            network = self._scenario.network
            t = max(self._watched.record.scorer.rounds - 1, 0) if network.moves else None
            return network.in_neighbours(node, t)
        return (status and status.hears) or ()

    def _state(self, link: Link, up: Mapping[str, bool], silent: bool) -> str:
        if not (up.get(link[0], True) and up[link[1]]):
            return "down"
        if silent:
            return "silent"
        if link not in self._covered:
            faults = self._faults.values()
            self._covered[link] = any(isinstance(f, LinkFault) and f.covers(link) for f in faults)
        return "faulty" if self._covered[link] else "ok"

    def _follow_faults(self) -> None:
        t = self._watched.record.scorer.rounds
        scheduled = self._scenario.spec.faults
        active: dict[str, Fault | None] = {
            str(k): fault for k, fault in enumerate(scheduled) if fault.active(t)
        }
        for status in self._watched.statuses().values():
            for fault in status.faults:
                if fault.injected and fault.id not in active:
                    active[fault.id] = self._faults.get(fault.id)
                    with contextlib.suppress(InputError):
                        active[fault.id] = active[fault.id] or parse_fault(fault.keys)
        if active.keys() != self._faults.keys() or len(self._covered) > 2 * MAX_LISTED_LINKS:
            self._covered.clear()
        self._faults = active

"""The nodes that the monitor follows: the scenario's, and any that join a network that rewires."""

import logging

from phimesh.deploy.observe.injected import InjectedFaults
from phimesh.engine.core.messages import Refused
from phimesh.engine.errors import listed
from phimesh.engine.field_types import MAX_NAME_LENGTH
from phimesh.engine.inputs.names import is_legible
from phimesh.engine.scenario.agreement import differences
from phimesh.engine.wire import topics
from phimesh.engine.wire.status import Roster, decode_status
from phimesh.lab.results.record import Record

log = logging.getLogger("phimesh")
LEAVES = "status", "state", "estimate"


class Members:
    """Their topics, their rows in the record and their statuses."""

    def __init__(self, record: Record, injected: InjectedFaults) -> None:
        self.roster = Roster()
        self.index: dict[str, int] = {}
        self.routes: dict[str, tuple[str, str]] = {}
        """The node and the leaf of each topic."""
        self._record = record
        self._scenario = record.scenario
        self._injected = injected
        self._payloads: dict[str, bytes] = {}
        self._full = False
        for row, node in enumerate(record.scenario.nodes):
            self._follow(node, row)

    def _topic(self, node: str | None, leaf: str) -> str:
        return topics.of_node(self._scenario.spec.name, node, leaf)

    def _follow(self, node: str, row: int) -> None:
        self.index[node] = row
        self.routes |= {self._topic(node, leaf): (node, leaf) for leaf in LEAVES}

    def filters(self) -> list[str]:
        return [self._topic(None, leaf) for leaf in LEAVES]

    def hear(self, node: str, payload: bytes) -> None:
        """Take a status. Most are heartbeats, which repeat the last one."""
        if self._payloads.get(node) != payload:
            if self.roster.admit(node, status := decode_status(payload)):
                self._injected.hear(node, status)
            self._payloads[node] = payload

    def forget(self) -> None:
        self.roster.latest.clear()
        self._payloads.clear()

    def consider(self, topic: str, payload: bytes, retained: bool) -> None:
        """Follow a newcomer, if this is its status. A retained one may be only a trace."""
        if self._scenario.wiring is None or retained:
            return
        if not topics.matches(self._topic(None, "status"), topic):
            return
        node = topics.parse(topic)[1]
        named_well = 0 < len(node) <= MAX_NAME_LENGTH and is_legible(node)
        if not named_well or self._topic(node, "status") != topic:
            return
        if not self._belongs(payload):
            return
        if (row := self._record.admit(node)) is not None:
            log.info("node %s has joined", node)
            self._follow(node, row)
            self.hear(node, payload)
        elif not self._full:
            self._full = True
            log.warning("too many nodes have joined to follow %s, or later ones", listed([node]))

    def _belongs(self, payload: bytes) -> bool:
        try:
            status = decode_status(payload)
        except Refused:
            return False
        same = status.scenario == self._scenario.fingerprint
        agrees = not differences(self._scenario.settings, status.settings)
        return status.state != "offline" and same and agrees

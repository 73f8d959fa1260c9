"""An agent's part in `network.rewire`: keeping its graphs in step with who is up."""

import logging
import math

from phimesh.engine.errors import listed
from phimesh.engine.protocol.host import LAST_RETRY_SECONDS
from phimesh.engine.protocol.membership import DAMPING_SECONDS, Membership
from phimesh.engine.protocol.presence import Presence
from phimesh.engine.protocol.runner import NodeRunner
from phimesh.engine.scenario.wiring import Wiring

log = logging.getLogger("phimesh")
# After an outage the others come back one by one, and none is counted out before this.
REGROUP_SECONDS = LAST_RETRY_SECONDS + 1.0
DISAGREEMENT_SECONDS = 5 * DAMPING_SECONDS


class Rewiring:
    def __init__(self, wiring: Wiring, runner: NodeRunner, presence: Presence) -> None:
        self._wiring = wiring
        self._runner = runner
        self._presence = presence
        self._membership = Membership()
        self._members: frozenset[str] = frozenset()
        self._regroup_until = -math.inf
        self._disagreeing_since = math.inf

    def reconnected(self, now: float) -> None:
        self._regroup_until = now + REGROUP_SECONDS

    def update(self, now: float) -> bool:
        """Rebuild the node's graphs if the members have changed, and say whether they have."""
        node = self._runner.node
        name = self._runner.name
        latest = self._presence.roster.latest
        if self._members and not node.health.connected:
            return False
        up = {
            peer
            for peer, status in latest.items()
            if node.health.is_responsive(peer) and self._wiring.can_place(status.position)
        }
        if now < self._regroup_until:
            up |= self._members - {name}
        members = self._membership.members(up, now) | {name}
        if members == self._members:
            self._check_agreement(now)
            return False
        if self._presence.running and self._members:
            self._log(members - self._members, self._members - members)
        self._members = members
        self._disagreeing_since = math.inf
        positions = {peer: latest[peer].position for peer in members if peer in latest}
        node.rewire(*self._wiring.over(members, name, positions))
        return True

    def _log(self, joined: frozenset[str], left: frozenset[str]) -> None:
        changes = [
            f"{word} {listed(sorted(names))}"
            for word, names in (("with", joined), ("without", left))
            if names
        ]
        t = self._runner.node.count.round
        log.info("node %s, round %d: rewired, %s", self._runner.name, t, " and ".join(changes))

    def _check_agreement(self, now: float) -> None:
        health = self._runner.node.health
        others = [
            peer
            for peer in health.network.neighbours(health.name)
            if health.is_up(peer) and health.statuses[peer].wiring != health.wiring
        ]
        if not others or self._runner.down:
            self._disagreeing_since = math.inf
        elif self._disagreeing_since == math.inf:
            self._disagreeing_since = now
        elif DISAGREEMENT_SECONDS < now - self._disagreeing_since < math.inf:
            self._disagreeing_since = -math.inf  # once is enough
            log.warning(
                "node %s does not see the same nodes as these neighbours, so they do not mix: %s. "
                "Check that the broker lets every node read every status.",
                health.name,
                listed(others),
            )

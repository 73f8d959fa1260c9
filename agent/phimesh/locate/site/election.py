"""Which node speaks for the network.

The speaker repeats a claim, which the broker gives to every node. The highest term wins, as in
Raft, and then the name that sorts first. A node that hears no claim for a while makes its own.
"""

import math

from phimesh.locate.site.messages import Claim

CLAIM_SECONDS = 1.0
# A speaker that has been silent this long is replaced. A node that has only just connected
# listens for one claim.
LEASE_SECONDS = 4.0
FIRST_SECONDS = 1.5
# A speaker stops when its own claims have not come back for this long, before any other can begin.
SURE_SECONDS = 3.0
# A new speaker leaves this long for rivals to be heard, and for the last one's messages to arrive.
HANDOVER_SECONDS = 0.5


def _rank(claim: Claim) -> tuple[int, str, int]:
    """The lowest wins."""
    return -claim.term, claim.node, claim.process


class Election:
    """Times are those of the node's own clock, so that one which was frozen knows it."""

    def __init__(self, node: str, process: int, home_assistant: bool) -> None:
        self._own = Claim(node=node, process=process, term=0, sent=0, home_assistant=home_assistant)
        self._best: Claim | None = None
        self._vacant_at = -math.inf
        self._speaks_from = -math.inf
        self._speaks_until = -math.inf
        self._quiet_until = -math.inf
        self._awake_at = math.inf

    def listen(self, now: float) -> None:
        """The node has just connected, and may have missed claims."""
        self._vacant_at = now + FIRST_SECONDS
        self._quiet_until = now + FIRST_SECONDS
        self._speaks_until = -math.inf

    def hear(self, claim: Claim, now: float) -> None:
        if self._best and _rank(claim) > _rank(self._best) and now < self._vacant_at:
            return
        if not self._is_own(claim):
            self._speaks_until = -math.inf
        elif now - claim.sent < SURE_SECONDS:
            # A speaker that only stood still has heard every claim since, and so needs no handover.
            if self._speaks_until == -math.inf:
                self._speaks_from = now + HANDOVER_SECONDS
            self._speaks_until = claim.sent + SURE_SECONDS
        self._best = claim
        self._vacant_at = now + LEASE_SECONDS

    def claim(self, now: float, reluctance: float) -> Claim | None:
        """The claim to send now, if any. A vacancy is left to others for `reluctance` seconds."""
        if now - self._awake_at > CLAIM_SECONDS:
            # It has stood still, perhaps in one process with the speaker, so that is not to blame.
            self._vacant_at = max(self._vacant_at, now + FIRST_SECONDS)
        self._awake_at = now
        best = self._best
        if now < self._quiet_until:
            return None
        if best and self._is_own(best):
            term = best.term
        elif best is None:
            term = 1
        elif now > self._vacant_at + reluctance or self._own.home_assistant > best.home_assistant:
            term = best.term + 1
        else:
            return None
        self._quiet_until = now + CLAIM_SECONDS
        return self._own.model_copy(update={"term": term, "sent": now})

    def speaks(self, now: float) -> bool:
        return self._speaks_from <= now <= self._speaks_until

    def _is_own(self, claim: Claim) -> bool:
        return (claim.node, claim.process) == (self._own.node, self._own.process)

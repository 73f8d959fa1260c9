"""Link health: a sender must not give φ to a receiver that is dead or cannot hear it."""

from phimesh.engine.core.messages import Status
from phimesh.engine.core.network import Network

# Long enough that a link which loses half of its messages is rarely suspected, and short enough
# that a dead link drains little.
SILENT_ROUNDS = 30
SILENT_MESSAGES = 10


def silent_rounds(period: int) -> int:
    """After this long without a message, a link of a cycle of `period` graphs counts as dead."""
    return max(SILENT_ROUNDS, SILENT_MESSAGES * period)


class Health:
    """One node's view of the links into it and out of it."""

    def __init__(self, name: str, network: Network) -> None:
        self.name = name
        self.connected = True
        self.statuses: dict[str, Status] = {}
        self.incarnations: dict[str, int] = {}
        self.suspects: set[str] = set()
        """The peers whose status stands, but whose heartbeat has stopped."""
        self.away: frozenset[str] = frozenset()
        """In lockstep, the peers that the scenario has down in this round."""
        self.deaf: frozenset[str] = frozenset()
        self._clock = 0
        self._heard_at: dict[str, int] = {}
        self._seen_to_begin: dict[str, int] = {}
        self.rewire(network, None)

    def rewire(self, network: Network, wiring: int | None) -> None:
        self.network = network
        self.wiring = wiring
        self.limit_rounds = silent_rounds(network.period)
        self._heard_at = dict.fromkeys(network.in_neighbours(self.name), self._clock)
        self._next_look = self._clock  # no sender's silence can reach the limit before this
        self.deaf = frozenset()

    def learn(self, peer: str, status: Status) -> None:
        self.statuses[peer] = status
        if status.presence != "offline":
            replaces = self.incarnations.get(peer, status.incarnation) != status.incarnation
            if replaces or status.presence == "waiting":
                self._seen_to_begin[peer] = status.incarnation
            self.incarnations[peer] = status.incarnation

    def forget(self, peer: str) -> None:
        for table in (self.statuses, self.incarnations, self._seen_to_begin):
            table.pop(peer, None)
        self.suspects.discard(peer)

    def saw_begin(self, peer: str, incarnation: int) -> bool:
        """Whether that life of `peer` began while this node listened."""
        return self._seen_to_begin.get(peer) == incarnation

    def is_up(self, peer: str) -> bool:
        """A peer with no status counts as dead: a broker may restart with nothing retained."""
        status = self.statuses.get(peer)
        return status is not None and status.presence != "offline"

    def is_responsive(self, peer: str) -> bool:
        return self.is_up(peer) and peer not in self.suspects

    def is_outdated(self, sender: str, incarnation: int | None) -> bool:
        """Whether a message is from another life of `sender` than the one its status announced."""
        return incarnation is not None and self.incarnations.get(sender, incarnation) != incarnation

    def can_receive(self, peer: str) -> bool:
        status = self.statuses.get(peer)
        if status is None or status.presence == "offline" or peer in self.suspects:
            return False
        if peer in self.away:
            return False
        return self.connected and self.name not in status.deaf and status.wiring == self.wiring

    def hear(self, sender: str) -> None:
        self._heard_at[sender] = self._clock
        if sender in self.deaf:
            self.deaf -= {sender}

    def tick(self, t: int) -> None:
        if not self.connected:
            return
        if self.network.sums_by_link:  # a link may rest for long, so only its uses count
            for sender in self.network.in_neighbours(self.name, t):
                self._heard_at[sender] -= 1
                if self._heard_at[sender] == self._clock - SILENT_ROUNDS:
                    self.deaf |= {sender}
            return
        self._clock += 1
        if self._clock < self._next_look:
            return
        for sender, heard_at in self._heard_at.items():
            if self._clock - heard_at == self.limit_rounds:
                self.deaf |= {sender}
        hearing = (at for sender, at in self._heard_at.items() if sender not in self.deaf)
        self._next_look = min(hearing, default=self._clock) + self.limit_rounds

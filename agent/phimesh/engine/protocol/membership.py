"""Which nodes a network that rewires is built over.

Every node sees the same statuses and applies the same rule, so all reach the same graphs with no
coordinator. While two nodes' views differ, neither gives to the other.
"""

from collections.abc import Set

# A node that goes down leaves at once, and stays out for this long. One that flaps faster stays
# out for good, and so does not keep the network rebuilding.
DAMPING_SECONDS = 2.0


class Membership:
    def __init__(self) -> None:
        self._up: Set[str] = frozenset()
        self._barred_until: dict[str, float] = {}

    def members(self, up: Set[str], now: float) -> frozenset[str]:
        """`up` are the nodes that are up now."""
        barred = {name: until for name, until in self._barred_until.items() if until > now}
        barred |= dict.fromkeys(self._up - up, now + DAMPING_SECONDS)
        self._up = up
        self._barred_until = barred
        return frozenset(up - barred.keys())

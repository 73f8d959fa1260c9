from typing import Literal

from phimesh.engine.faults.base import Condition, Fault, FaultSite, Trait


class BrokerOutage(Fault):
    """An outage: no node has a broker."""

    kind: Literal["broker"]
    traits = Trait.LOSES_MESSAGES | Trait.HOLDS_UP | Trait.SKIPS_ROUNDS

    def afflict(self, condition: Condition, site: FaultSite) -> None:
        condition.has_broker = False

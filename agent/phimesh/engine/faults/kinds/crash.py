from typing import Literal

from phimesh.engine.faults.base import Condition, FaultSite, NodeFault, Trait
from phimesh.engine.faults.kinds.pause import Pause


class Crash(NodeFault):
    """The node goes offline, and comes back with nothing remembered."""

    kind: Literal["crash"]
    traits = Pause.traits | Trait.LOSES_SUMS | Trait.LOSES_MESSAGES

    def afflict(self, condition: Condition, site: FaultSite) -> None:
        condition.forgets = True

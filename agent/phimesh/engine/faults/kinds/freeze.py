from typing import Literal

from phimesh.engine.faults.base import Condition, FaultSite, NodeFault, Trait


class Freeze(NodeFault):
    """The node stops without a word, as under SIGSTOP, and its will comes late."""

    kind: Literal["freeze"]
    traits = Trait.STOPS_NODES | Trait.SKIPS_ROUNDS | Trait.LOSES_SUMS

    def afflict(self, condition: Condition, site: FaultSite) -> None:
        condition.down = True
        condition.mute = True

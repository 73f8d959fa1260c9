from typing import Literal

from phimesh.engine.faults.base import Condition, NodeFault, Spot, Trait


class Freeze(NodeFault):
    """The node stops without a word, as under SIGSTOP, and its will comes late."""

    kind: Literal["freeze"]
    traits = Trait.STOPS_NODES | Trait.SKIPS_ROUNDS | Trait.LOSES_SUMS

    def afflict(self, condition: Condition, spot: Spot) -> None:
        condition.down = True
        condition.mute = True

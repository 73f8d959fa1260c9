from typing import Literal

from phimesh.engine.faults.base import NodeFault, Trait


class Pause(NodeFault):
    """The node says that it is offline, and comes back as it was."""

    kind: Literal["pause"]
    traits = Trait.STOPS_NODES | Trait.SAYS_GOODBYE | Trait.SKIPS_ROUNDS | Trait.HOLDS_UP

from typing import Literal

from phimesh.engine.core.messages import State
from phimesh.engine.faults.base import Fate, FaultSite, LinkFault, Strike, Trait
from phimesh.engine.field_types import Probability


class Duplicate(LinkFault):
    """A second copy of a message arrives."""

    kind: Literal["duplicate"]
    probability: Probability
    traits = Trait.REFUSED

    def striker(self, site: FaultSite) -> Strike:
        draws = site.uniforms()

        def strike(message: State, fate: Fate) -> None:
            fate.copies += bool(draws[message.round] < self.probability)

        return strike

from typing import Annotated, Literal

from pydantic import Field

from phimesh.engine.core.messages import State
from phimesh.engine.faults.base import Fate, FaultSite, LinkFault, Strike, Trait
from phimesh.engine.field_types import Probability


class Loss(LinkFault):
    """Messages are lost, singly or in runs whose mean length is `burst`."""

    kind: Literal["loss"]
    probability: Probability
    burst: Annotated[float, Field(ge=1, le=1e6)] | None = None
    traits = Trait.LOSES_MESSAGES

    def breaks_sums(self) -> bool:
        return self.probability == 1 and not self.stop

    def chance(self, last_lost: bool | None) -> float:
        """Gilbert's two-state chain, with the given mean loss and mean run of losses."""
        p = self.probability
        if self.burst is None or last_lost is None or p == 1:
            return p
        recover = min(1 / self.burst, (1 - p) / max(p, 1e-12))
        return 1 - recover if last_lost else recover * p / (1 - p)

    def striker(self, site: FaultSite) -> Strike:
        draws = site.uniforms()
        lost: bool | None = None

        def strike(message: State, fate: Fate) -> None:
            nonlocal lost
            lost = float(draws[message.round]) < self.chance(lost)
            fate.lost |= lost

        return strike

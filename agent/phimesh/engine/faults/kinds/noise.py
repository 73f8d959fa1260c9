from typing import Literal

from phimesh.engine.core.draws import normals
from phimesh.engine.core.messages import State
from phimesh.engine.faults.base import Fate, FaultSite, LinkFault, ScenarioFacts, Strike, Trait
from phimesh.engine.field_types import NonNegative


class LinkNoise(LinkFault):
    """Gaussian noise on each coordinate of the decision that a receiver mixes."""

    kind: Literal["noise"]
    sd: NonNegative
    traits = Trait.LOSES_SUMS

    def flaw(self, facts: ScenarioFacts) -> str | None:
        if facts.mixes_decision:
            return None
        return "this method mixes no decision to put noise on. Use a sensor fault."

    def striker(self, site: FaultSite) -> Strike:
        draws = normals(
            site.ground.seed, ("fault", site.key, site.place), site.ground.codec.dimension
        )

        def strike(message: State, fate: Fate) -> None:
            noise = self.sd * draws[message.round]
            fate.noise = noise if fate.noise is None else fate.noise + noise

        return strike

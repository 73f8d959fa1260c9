from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from phimesh.core.draws import generator
from phimesh.core.messages import State
from phimesh.faults.base import Condition, NodeFault, Site, Trait
from phimesh.field_types import Probability


class Lie(NodeFault):
    """Some broadcasts are well formed, but about `size` off in φ, in what is mixed, or in both."""

    kind: Literal["lie"]
    size: Annotated[float, Field(gt=0, le=1e90)] = 1e6
    probability: Probability = 0.05
    traits = Trait.LOSES_SUMS

    def afflict(self, condition: Condition, site: Site) -> None:
        draws = site.uniforms()

        def distort(message: State) -> State:
            if draws[message.round] >= self.probability:
                return message
            return self._wild(message, generator(site.seed, "lie", site.place, message.round))

        condition.distortions.append(distort)

    def _wild(self, message: State, rng: np.random.Generator) -> State:
        totals, value = message.totals, message.x if message.value is None else message.value
        width = 1 + len(value) if totals is None else len(totals.offered)
        error = self.size * rng.uniform(1, 2, width) * rng.choice([-1, 1], width)
        error[0] = abs(error[0])
        error[(slice(0, 1), slice(1, None), slice(0))[rng.integers(3)]] = 0
        if totals is not None:
            return replace(message, totals=replace(totals, offered=totals.offered + error))
        return replace(message, phi=message.phi + float(error[0]), value=value + error[1:])

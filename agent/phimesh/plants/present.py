"""A running plant as it is now, for the metrics and the live page."""

import math
from typing import NamedTuple, Self

import numpy as np

from phimesh.deploy.observe.watched import Watched
from phimesh.plants.problem import plant_of
from phimesh.plants.results.applied import AppliedRecord, sum_of_known


class Present(NamedTuple):
    settings: list[float]
    costs: dict[str, float]
    """NaN for a node that is down or blind."""
    total: float
    blind: list[str]
    has_no_effect: bool

    @classmethod
    def of(cls, watched: Watched) -> Self:
        """With every node down no round is recorded, so who is up counts too."""
        record = watched.record.part(AppliedRecord)
        plant = plant_of(watched.record.scenario)
        up = watched.up()
        settings = record.settings.copy()
        costs = dict(zip(plant.owned, record.costs.tolist(), strict=True))
        for node, own in plant.owned.items():
            if not up.get(node):
                settings[own] = plant.travel.safe[own]
                costs[node] = math.nan
        total = sum_of_known(np.array(list(costs.values())))
        blind = [node for node in record.blind if up.get(node)]
        return cls(settings.tolist(), costs, total, blind, record.has_no_effect)

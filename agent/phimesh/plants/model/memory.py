"""The model within the round-by-round simulator."""

from collections.abc import Set

from phimesh.plants.model.measure import CountedModel
from phimesh.plants.problem import Plant
from phimesh.plants.station import Station


class ModelInMemory:
    def __init__(self, plant: Plant) -> None:
        self._model = CountedModel(plant)
        self._stations = {node: plant.station(node) for node in plant.owned}

    def cost(self, node: str) -> Station:
        return self._stations[node]

    def step(self, down: Set[str]) -> None:
        for node in down:
            self._stations[node].release()
        settings = {node: station.settings for node, station in self._stations.items()}
        for node, reading in self._model.measure(settings).items():
            self._stations[node].take(reading)

"""A plant's part of the live page."""

from pathlib import Path
from typing import Any

from phimesh.deploy.observe.watched import Watched
from phimesh.deploy.page.seam import PagePart
from phimesh.deploy.page.settings import PageSettings
from phimesh.lab.results.scoring import known
from phimesh.plants.present import Present
from phimesh.plants.problem import plant_of

MAX_CHARTED_SETTINGS = 16


class PlantPage(PagePart):
    name = "plants"
    static = Path(__file__).parent / "static"

    def __init__(self, watched: Watched, settings: PageSettings) -> None:
        self._watched = watched
        owned = plant_of(watched.record.scenario).owned
        owners = {k: node for node, own in owned.items() for k in own.tolist()}
        self._owners = [owners[k] for k in range(len(owners))]

    def fields(self) -> dict[str, Any]:
        now = Present.of(self._watched)
        plant = {
            "settings": now.settings,
            "owners": self._owners,
            "costs": {node: known(cost) for node, cost in now.costs.items()},
            "total": known(now.total),
            "blind": now.blind,
            "no_effect": now.has_no_effect,
        }
        return {"plant": plant}

    def sample(self) -> dict[str, Any]:
        now = Present.of(self._watched)
        return {"applied": now.settings[:MAX_CHARTED_SETTINGS], "total": known(now.total)}

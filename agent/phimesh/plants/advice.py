"""What `check` says of a plant."""

import math
from collections.abc import Iterator

from phimesh.engine.core.arrays import Array
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.lab.advice.seam import Adviser, Survey
from phimesh.plants.problem import Plant, plant_of

# With less of a round left than this, a sensor's reading will seldom fall into it.
SHORT_WINDOW = 0.2
_NO_OPTIMUM = "worst_rmse", "final_error", "worst_average_regret"
_NO_CONSENSUS = "consensus_error", "recovery_seconds"


class PlantAdviser(Adviser):
    def warnings(self, scenario: BuiltScenario) -> Iterator[str]:
        plant = plant_of(scenario)
        if (left := 1 - plant.settle * plant.rate_hz) < SHORT_WINDOW:
            yield (
                f"problem.actuators.settle leaves {left / plant.rate_hz:.2g} s of each round for "
                "readings. Unless the sensors report more often than that, lower rate_hz."
            )

    def facts(self, scenario: BuiltScenario) -> dict[str, str]:
        plant = plant_of(scenario)
        if plant.has_model:
            return {"plant": "a model, so nothing is sent to any actuator"}
        period = 1 / plant.rate_hz
        return {
            "plant": f"real. Readings count from {plant.settle:g} s into each round of {period:g} s"
        }

    def survey(self, scenario: BuiltScenario) -> Survey:
        plant = plant_of(scenario)
        if plant.has_model:
            return Survey()
        return Survey([line for node in plant.owned for line in _hookup(plant, node)])

    def unknowable(self, scenario: BuiltScenario) -> Iterator[tuple[str, str]]:
        for figure in _NO_OPTIMUM:
            yield figure, "nothing knows a plant's optimum. Expect diagnosis = false"
        for figure in _NO_CONSENSUS:
            yield (
                figure,
                "each node of a plant holds only its own settings. Expect diagnosis = false",
            )


def _hookup(plant: Plant, node: str) -> Iterator[str]:
    sensor = plant.devices[node]
    field = f"{sensor.path} from " if sensor.path else ""
    yield f"node {node} reads {field}{sensor.topic or 'what your program feeds it'}"
    travel = plant.travel.of(plant.owned[node])
    for actuator in plant.actuators[node]:
        lower, upper, safe = (
            actuator.payload(settings).decode()
            for settings in (travel.lower, travel.upper, travel.safe)
        )
        slew = _slew(travel.slew[list(actuator.fields.values())])
        yield f"node {node} sends {actuator.topic} from {lower} to {upper}{slew}; safe is {safe}"


def _slew(slews: Array) -> str:
    most = float(slews.max())
    return f", at most {most:g} apart" if math.isfinite(most) else ""

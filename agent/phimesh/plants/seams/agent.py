from phimesh.engine.protocol.attachment import Attachment, Mount, Traffic
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.plants.live.link import LiveLink
from phimesh.plants.model.link import ModelLink
from phimesh.plants.problem import plant_of


def attachments(agent: Mount) -> list[Attachment]:
    return [ModelLink(agent) if agent.scenario.problem.has_model else LiveLink(agent)]


def traffic(scenario: BuiltScenario, node: str) -> Traffic:
    """Settings and `applied` go out each round. A sensor's readings come on top."""
    plant = plant_of(scenario)
    rate_hz = plant.rate_hz
    if plant.has_model:
        return Traffic(1, sent=2 * rate_hz, received=rate_hz)
    return Traffic(len(plant.devices[node].topics), (len(plant.actuators[node]) + 1) * rate_hz)

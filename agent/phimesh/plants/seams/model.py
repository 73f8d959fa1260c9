from phimesh.engine.protocol.host import Host
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.plants.model.memory import ModelInMemory
from phimesh.plants.model.server import ModelServer
from phimesh.plants.problem import plant_of


def in_memory(scenario: BuiltScenario) -> ModelInMemory:
    return ModelInMemory(plant_of(scenario))


async def serve(scenario: BuiltScenario, host: Host) -> None:
    await ModelServer(scenario, host).serve()

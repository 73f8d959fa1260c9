from collections.abc import Sequence

from phimesh.deploy.launch.process import real_host
from phimesh.deploy.service import Companion, Request, Work
from phimesh.engine.protocol.agent import NodeAgent
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.plants.seams.model import serve


class ModelCompanion(Companion):
    def __init__(self, request: Request) -> None:
        self._broker = request.broker

    def work(self, scenario: BuiltScenario, agents: Sequence[NodeAgent]) -> Sequence[Work]:
        return [serve(scenario, real_host(self._broker))] if scenario.problem.has_model else []


companion = ModelCompanion

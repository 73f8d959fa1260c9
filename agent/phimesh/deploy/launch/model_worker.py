"""The process of `phimesh run` that serves the model, if the problem has one."""

from dataclasses import dataclass

from phimesh.deploy.launch.pipes import Pipes, run_child
from phimesh.deploy.launch.process import real_host
from phimesh.engine.mqtt.broker import Broker
from phimesh.engine.protocol.model import model_of
from phimesh.engine.scenario.model import RawScenario


@dataclass(frozen=True)
class ModelAssignment:
    raw: RawScenario
    broker: Broker


class ModelLoaded:
    """Its one report. A model may take long to import, and the clocks must not start first."""


async def _serve(pipes: Pipes, task: ModelAssignment) -> None:
    scenario = task.raw.build()
    seam = model_of(scenario)
    assert seam is not None
    pipes.obey(lambda command: None)
    pipes.send(ModelLoaded())
    await seam.serve(scenario, real_host(task.broker))


def main() -> None:
    run_child(_serve)

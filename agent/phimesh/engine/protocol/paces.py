"""An agent with the pace that its scenario asks for."""

from phimesh.engine.protocol.agent import NodeAgent
from phimesh.engine.protocol.clocked import Clocked
from phimesh.engine.protocol.host import Host
from phimesh.engine.protocol.lockstep import Lockstep
from phimesh.engine.protocol.options import Options
from phimesh.engine.scenario.model import BuiltScenario


def new_agent(scenario: BuiltScenario, name: str, host: Host, options: Options) -> NodeAgent:
    return NodeAgent(scenario, name, host, options, Clocked if scenario.clocked else Lockstep)

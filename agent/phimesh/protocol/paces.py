"""An agent with the pace that its scenario asks for."""

from phimesh.protocol.agent import NodeAgent, Options
from phimesh.protocol.clocked import Clocked
from phimesh.protocol.host import Host
from phimesh.protocol.lockstep import Lockstep
from phimesh.scenario.model import BuiltScenario


def new_agent(scenario: BuiltScenario, name: str, host: Host, options: Options) -> NodeAgent:
    return NodeAgent(scenario, name, host, options, Clocked if scenario.clocked else Lockstep)

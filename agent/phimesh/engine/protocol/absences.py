"""When a scenario has a node offline, as anyone who has the scenario can work out."""

from collections.abc import Callable

from phimesh.engine.scenario.model import BuiltScenario


def absences(scenario: BuiltScenario, node: str) -> Callable[[int], bool]:
    """Whether the node is down in a given round, and has said so. A frozen one has not."""
    own = [f for f in scenario.spec.faults if f.touches(node) and f.absent(f.start)]
    return lambda t: any(fault.absent(t) for fault in own)

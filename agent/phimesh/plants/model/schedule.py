"""When the scenario has a node away from its actuators, which then have `safe`."""

from collections.abc import Callable

from phimesh.engine.faults.kinds import Freeze
from phimesh.engine.protocol.absences import absences
from phimesh.engine.scenario.model import BuiltScenario


def rounds_away(scenario: BuiltScenario, node: str) -> Callable[[int], bool]:
    """Unlike its neighbours, the model may know of a freeze, as it stands for the world."""
    is_absent = absences(scenario, node)
    freezes = [f for f in scenario.spec.faults if isinstance(f, Freeze) and f.touches(node)]
    return lambda t: is_absent(t) or any(freeze.active(t) for freeze in freezes)

"""Nodes of one process that hear the same readings share the work on them.

They hold one `View`. A node that a fault touches, or that loses its broker, may hear something
else. It leaves with a copy, and takes up the common one again when it is sound.
"""

from phimesh.engine.scenario.model import BuiltScenario
from phimesh.locate.information import Information

# Nodes whose counts of rounds are further apart than this time their readings differently.
IN_STEP_SECONDS = 3.0


class Commons:
    """Give one to all the nodes of a process, as the method's option `commons`."""

    def __init__(self) -> None:
        self._sound: dict[str, Information] = {}  # the one that has been so for longest comes first

    def attend(self, scenario: BuiltScenario, node: str, method: Information, sound: bool) -> None:
        """Give this node the view that it is now due."""
        if not sound or self._sound.get(node) is not method:
            self._sound.pop(node, None)
        if sound:
            self._sound[node] = method
        own = method.view
        if sound and self._all_hear_alike(scenario):
            common = next(iter(self._sound.values())).view
            apart = abs(method.round - common.stepped_in) / scenario.spec.rate_hz
            if apart <= IN_STEP_SECONDS + 2 / scenario.spec.rate_hz:
                own.holders.discard(node)
                common.holders.add(node)
                method.view = common
                return
        own.holders.discard(node)
        if own.holders:
            method.view = own.copy()

    def _all_hear_alike(self, scenario: BuiltScenario) -> bool:
        """Where readings go by relay, one node's trouble may cut off any other."""
        network = scenario.network
        if scenario.wiring or network.delivery or network.moves:
            return False
        others = len(network.nodes) - 1
        direct = len(network.graphs) == 1 and len(network.graphs[0]) == others * (others + 1)
        return direct or len(self._sound) == len(network.nodes)

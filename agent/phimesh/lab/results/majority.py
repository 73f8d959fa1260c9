"""The invariant of `trust-region`, watched from outside the nodes.

A node that works with a majority of the network, and holds a plan that rests on a majority, never
goes over to a plan that rests on a minority.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from phimesh.engine.core.messages import State
from phimesh.engine.core.node import Node
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.lab.experiments.chaos.dice import Dice, Keys
from phimesh.lab.results.seam import Part
from phimesh.optimise.trust_region.method import TrustRegion


class Majority(Part):
    def __init__(self, scenario: BuiltScenario) -> None:
        self._is_checked = bool(scenario.spec.expect.invariants)
        self._has_minorities = len(scenario.nodes) > 2
        self._with_majority: dict[str, tuple[TrustRegion, int]] = {}
        """For each such node: its present life, and the size of its network, which may change."""
        self._finding: str | None = None

    def watch(self, node: Node, message: State) -> None:
        method = node.method
        if not (self._is_checked and isinstance(method, TrustRegion)):
            return
        network = method.setting.nodes
        was_with_majority = self._with_majority.pop(node.name, None) == (method, network)
        if 2 * len(method.company or ()) <= network:
            return
        if 2 * method.heading.nodes > network:
            self._with_majority[node.name] = method, network
        elif was_with_majority and self._finding is None:
            self._finding = (
                f"node {node.name}, round {message.round}: it left the majority's plan for one "
                f"that rests on {method.heading.nodes} of {network} nodes"
            )

    def findings(self, tallies: Mapping[str, Mapping[str, Any]]) -> Iterable[tuple[str, str]]:
        return [] if self._finding is None else [("majority", self._finding)]

    def hard_cases(self) -> Sequence[Callable[[Dice], list[Keys]]]:
        return (_cut_off, _deaf, _unheard) if self._has_minorities else ()


def _long_span(dice: Dice) -> Keys:
    """Long enough for both sides to give up on each other, and to search on by themselves."""
    storm = dice.storm
    margin = len(storm) // 4
    start = storm.start + dice.between(0, margin)
    return dice.within(start, storm.stop - dice.between(0, margin))


def _sides(dice: Dice) -> tuple[list[str], list[str]]:
    few = dice.minority()
    return few, [node for node in dice.scenario.nodes if node not in few]


def _cut_off(dice: Dice) -> list[Keys]:
    return [{"kind": "partition", **_long_span(dice), "groups": [dice.minority()]}]


def _deaf(dice: Dice) -> list[Keys]:
    few, many = _sides(dice)
    return [{"kind": "partition", **_long_span(dice), "groups": [many, few], "one_way": True}]


def _unheard(dice: Dice) -> list[Keys]:
    few, many = _sides(dice)
    return [{"kind": "partition", **_long_span(dice), "groups": [few, many], "one_way": True}]

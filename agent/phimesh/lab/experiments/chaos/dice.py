"""The random choices from which one schedule is made."""

from collections.abc import Sequence
from typing import Any, TypeAlias, TypeVar

from phimesh.engine.core.draws import generator
from phimesh.engine.scenario.model import BuiltScenario

Keys: TypeAlias = dict[str, Any]
"""A fault, as a scenario file would have it."""

MAX_NAMED_LINKS = 12
_Item = TypeVar("_Item")


class Dice:
    """All faults begin and end within the rounds of `storm`, so that they often overlap."""

    def __init__(self, scenario: BuiltScenario, seed: int, storm: range) -> None:
        self.scenario = scenario
        self.storm = storm
        self._rng = generator(scenario.spec.seed, "chaos", seed)

    def chance(self, probability: float) -> bool:
        return bool(self._rng.random() < probability)

    def between(self, low: int, high: int) -> int:
        """Both ends are included."""
        return int(self._rng.integers(low, max(low, high) + 1))

    def one_of(self, items: Sequence[_Item]) -> _Item:
        return items[self.between(0, len(items) - 1)]

    def some(self, items: Sequence[_Item], most: int) -> list[_Item]:
        """From 1 to `most` of them, more often few, in their own order."""
        count = min(self.between(1, most), self.between(1, most), len(items))
        return [items[k] for k in sorted(self._rng.choice(len(items), count, replace=False))]

    def span(self, longest: float = 1.0) -> Keys:
        """A `start` and a `stop`. One round is about as likely as ten, or as a hundred."""
        storm = self.storm
        most = max(len(self.storm) * longest, 1)
        length = round(
            most ** self._rng.random() if self.chance(0.6) else most * self._rng.random()
        )
        start = storm.start if self.chance(0.05) else self.between(storm.start, storm.stop - length)
        return self.within(start, start + length)

    def within(self, start: int, stop: int) -> Keys:
        start = min(max(start, self.storm.start), self.storm.stop - 1)
        return {"start": start, "stop": min(max(stop, start + 1), self.storm.stop)}

    def nodes(self) -> list[str]:
        nodes = self.scenario.nodes
        return self.some(nodes, len(nodes))

    def minority(self) -> list[str]:
        nodes = self.scenario.nodes
        return self.some(nodes, (len(nodes) - 1) // 2)

    def neighbours(self) -> list[str]:
        """A node, and some of those that it sends to."""
        node = self.one_of(self.scenario.nodes)
        receivers = self.scenario.network.out_neighbours(node)
        return [node, *self.some(receivers, min(len(receivers), 3))]

    def links(self) -> Keys:
        """The key for some links, or no key, which means all."""
        links = self.scenario.network.links
        if self.chance(0.4):
            return {}
        return {"links": [list(link) for link in self.some(links, MAX_NAMED_LINKS)]}

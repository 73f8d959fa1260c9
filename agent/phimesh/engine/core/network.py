"""Directed graphs over the rounds. In a cycle of K, round t uses graph t mod K."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import permutations
from typing import NamedTuple, TypeAlias

from phimesh.engine.core.arrays import Array

Link: TypeAlias = tuple[str, str]
# Up to this many graphs each have a stream of running sums. Past it, each link has its own sum.
LONGEST_SHORT_CYCLE = 16
REMEMBERED_ROUNDS = 512


class Graph(NamedTuple):
    links: tuple[Link, ...]
    out: dict[str, list[str]]
    into: dict[str, list[str]]
    max_degree: int


class Network:
    """Who hears whom in each round. A node always hears itself, and that is no link."""

    moves = False
    """Whether its graphs never repeat. `graphs` is then only the first few."""

    def __init__(
        self,
        nodes: Sequence[str],
        graphs: Iterable[Iterable[Link]],
        delivery: Mapping[Link, float] | None = None,
    ) -> None:
        self.nodes = tuple(nodes)
        self.index = {node: i for i, node in enumerate(self.nodes)}
        self._cycle = [self._graph_of(links) for links in graphs]
        self.graphs = tuple(graph.links for graph in self._cycle)
        self.period = len(self.graphs)
        self.delivery = dict(delivery or {})
        self._ever = self._graph_of(link for graph in self.graphs for link in graph)
        self.sums_by_link = self.period > LONGEST_SHORT_CYCLE

    @property
    def links(self) -> tuple[Link, ...]:
        """Those of any round."""
        return self._ever.links

    @property
    def most_receivers(self) -> int:
        """How many nodes one message's running sums can be for."""
        return max(
            graph.max_degree for graph in ([self._ever] if self.sums_by_link else self._cycle)
        )

    def graph(self, t: int) -> Graph:
        return self._cycle[t % self.period]

    def _graph_of(self, links: Iterable[Link]) -> Graph:
        index = self.index
        ordered = sorted(
            {(a, b) for a, b in links if a != b}, key=lambda e: (index[e[0]], index[e[1]])
        )
        out = self._targets(ordered)
        into = self._targets((b, a) for a, b in ordered)
        return Graph(tuple(ordered), out, into, max(map(len, out.values())))

    def _targets(self, links: Iterable[Link]) -> dict[str, list[str]]:
        targets: dict[str, list[str]] = {node: [] for node in self.nodes}
        for source, target in links:
            targets[source].append(target)
        return targets

    def in_neighbours(self, node: str, t: int | None = None) -> Sequence[str]:
        """Those whom `node` hears in round t, or in any round."""
        return (self._ever if t is None else self.graph(t)).into[node]

    def out_neighbours(self, node: str, t: int | None = None) -> Sequence[str]:
        """Those who hear `node` in round t, or in any round."""
        return (self._ever if t is None else self.graph(t)).out[node]

    def neighbours(self, node: str) -> list[str]:
        return list(dict.fromkeys([*self._ever.into[node], *self._ever.out[node]]))

    def divisor(self, sender: str, t: int, doubly_stochastic: bool) -> int:
        """1/a_ij: into how many parts `sender` divides what it holds in round t.

        The paper divides by the out-degree, counting the sender. Dividing by the largest such
        degree instead gives doubly stochastic weights on every balanced graph.
        """
        graph = self.graph(t)
        return 1 + (graph.max_degree if doubly_stochastic else len(graph.out[sender]))

    def unbalanced(self) -> list[str]:
        """The nodes whose in-degree differs from their out-degree in some graph."""
        return [
            node
            for node in self.nodes
            if any(len(graph.into[node]) != len(graph.out[node]) for graph in self._cycle)
        ]

    def cut_off(self, links: Iterable[Link] | None = None) -> list[str]:
        """The nodes outside the largest strongly connected component of `links` (default: all)."""
        links = self.links if links is None else list(links)
        forward = self._targets(links)
        backward = self._targets((b, a) for a, b in links)
        component: dict[str, str] = {}
        for root in self.nodes:
            if root not in component:
                component |= dict.fromkeys(_reach(root, forward) & _reach(root, backward), root)
        largest = Counter(component.values()).most_common(1)[0][0]
        return [node for node in self.nodes if component[node] != largest]

    def window(self) -> int:
        """B: the fewest consecutive graphs whose union is always strongly connected."""
        window = 1
        twice = self.graphs * 2
        for first in range(self.period):
            while window < self.period and self.cut_off(
                link for graph in twice[first : first + window] for link in graph
            ):
                window += 1
        return window


class MovingNetwork(Network):
    """Each round's links come from a function of the round. Any node may come to hear any other."""

    moves = True

    def __init__(
        self,
        nodes: Sequence[str],
        links_in: Callable[[int], Iterable[Link]],
        rounds: int | None,
        positions: Callable[[int], Array] | None = None,
    ) -> None:
        self._links_in = links_in
        self._rounds = rounds
        self.positions = positions
        super().__init__(nodes, map(self._within_run, range(LONGEST_SHORT_CYCLE)))
        self._ever = self._graph_of(permutations(nodes, 2))
        self.sums_by_link = True
        self._recent = lru_cache(REMEMBERED_ROUNDS)(lambda t: self._graph_of(self._within_run(t)))

    def _within_run(self, t: int) -> Iterable[Link]:
        return self._links_in(t) if self._rounds is None or t < self._rounds else ()

    def graph(self, t: int) -> Graph:
        return self._recent(t)

    def beginning(self, rounds: int) -> Network:
        """Its first rounds as a cycle, to judge it by."""
        return Network(self.nodes, map(self._links_in, range(min(rounds, self._rounds or rounds))))


def _reach(root: str, targets: Mapping[str, Sequence[str]]) -> set[str]:
    seen = {root}
    frontier = [root]
    while frontier:
        fresh = set(targets[frontier.pop()]) - seen
        seen |= fresh
        frontier += fresh
    return seen

"""Generators of graph cycles."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from phimesh.engine.core.arrays import Array, norm
from phimesh.engine.core.network import Link


def _shifted(nodes: Sequence[str], hop: int) -> list[Link]:
    return [(node, nodes[(i + hop) % len(nodes)]) for i, node in enumerate(nodes)]


def ring(nodes: Sequence[str], degree: int) -> list[list[Link]]:
    """Each node sends to the next `degree` nodes."""
    return [[link for hop in range(1, degree + 1) for link in _shifted(nodes, hop)]]


def complete(nodes: Sequence[str]) -> list[list[Link]]:
    return [[(a, b) for a, b in permutations(nodes, 2)]]


def exponential(nodes: Sequence[str]) -> list[list[Link]]:
    """In graph k, each node sends to the one 2^k places on."""
    return [_shifted(nodes, 2**k) for k in range(max(1, (len(nodes) - 1).bit_length()))]


def random(
    nodes: Sequence[str], degree: int, period: int, rng: np.random.Generator
) -> list[list[Link]]:
    """`degree` links from each node, dealt over `period` graphs.

    A shuffled ring is among the links, so their union is always strongly connected.
    """
    order = [nodes[i] for i in rng.permutation(len(nodes))]
    graphs: list[list[Link]] = [[] for _ in range(period)]
    for i, source in enumerate(order):
        others = max(0, len(nodes) - 2)
        for hop in [1, *(2 + rng.choice(others, min(degree - 1, others), replace=False))]:
            graphs[rng.integers(period)].append((source, order[(i + hop) % len(nodes)]))
    return graphs


def radio(nodes: Sequence[str], positions: Array, reach: float) -> list[list[Link]]:
    """Nodes hear each other when they stand within `reach`."""
    return [
        [
            (source, nodes[j])
            for source, position in zip(nodes, positions, strict=True)
            for j in np.flatnonzero(norm(positions - position) <= reach).tolist()
        ]
    ]

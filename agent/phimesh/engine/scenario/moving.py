"""Graphs that never repeat: from the user's function, or from nodes that move."""

import logging
import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any, TypeVar

import numpy as np

from phimesh.engine.core import topologies
from phimesh.engine.core.arrays import Array
from phimesh.engine.core.draws import generator
from phimesh.engine.core.network import LONGEST_SHORT_CYCLE, Link, MovingNetwork
from phimesh.engine.core.user_code import place_of
from phimesh.engine.errors import InputError, describe, suggest
from phimesh.engine.inputs.graph_objects import with_link_lists

# Every node hears every other's messages, and keeps a sum for each.
MAX_MOVING_NODES = 128
# A walk is made in stretches of this length, so that any round is found at once.
STRETCH = 30.0

log = logging.getLogger("phimesh")
T = TypeVar("T")


def from_graphs(
    function: Callable[..., Any], nodes: Sequence[str], rounds: int | None
) -> MovingNetwork:
    known = set(nodes)

    warned = False

    def read(graph: Any) -> list[Link]:
        nonlocal warned
        pairs = with_link_lists(graph, "network.graphs.0")
        if pairs is not graph:  # a networkx graph, whose edges may have a delivery
            if not warned and any(len(pair) > 2 for pair in pairs):
                warned = True
                log.warning(
                    "network.graphs: an edge's delivery is not used where a function gives the "
                    'graphs. Lose the messages with a fault of the kind "python".'
                )
            pairs = [pair[:2] for pair in pairs]
        links = [(str(source), str(target)) for source, target in pairs]
        if unknown := {node for link in links for node in link} - known:
            node = min(unknown)
            raise ValueError(f"it names the unknown node {node!r}. {suggest(node, nodes)}")
        return links

    links_in = partial(_ask, function, "network.graphs", "a list of [source, target]", read)
    return _repeatable(MovingNetwork(nodes, links_in, rounds), "network.graphs")


def from_positions(
    function: Callable[..., Any], nodes: Sequence[str], reach: float, rounds: int | None
) -> MovingNetwork:
    def read(answer: Any) -> Array:
        places = np.array(answer, dtype=np.float64)
        if places.ndim != 2 or len(places) != len(nodes) or not np.isfinite(places).all():
            raise ValueError(f"it has the shape {places.shape}, or is not finite.")
        return places

    places_in = partial(_ask, function, "network.positions", f"{len(nodes)} points", read)

    def links_in(t: int) -> list[Link]:
        return topologies.radio(nodes, places_in(t), reach)[0]

    return _repeatable(MovingNetwork(nodes, links_in, rounds, places_in), "network.positions")


def _ask(
    function: Callable[..., Any], key: str, wanted: str, read: Callable[[Any], T], t: int
) -> T:
    where = f"{key}: in round {t}, {place_of(function)}"
    try:
        answer = function(t)
        answer = list(answer) if hasattr(answer, "__next__") else answer
    except Exception as error:
        raise InputError(f"{where} raised {describe(error)}.") from error
    try:
        return read(answer)
    except (TypeError, ValueError) as error:
        raise InputError(f"{where} must return {wanted}, but {error}") from None


def _repeatable(network: MovingNetwork, key: str) -> MovingNetwork:
    again = network.beginning(LONGEST_SHORT_CYCLE).graphs
    if again != network.graphs[: len(again)]:
        raise InputError(
            f"{key}: it gives other answers when it is asked again, so the nodes would not agree. "
            "Make it depend on t alone, as with numpy.random.default_rng(t)."
        )
    return network


def waypoints(seed: int, nodes: Sequence[str], speed: float) -> Callable[[int], Array]:
    """Each node goes straight to one random point of the unit square after another.

    `speed` is the distance in a round.
    """

    @lru_cache(2 * len(nodes))
    def stretch(node: str, k: int) -> tuple[Array, Array]:
        first, last = (generator(seed, "stretch", node, k + end).random(2) for end in (0, 1))
        rng = generator(seed, "waypoints", node, k)
        points = [first]
        marks = [0.0]
        while marks[-1] + math.dist(points[-1], last) < STRETCH:
            points.append(rng.random(2))
            marks.append(marks[-1] + math.dist(*points[-2:]))
        marks.append(marks[-1] + math.dist(points[-1], last))
        # The last legs overshoot a little, so all are walked that much faster.
        return np.array(marks) * (STRETCH / marks[-1]), np.transpose([*points, last])

    def positions(t: int) -> Array:
        k, distance = divmod(t * speed, STRETCH)
        paths = (stretch(node, int(k)) for node in nodes)
        return np.array([[np.interp(distance, at, axis) for axis in path] for at, path in paths])

    return positions

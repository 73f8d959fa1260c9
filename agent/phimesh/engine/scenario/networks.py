"""The [network] table, built into a `Network`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
from pydantic import Field, PlainSerializer, ValidatorFunctionWrapHandler, WrapValidator

from phimesh.engine.core import topologies
from phimesh.engine.core.arrays import Array
from phimesh.engine.core.draws import generator
from phimesh.engine.core.network import Link, Network
from phimesh.engine.errors import InputError, listed, suggest
from phimesh.engine.field_types import MAX_NAME_LENGTH, Code, Edge, Name, Number, Positive, Section
from phimesh.engine.inputs.code import existing, resolve
from phimesh.engine.inputs.table import Table
from phimesh.engine.scenario import moving

MAX_NODES = 10_000
MAX_LINKS = 1_000_000
# Up to this size the default topology is complete, and past it exponential.
SMALL_NETWORK = 8
WALKING_SPEED = 0.1
LINK_COLUMNS = "source", "target", "delivery"


def _with_delivery(edge: Any, as_pair: ValidatorFunctionWrapHandler) -> Any:
    """A whole number in the third place is more likely a third node, and is refused."""
    if not (isinstance(edge, list) and len(edge) == 3 and isinstance(edge[2], float)):
        return as_pair(edge)
    if not 0 <= edge[2] <= 1:
        raise ValueError(f"a link's delivery is {edge[2]}. Write a probability, from 0.0 to 1.0")
    return [*as_pair(edge[:2]), edge[2]]


_Edge: TypeAlias = Annotated[Edge, WrapValidator(_with_delivery), PlainSerializer(list)]
"""[source, target], or [source, target, delivery]."""


class NetworkSpec(Section):
    nodes: (
        Annotated[int, Field(ge=1, le=MAX_NODES)]
        | Annotated[list[Name], Field(min_length=1, max_length=MAX_NODES)]
        | None
    ) = None
    graphs: Annotated[list[list[_Edge]], Field(min_length=1, max_length=1000)] | Code | None = None
    links: str | None = None
    topology: Literal["ring", "complete", "exponential", "random", "radio"] | None = None
    degree: Annotated[int, Field(ge=1, le=MAX_NODES)] | None = None
    period: Annotated[int, Field(ge=1, le=1000)] = 2
    range: Positive | None = None
    positions: list[list[Number]] | Code | None = None
    speed: Positive | None = None
    patience: Positive = 5.0
    rewire: bool = False


def build_network(
    spec: NetworkSpec,
    sensors: Mapping[str, Array],
    seed: int,
    folder: Path,
    rate_hz: float,
    rounds: int | None,
) -> Network:
    """`sensors` are the names and positions in the sensors file, if there is one."""
    given = [key for key in ("graphs", "links", "topology") if getattr(spec, key) is not None]
    if len(given) > 1:
        raise InputError(f"network.{given[1]}: network.{given[0]} is set too. Keep one of them.")
    if spec.speed is not None and spec.positions != "waypoints":
        raise InputError('network.speed: it is for network.positions = "waypoints". Remove it.')
    if not all(isinstance(value, list | None) for value in (spec.graphs, spec.positions)):
        return _moving(spec, _nodes(spec, list(sensors)), seed, folder, rate_hz, rounds)
    key = f"network.{given[0] if given else 'topology'}"
    delivery = _read_links(existing(folder / spec.links, key), sensors) if spec.links else {}
    graphs: Sequence[Sequence[Link]] = [list(delivery)]
    if isinstance(spec.graphs, list):
        graphs = [[(edge[0], edge[1]) for edge in graph] for graph in spec.graphs]
        delivery = _stated_delivery(spec.graphs)
    named = dict.fromkeys(node for graph in graphs for link in graph for node in link)
    nodes = _nodes(spec, list(sensors) or sorted(named, key=naturally))
    if spec.graphs is None and spec.links is None:
        # Nodes that rewire need an order that they can all find from the names alone.
        by_name = spec.rewire and spec.topology != "radio"
        graphs = generate(spec, sorted(nodes, key=naturally) if by_name else nodes, sensors, seed)
    known = set(nodes)
    for node in named:
        if node not in known:
            raise InputError(
                f"{key}: an edge names the unknown node {node!r}. Add it to network.nodes, or "
                f"correct the edge. {suggest(node, nodes)}"
            )
    network = Network(nodes, graphs, delivery)
    if cut := network.cut_off(link for link in network.links if delivery.get(link, 1) > 0):
        fix = "Raise network.range" if spec.topology == "radio" else "Add links to and from them"
        raise InputError(
            f"{key}: the union of the graphs is not strongly connected. These nodes are cut off "
            f"from the rest: {listed(cut)}. {fix}."
        )
    return network


def _stated_delivery(graphs: list[list[list[Any]]]) -> dict[Link, float]:
    stated: dict[Link, float] = {}
    for graph in graphs:
        for source, target, *rest in graph:
            delivery = rest[0] if rest else 1.0
            if stated.setdefault((source, target), delivery) != delivery:
                raise InputError(
                    f"network.graphs: {source} → {target} has the delivery {delivery:g} in one "
                    f"place, and {stated[source, target]:g} in another. Give it one."
                )
    return {link: delivery for link, delivery in stated.items() if delivery < 1}


def _moving(
    spec: NetworkSpec, nodes: list[str], seed: int, folder: Path, rate_hz: float, rounds: int | None
) -> Network:
    if spec.rewire:
        raise InputError("network.rewire: these graphs come from a function. Remove one of them.")
    if len(nodes) > moving.MAX_MOVING_NODES:
        raise InputError(
            f"network.nodes: graphs that never repeat take at most {moving.MAX_MOVING_NODES} nodes."
        )
    if not isinstance(spec.graphs, list | None):
        return moving.from_graphs(resolve(spec.graphs, "network.graphs", folder), nodes, rounds)
    if spec.topology != "radio" or spec.range is None or isinstance(spec.positions, list | None):
        raise InputError('network.positions: nodes that move need topology = "radio" and a range.')
    if spec.positions == "waypoints":
        positions = moving.waypoints(seed, nodes, (spec.speed or WALKING_SPEED) / rate_hz)
    else:
        positions = resolve(spec.positions, "network.positions", folder)
    return moving.from_positions(positions, nodes, spec.range, rounds)


def naturally(name: str) -> tuple[int, str]:
    return len(name), name


def _nodes(spec: NetworkSpec, implied: list[str]) -> list[str]:
    if isinstance(spec.nodes, int):
        return [str(k + 1) for k in range(spec.nodes)]
    nodes = spec.nodes or implied
    if not 0 < len(nodes) <= MAX_NODES:
        raise InputError(
            f"network.nodes: give a count or a list of names, of 1 to {MAX_NODES} nodes."
        )
    if len(set(nodes)) < len(nodes):
        twice = next(node for node in nodes if nodes.count(node) > 1)
        raise InputError(f"network.nodes: {twice!r} is listed twice. Give each node its own name.")
    return nodes


def generate(
    spec: NetworkSpec, nodes: list[str], sensors: Mapping[str, Array], seed: int
) -> list[list[Link]]:
    n = len(nodes)
    topology = spec.topology or ("complete" if n <= SMALL_NETWORK else "exponential")
    if n * min(n if topology in ("complete", "radio") else spec.degree or 1, n) > MAX_LINKS:
        raise InputError(
            f"network.topology: {topology} could give {n} nodes more than {MAX_LINKS} links. "
            'Use "exponential", or a smaller network.degree.'
        )
    match topology:
        case "ring":
            return topologies.ring(nodes, min(spec.degree or 1, n))
        case "exponential":
            return topologies.exponential(nodes)
        case "random":
            return topologies.random(
                nodes, spec.degree or 2, spec.period, generator(seed, "graphs")
            )
        case "radio":
            if spec.range is None:
                raise InputError("network.range: missing. Give the distance that a radio reaches.")
            return topologies.radio(nodes, positions_of(spec, nodes, sensors, seed), spec.range)
        case _:
            return topologies.complete(nodes)


def positions_of(
    spec: NetworkSpec, nodes: Sequence[str], sensors: Mapping[str, Array], seed: int
) -> Array:
    if isinstance(spec.positions, list):
        if len(spec.positions) != len(nodes) or len(set(map(len, spec.positions))) > 1:
            raise InputError(f"network.positions: give {len(nodes)} points of the same length.")
        return np.array(spec.positions)
    if all(node in sensors for node in nodes):
        return np.array([sensors[node] for node in nodes])
    return generator(seed, "positions").random((len(nodes), 2))


def links_table(path: Path) -> Table:
    return Table(path, LINK_COLUMNS[:2], optional=LINK_COLUMNS[2:])


def _read_links(path: Path, sensors: Mapping[str, Array]) -> dict[Link, float]:
    table = links_table(path)
    table.is_name = lambda name: name in sensors or not name.startswith("# ")
    at = table.columns
    links = dict[Link, float]()
    for row in table:
        link = table.name(row[at["source"]]), table.name(row[at["target"]])
        cell = row[at["delivery"]].strip() if "delivery" in at else ""
        percent = 100 if cell.endswith("%") else 1
        delivery = table.number(cell.removesuffix("%"), "delivery") / percent if cell else 1.0
        if not all(0 < len(node) <= MAX_NAME_LENGTH for node in link):
            raise table.error(f"give a source and a target of 1 to {MAX_NAME_LENGTH} characters.")
        if not 0 <= delivery <= 1:
            raise table.error(f"delivery is {cell}. Write a probability, from 0 to 1.")
        if links.setdefault(link, delivery) != delivery:
            raise table.error(f"{link[0]} → {link[1]} already has another delivery. Keep one row.")
        if len(links) > MAX_LINKS:
            raise table.error(f"there are more than {MAX_LINKS} links. Use fewer.")
    return links

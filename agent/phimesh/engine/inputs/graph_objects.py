"""networkx graphs under `network.graphs`, turned into the lists that a file would hold.

They are known by their methods, so networkx need not be installed.
"""

from collections.abc import Mapping
from numbers import Real
from typing import Any

from phimesh.engine.errors import InputError


def with_link_lists(value: Any, key: str = "") -> Any:
    """`value`, which stands at this dotted key, with any graph objects in it replaced."""
    if isinstance(value, Mapping) and key in ("", "network"):
        return {
            name: with_link_lists(item, f"{key}.{name}".lstrip(".")) for name, item in value.items()
        }
    if key == "network.graphs":
        graphs = [value] if _is_graph(value) else value
        if isinstance(graphs, list | tuple):
            return [with_link_lists(graph, f"{key}.{k}") for k, graph in enumerate(graphs)]
    return _links(value, key) if key.startswith("network.graphs.") and _is_graph(value) else value


def _is_graph(value: object) -> bool:
    return hasattr(value, "is_directed") and hasattr(value, "adjacency")


def _links(graph: Any, key: str) -> list[list[Any]]:
    """An undirected graph lists each edge at both its ends, which makes a link each way."""
    if len(set(map(str, graph))) < len(graph):
        raise InputError(f"{key}: two nodes have the same name as text. Relabel one of them.")
    links = []
    for node, peers in graph.adjacency():
        for peer, attributes in peers.items():
            edges = attributes.values() if graph.is_multigraph() else [attributes]
            for delivery in dict.fromkeys(_delivery(edge, node, peer, key) for edge in edges):
                link = [str(node), str(peer)]
                links.append(link if delivery is None else [*link, delivery])
    # A link to itself changes nothing, but keeps a node with no edges from going unnoticed.
    return links + [[str(node)] * 2 for node, degree in graph.degree() if not degree]


def _delivery(edge: Mapping[str, Any], node: object, peer: object, key: str) -> float | None:
    if (delivery := edge.get("delivery")) is None:
        return None
    if not (isinstance(delivery, Real) and 0 <= float(delivery) <= 1):
        raise InputError(
            f"{key}: the edge {node} → {peer} has the delivery {delivery!r:.40}. Give a "
            "probability, from 0 to 1."
        )
    return float(delivery)

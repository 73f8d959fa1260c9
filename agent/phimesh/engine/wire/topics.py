"""Topic names and client ids."""

import re
from urllib.parse import unquote

ROOT = "phimesh"


def escape(text: str) -> str:
    """Percent-encode all but `A-Za-z0-9_-`, so that any name is one harmless topic level."""
    return re.sub(r"[^A-Za-z0-9_-]", lambda m: "".join(f"%{b:02X}" for b in m[0].encode()), text)


def of_node(network: str, node: str | None, leaf: str) -> str:
    """A node's `state`, `status` or `estimate` topic; with no node, a filter for all of them."""
    return f"{ROOT}/{escape(network)}/{'+' if node is None else escape(node)}/{leaf}"


def control(network: str) -> str:
    return f"{ROOT}/{escape(network)}/control"


def parse(topic: str) -> tuple[str, str]:
    """The network and the node that a node's topic names."""
    _, network, node, *_ = topic.split("/")
    return unquote(network), unquote(node)


def client_id(network: str, role: str, incarnation: int) -> str:
    """Unique to one run of one node, so that two copies do not evict each other for ever."""
    return f"{ROOT}-{escape(network)}-{escape(role)}-{incarnation:x}"


def matches(topic_filter: str, topic: str) -> bool:
    """Whether a subscription covers a topic (MQTT 3.1.1, section 4.7)."""
    wanted = topic_filter.split("/")
    levels = topic.split("/")
    if topic.startswith("$") and wanted[0] in ("+", "#"):
        return False
    if wanted[-1] == "#":
        wanted.pop()
        levels = levels[: len(wanted)]
    return len(wanted) == len(levels) and all(
        part in ("+", level) for part, level in zip(wanted, levels, strict=True)
    )

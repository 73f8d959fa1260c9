"""Topic names and client ids."""

import re
from urllib.parse import unquote

ROOT = "phimesh"
# No node has this level, since `escape` would encode its @.
SITE = "@site"


def escape(text: str) -> str:
    """Percent-encode all but `A-Za-z0-9_-`, so that any name is one harmless topic level."""
    return re.sub(r"[^A-Za-z0-9_-]", lambda m: "".join(f"%{b:02X}" for b in m[0].encode()), text)


def of_node(network: str, node: str | None, leaf: str) -> str:
    """A node's `state`, `status` or `estimate` topic; with no node, a filter for all of them."""
    return f"{ROOT}/{escape(network)}/{'+' if node is None else escape(node)}/{leaf}"


def of_tag(network: str, node: str | None, leaf: str, tag: str | None) -> str:
    """A node's `estimate` or `steady` topic, for one tag where there are tags."""
    return of_node(network, node, leaf) + ("" if tag is None else f"/{escape(tag)}")


def of_site(network: str, leaf: str, tag: str | None = None) -> str:
    """A topic of the network as a whole."""
    return f"{ROOT}/{escape(network)}/{SITE}/{leaf}" + ("" if tag is None else f"/{escape(tag)}")


def tag_in(topic: str) -> str:
    """The tag that a topic's last level names."""
    return unquote(topic.rpartition("/")[2])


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
    wanted, levels = topic_filter.split("/"), topic.split("/")
    if topic.startswith("$") and wanted[0] in ("+", "#"):
        return False
    if wanted[-1] == "#":
        wanted, levels = wanted[:-1], levels[: len(wanted) - 1]
    return len(wanted) == len(levels) and all(
        part in ("+", level) for part, level in zip(wanted, levels, strict=True)
    )

"""The topics of tags, and of the network as a whole."""

from urllib.parse import unquote

from phimesh.engine.wire.topics import ROOT, escape, of_node

# No node has this level, since `escape` would encode its @.
SITE = "@site"


def of_tag(network: str, node: str | None, leaf: str, tag: str | None) -> str:
    """A node's `estimate` or `steady` topic, for one tag where there are tags."""
    return of_node(network, node, leaf) + ("" if tag is None else f"/{escape(tag)}")


def of_site(network: str, leaf: str, tag: str | None = None) -> str:
    """A topic of the network as a whole."""
    return f"{ROOT}/{escape(network)}/{SITE}/{leaf}" + ("" if tag is None else f"/{escape(tag)}")


def tag_in(topic: str) -> str:
    """The tag that a topic's last level names."""
    return unquote(topic.rpartition("/")[2])

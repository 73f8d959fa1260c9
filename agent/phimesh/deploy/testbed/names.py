"""A name for each node that will do as a service, a host, a file and a user."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import count

MAX_SLUG_LENGTH = 30


def _slug(node: str) -> str:
    letters = unicodedata.normalize("NFKD", node).encode("ascii", "ignore").decode().lower()
    return "-".join(re.findall("[a-z0-9]+", letters[:MAX_SLUG_LENGTH])) or "x"


def service_names(nodes: Sequence[str]) -> dict[str, str]:
    """`agent-NAME` where the name allows it, and otherwise the nearest that is free."""
    names = {node: f"agent-{node}" for node in nodes if _slug(node) == node}
    for node in nodes:
        if node not in names:
            stem = f"agent-{_slug(node)}"
            candidates = (stem if k == 1 else f"{stem}-{k}" for k in count(1))
            names[node] = next(name for name in candidates if name not in names.values())
    return {node: names[node] for node in nodes}

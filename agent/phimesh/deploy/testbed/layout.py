"""YAML for people to read: short lists on one line, and shared tables written once."""

from typing import Any

import yaml


class _Merge(str):
    """Distinct from a user's text that happens to be the same."""


MERGE = _Merge("<<")
"""As a key, it takes in the keys of the table that is its value."""
_MAX_INLINE_CHARACTERS = 70


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return not isinstance(data, dict)

    def generate_anchor(self, node: yaml.Node) -> str:
        return next(name for name, shared in self.named if shared is node)

    def serialize(self, node: yaml.Node) -> None:
        self.named = [(str(key.value).removeprefix("x-"), value) for key, value in node.value]
        super().serialize(node)


def _text(dumper: _Dumper, text: str) -> yaml.Node:
    if isinstance(text, _Merge):
        return dumper.represent_scalar("tag:yaml.org,2002:merge", text)
    # Parsers disagree on which bare words are numbers, such as 1e3 and 1883:1883.
    style = '"' if not text[:1].isalpha() and text[:2] not in ("--", "./") else None
    return dumper.represent_scalar("tag:yaml.org,2002:str", text, style)


def _list(dumper: _Dumper, items: list[Any]) -> yaml.Node:
    words = all(isinstance(item, str) for item in items)
    inline = words and sum(map(len, items)) <= _MAX_INLINE_CHARACTERS
    return dumper.represent_sequence("tag:yaml.org,2002:seq", items, flow_style=inline)


_Dumper.add_representer(str, _text)
_Dumper.add_representer(_Merge, _text)
_Dumper.add_representer(list, _list)


def as_yaml(content: dict[str, Any]) -> str:
    """A table that occurs twice must first occur at the top, under a key `x-NAME`."""
    return yaml.dump(content, Dumper=_Dumper, sort_keys=False, width=1000)

"""The keys that nodes must agree on, and that the fingerprint does not cover.

The fingerprint is on the wire and cannot change, so these travel in a field of the status. A key
counts unless it is listed here. Only keys that both nodes name are compared, so a node of an
earlier release, which names fewer, still fits in.
"""

import contextlib
from collections.abc import Iterator, Mapping

import numpy as np
from pydantic import BaseModel

from phimesh.engine.core.draws import digest

# What belongs to one node or machine: paths, code and the scoring. A problem lists its own too.
MAY_DIFFER = {
    "": "seed rounds record_every control files faults expect",
    "problem": "options objective metrics",
    "constraint": "project",
    "network": "patience",
    "method": "start insist options",
}
# These are compared by what is built from them, as one thing can be said in several ways.
COMPARED_AS_BUILT = {
    "": "format name rate_hz timing",
    "problem": "kind",
    "constraint": "lower upper center radius total",
    "network": "nodes graphs links topology degree period range positions rewire",
    "method": "name step schedule",
    "mixing": "kind floor leak",
}


def shared_settings(spec: BaseModel, tags: object) -> dict[str, str]:
    """A short hash of each key's value."""
    values = dict(_counted(spec))
    if tags:
        values["problem.tags"] = tags
    return {key: f"{digest(value) % 2**24:x}" for key, value in values.items()}


def _counted(table: BaseModel, path: str = "") -> Iterator[tuple[str, object]]:
    exempt = {
        *MAY_DIFFER.get(path, "").split(),
        *COMPARED_AS_BUILT.get(path, "").split(),
        *getattr(table, "uncompared", ()),
    }
    for name, value in table:
        if name in exempt:
            continue
        key = f"{path}.{name}" if path else name
        if isinstance(value, BaseModel):
            yield from _counted(value, key)
        else:
            yield key, _normal(value)


def _normal(value: object) -> object:
    """1, 1.0 and [1, 1] say the same. So do a function and its name in a file, wherever that is."""
    if callable(value):
        return getattr(value, "__name__", "callable")
    if isinstance(value, str):
        return value.rpartition(".py:")[2]
    if isinstance(value, BaseModel | dict):
        return sorted((key, _normal(item)) for key, item in dict(value).items())
    with contextlib.suppress(ValueError):  # rows of different lengths
        if np.asarray(value).dtype.kind in "if":
            numbers = np.asarray(value, dtype=float).ravel().tolist()
            return numbers[:1] if len(set(numbers)) == 1 else numbers
    return [*map(_normal, value)] if isinstance(value, list) else value


def differences(own: Mapping[str, str], other: Mapping[str, str]) -> list[str]:
    return [key for key, value in own.items() if other.get(key, value) != value]

"""What a sweep's cases are called in its figures and tables."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from phimesh.engine.errors import InputError, suggest

MAX_NAME_LENGTH = 100

Names: TypeAlias = Mapping[str, Sequence[str]] | Sequence[str]
"""For some varied keys, a name for each value. Or a name for each case, in the grid's order."""


def label(value: Any) -> Any:
    """A varied value as one cell."""
    if isinstance(value, list | dict | bool):
        return json.dumps(value, default=lambda one: getattr(one, "__name__", str(one)))
    return getattr(value, "__name__", value)


def check_names(names: Names, vary: Mapping[str, Sequence[Any]], cases: int) -> None:
    if not isinstance(names, Mapping):
        fix = "To name one key's values instead, say which key."
        _check(names, cases, "names", "case", fix)
        return
    for key, own in names.items():
        if key not in vary:
            raise InputError(f"names: {key!r:.80} is not varied. {suggest(str(key), vary)}")
        _check(own, len(vary[key]), f"names of {key}", "value")


def _check(names: Sequence[str], count: int, where: str, what: str, fix: str = "") -> None:
    if isinstance(names, str) or not all(isinstance(name, str) for name in names):
        raise InputError(f"{where}: give a list of texts.")
    if len(names) != count:
        raise InputError(
            f"{where}: there are {len(names)}, for {count} {what}s. Give one for each {what}, in "
            f"order. {fix}".strip()
        )
    if len(set(names)) < count:
        raise InputError(f"{where}: two are the same. Give each {what} its own.")
    if not all(name.strip() and len(name) <= MAX_NAME_LENGTH for name in names):
        raise InputError(f"{where}: each must have 1 to {MAX_NAME_LENGTH} characters.")

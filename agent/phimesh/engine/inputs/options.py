"""`problem.options`: keyword arguments for the user's functions."""

import datetime
import inspect
import re
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from phimesh.engine.errors import InputError, suggest
from phimesh.engine.field_types import Code
from phimesh.engine.inputs.code import resolve

# How many arguments phimesh itself gives, by key. The rest are called with (node, t, x).
_POSITIONAL = {"problem.optimum": 1, "constraint.project": 1, "problem.metrics": 2}
_TOML_SCALARS = str, int, float, datetime.date, datetime.time
_STAND_IN = re.compile(r"<Python object \w+>")


def storable(value: Any) -> Any:
    """Options for a scenario file. An object from a program leaves only the name of its type."""
    if isinstance(value, list):
        return [storable(item) for item in value]
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {key: storable(item) for key, item in value.items()}
    return value if isinstance(value, _TOML_SCALARS) else f"<Python object {type(value).__name__}>"


def refuse_stand_ins(value: Any, key: str) -> None:
    """A replay must not give the user's code the name of an object in place of the object."""
    if isinstance(value, dict | list):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            refuse_stand_ins(item, f"{key}.{name}")
    elif isinstance(value, str) and _STAND_IN.fullmatch(value):
        raise InputError(
            f"{key}: the folder could not keep this {value}. Give it again, as an override "
            "of Scenario.load."
        )


class UserFunctions:
    """Loads functions, and gives each the options that it has a parameter for."""

    def __init__(self, folder: Path, options: Mapping[str, Any]) -> None:
        self._folder = folder
        self._options = options
        self._accepted: set[str] = set()

    def load(self, code: Code, key: str, positional: int | None = None) -> Callable[..., Any]:
        """`positional` is how many arguments phimesh itself gives."""
        function = resolve(code, key, self._folder)
        if not self._options:
            return function
        usual = _POSITIONAL.get(".".join(key.split(".")[:2]), 3)
        names = self._keywords(function, positional or usual)
        self._accepted |= names
        return partial(function, **{k: v for k, v in self._options.items() if k in names})

    def require_all_used(self) -> None:
        """A misspelt option would make a sweep vary nothing."""
        if unused := self._options.keys() - self._accepted:
            name = min(unused)
            hint = suggest(name, sorted(self._accepted)) if self._accepted else ""
            raise InputError(
                f"problem.options.{name}: none of your functions takes it. Add a parameter of "
                f"that name, or remove the option. {hint}".strip()
            )

    def _keywords(self, function: Callable[..., Any], positional: int) -> set[str]:
        try:
            parameters = list(inspect.signature(function).parameters.values())
        except ValueError:  # compiled code may have no signature
            return set(self._options)
        by_place = [p.name for p in parameters if p.kind <= p.POSITIONAL_OR_KEYWORD][:positional]
        names = {p.name for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
        if any(p.kind is p.VAR_KEYWORD for p in parameters):
            names |= self._options.keys()
        return names - set(by_place)

"""How applications join the engine, which knows none of them.

An application is a package. It names its kinds of problem and its methods in an `Application`, and
is loaded only when a scenario asks for one of those. Whatever else it adds lies in its folder
`seams/`, in a module named after the seam. A module that is absent adds nothing.
docs/architecture.md lists the seams.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from phimesh.engine.errors import InputError


@dataclass(frozen=True, eq=False)
class Application:
    """Each value is a "module:name" within the package."""

    package: str
    problems: Mapping[str, str] = field(default_factory=dict)
    """A `ProblemKind` for each `problem.kind`."""
    methods: Mapping[str, str] = field(default_factory=dict)
    """A `BuiltInMethod` for each `method.name`."""
    tables: Mapping[str, str] = field(default_factory=dict)
    """A `Section` that declares it, for each key at the top of a scenario."""
    flags: Collection[str] = ()
    """The flags of an agent that ask for this application, whatever the scenario is."""

    def load(self, reference: str) -> Any:
        module, _, name = reference.partition(":")
        return getattr(import_module(f"{self.package}.{module}"), name)


_installed: list[Application] = []


def install(application: Application) -> None:
    """An application whose folder has been deleted is left out."""
    found = find_spec(application.package)
    # A folder that holds only stale bytecode has no origin.
    if found is not None and found.origin is not None:
        _installed.append(application)


def installed() -> tuple[Application, ...]:
    return tuple(_installed)


def problem_kinds() -> dict[str, Application]:
    return {kind: one for one in _installed for kind in one.problems}


def method_names() -> dict[str, Application]:
    return {name: one for one in _installed for name in one.methods}


def stated(keys: Mapping[str, Any], table: str, key: str) -> str | None:
    """A name among a scenario's keys, which need not have been checked."""
    holder = keys.get(table)
    value = holder.get(key) if isinstance(holder, Mapping) else None
    return value if isinstance(value, str) else None


def asked_for(keys: Mapping[str, Any], flags: Collection[str] = ()) -> tuple[Application, ...]:
    """The applications that a scenario's raw keys need, or an agent with these flags."""
    for flag in flags:
        if not any(flag in one.flags for one in _installed):
            raise InputError(f"this copy of phimesh was built without {flag}. Leave it out.")
    kind = stated(keys, "problem", "kind")
    method = stated(keys, "method", "name")
    return tuple(
        one
        for one in _installed
        if kind in one.problems
        or method in one.methods
        or any(table in keys for table in one.tables)
        or any(flag in one.flags for flag in flags)
    )


def at_seam(seam: str, applications: Iterable[Application]) -> list[Any]:
    """The applications' modules for a seam. Its user says, in a `Protocol`, what they hold."""
    modules = (_module_if_any(f"{one.package}.seams", seam) for one in applications)
    return [module for module in modules if module is not None]


@cache
def _module_if_any(package: str, name: str) -> Any:
    if find_spec(package) is None or find_spec(f"{package}.{name}") is None:
        return None
    return import_module(f"{package}.{name}")

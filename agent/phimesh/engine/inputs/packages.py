"""Users' code in other packages: "package.module:name", and the entry points of methods."""

import re
import sys
from collections.abc import Iterable
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

from phimesh.engine.errors import InputError, describe, listed

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

METHODS_GROUP = "phimesh.methods"
_MODULE = re.compile(r"(?!\d)\w+(\.(?!\d)\w+)*")


class Package(NamedTuple):
    name: str
    """What pip calls it. For a module that pip did not install, the module's own name."""
    version: str | None


def is_module(text: str) -> bool:
    """Whether what stands before a reference's colon names a module, and not a file."""
    return not text.endswith(".py") and _MODULE.fullmatch(text) is not None


def import_named(module: str, key: str, hint: str = "") -> ModuleType:
    try:
        return import_module(module)
    except (Exception, SystemExit) as error:
        missing = error.name if isinstance(error, ModuleNotFoundError) else None
        if missing and f"{module}.".startswith(f"{missing}."):
            fix = hint or "Install its package where phimesh is installed, with pip."
            raise InputError(f"{key}: there is no module {missing!r}. {fix}") from None
        raise InputError(
            f"{key}: importing {module} failed: {describe(error)}. Fix or reinstall its package."
        ) from error


def offered_methods() -> list["EntryPoint"]:
    """None of them is loaded by this."""
    from importlib.metadata import entry_points  # slow to import, and seldom needed

    return list(entry_points(group=METHODS_GROUP))


def method_reference(name: str) -> str | None:
    """The "package.module:name" that some package offers as the method of this name."""
    references = {f"{one.module}:{one.attr}" for one in offered_methods() if one.name == name}
    if len(references) > 1:
        raise InputError(
            f"method.name: several packages offer {name!r}. Write the one that you mean: "
            f"{listed(sorted(references))}."
        )
    return references.pop() if references else None


def packages_of(modules: Iterable[str]) -> list[Package]:
    """The packages that hold these modules, apart from Python's own."""
    roots = {module.partition(".")[0] for module in modules} - sys.stdlib_module_names - {"phimesh"}
    return sorted({package for root in roots for package in _holders(root)}, key=str)


def _holders(root: str) -> list[Package]:
    from importlib.metadata import PackageNotFoundError, packages_distributions, version

    # An editable install lists no modules, so it is known by its entry points or its name.
    offering = [one.dist for one in offered_methods() if one.module.partition(".")[0] == root]
    names = packages_distributions().get(root) or [one.name for one in offering if one] or [root]
    try:
        return [Package(name, version(name)) for name in names]
    except PackageNotFoundError:
        return [Package(root, None)]

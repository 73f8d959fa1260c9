"""Users' Python, named as "file.py:name" or "package.module:name"."""

import contextlib
import importlib.util
import sys
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from phimesh.engine.core.draws import digest
from phimesh.engine.errors import InputError, suggest
from phimesh.engine.inputs.packages import import_named, is_module
from phimesh.engine.inputs.source import EXAMPLES

_forbidden = ContextVar("forbidden", default=False)


@contextlib.contextmanager
def no_code() -> Iterator[None]:
    """Within this, a key that names Python is refused, and its file is not run."""
    token = _forbidden.set(True)
    try:
        yield
    finally:
        _forbidden.reset(token)


def split(reference: str) -> tuple[str, str]:
    file, _, name = reference.rpartition(":")
    return (file, name) if file else (reference, "")


def resolve(reference: str | Callable[..., Any], key: str, folder: Path) -> Callable[..., Any]:
    if callable(reference):
        return reference
    if _forbidden.get():
        raise InputError(f"{key}: names code, which this command does not run.")
    place, name = split(reference)
    if not name or not (place.endswith(".py") or is_module(place)):
        raise InputError(
            f'{key}: {reference!r} names no code. Write it as "file.py:name", or as '
            '"package.module:name".'
        )
    module = (
        _from_package(place, key, folder) if is_module(place) else _from_file(folder / place, key)
    )
    found: Callable[..., Any] | None = getattr(module, name, None)
    if not callable(found):
        own = vars(module).items()
        known = [n for n, value in own if getattr(value, "__module__", "") == module.__name__]
        where = place if is_module(place) else folder / place
        raise InputError(f"{key}: {where} defines no {name!r}. {suggest(name, known)}")
    return found


def _from_package(module: str, key: str, folder: Path) -> ModuleType:
    forgot_suffix = (folder / f"{module}.py").is_file()
    hint = f'For the file beside the scenario, write "{module}.py".' if forgot_suffix else ""
    return import_named(module, key, hint)


def _from_file(path: Path, key: str) -> ModuleType:
    existing(path, key)
    try:
        return _import(path.resolve(), path.stat().st_mtime_ns)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"{key}: importing {path} failed: {type(error).__name__}: {error}. Fix that file."
        ) from error


def existing(path: Path, key: str) -> Path:
    if not path.is_file():
        fix = "Paths are relative to the scenario file."
        if path.parent == EXAMPLES.resolve():
            fix += " This one is a bundled example: copy it here with `phimesh init`."
        raise InputError(f"{key}: there is no file {path}. {fix}")
    return path


@cache
def _import(path: Path, version: int) -> ModuleType:
    spec = importlib.util.spec_from_file_location(f"phimesh_user_{digest(path, version):x}", path)
    assert spec is not None and spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    sys.modules[spec.name] = module
    # Last on the path: the file's neighbours can be imported, but shadow nothing.
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    spec.loader.exec_module(module)
    return module


def imported_beside(path: Path) -> list[Path]:
    """The modules and packages next to `path` that have been imported."""
    found = []
    for name, module in list(sys.modules.items()):
        stem = path.parent.joinpath(*name.split("."))
        file = getattr(module, "__file__", None)
        if file and Path(file) in (stem.with_suffix(".py"), stem / "__init__.py"):
            found.append(Path(file))
    return found

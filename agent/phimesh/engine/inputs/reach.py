"""All that a function of the user's own depends on, as far as its code shows."""

import contextlib
import dis
import hashlib
import inspect
import os
import pickle
import random
import sysconfig
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

MAX_OBJECTS = 1_000_000
_LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
_GENERATORS = np.random.Generator, np.random.RandomState, random.Random
_PLAIN = str, bytes, int, float, complex, os.PathLike, type(None)


def code_digest(root: object) -> str:
    """It changes when a function is edited, or a value that it uses. Comments do not count."""
    total = hashlib.sha256()
    for thing in reach(root):
        if isinstance(thing, CodeType):
            total.update(thing.co_code + repr(thing.co_names).encode())
        elif isinstance(thing, np.ndarray | np.generic) and thing.dtype != object:
            total.update(repr(thing.shape).encode() + thing.tobytes())
        else:
            name = getattr(thing, "__qualname__", type(thing).__qualname__)
            total.update(repr(thing if isinstance(thing, _PLAIN) else name).encode())
    return total.hexdigest()


def uses_shared_generator(function: object) -> bool:
    """Whether it draws from a generator that outlives the call, such as `numpy.random.normal`."""
    owners = (getattr(thing, "__self__", thing) for thing in reach(function))
    return any(isinstance(o, _GENERATORS) and type(o) is not random.SystemRandom for o in owners)


def reach(root: object) -> Iterator[object]:
    """Code, constants, closures and globals, in a fixed order. Libraries are not entered."""
    seen: dict[int, object] = {}
    waiting = [root]
    while waiting and len(seen) < MAX_OBJECTS:
        yield (thing := waiting.pop())
        if not isinstance(thing, _PLAIN) and id(thing) not in seen:
            seen[id(thing)] = thing
            waiting += _parts(thing)


def _parts(thing: Any) -> list[object]:
    match thing:
        case Mapping():
            return [*thing.keys(), *thing.values()]
        case list() | tuple():
            return [*thing]
        case set() | frozenset():
            return sorted(thing, key=repr)
        case partial():
            return [thing.func, thing.args, thing.keywords]
        case MethodType():
            return [thing.__func__, thing.__self__]
        case CodeType():
            return [*thing.co_consts]
        case FunctionType():
            parts = [thing.__defaults__, thing.__kwdefaults__]
            for cell in thing.__closure__ or ():
                with contextlib.suppress(ValueError):  # it has no value yet
                    parts.append(cell.cell_contents)
            if _is_library(thing.__code__.co_filename):  # a decorator's, perhaps
                return [part for part in parts if callable(part)]
            return [*parts, thing.__code__, *_globals_used(thing.__code__, thing.__globals__)]
        case type() if _is_own(thing):
            members = [getattr(v, "__func__", getattr(v, "fget", v)) for v in vars(thing).values()]
            return [*thing.__bases__, *(m for m in members if m is not thing.__module__)]
        case ModuleType() | type():
            return []
    if _is_own(type(thing)):
        slots = [getattr(thing, name, None) for name in getattr(thing, "__slots__", ())]
        return [type(thing), getattr(thing, "__dict__", None), *slots]
    for view in "__wrapped__", "to_numpy":  # a compiled function's source, or a table's numbers
        if hasattr(type(thing), view) or view in getattr(thing, "__dict__", ()):
            return [thing.__wrapped__ if view == "__wrapped__" else thing.to_numpy()]
    if isinstance(thing, np.ndarray | np.generic):
        return thing.tolist() if thing.dtype == object else []
    if isinstance(thing, SimpleNamespace):
        return [vars(thing)]
    with contextlib.suppress(Exception):  # a library's object, such as a fitted spline
        if not isinstance(getattr(thing, "__self__", thing), _GENERATORS):
            return [pickle.dumps(thing)]
    return []


def _globals_used(code: CodeType, names: Mapping[str, object]) -> Iterator[object]:
    """`numpy.random.normal` is followed through its modules to the function."""
    found: object = None
    for instruction in dis.get_instructions(code):
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            yield (found := names.get(instruction.argval))
        elif instruction.opname in ("LOAD_ATTR", "LOAD_METHOD") and isinstance(found, ModuleType):
            yield (found := getattr(found, instruction.argval, None))
        else:
            found = None
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _globals_used(inner, names)


def _is_library(file: str) -> bool:
    return file.startswith((*_LIBRARIES, "<frozen", str(Path(__file__).parents[2])))


def _is_own(kind: type) -> bool:
    try:
        return not _is_library(inspect.getfile(kind))
    except (TypeError, OSError):  # it is built in, or from a notebook
        return kind.__module__ == "__main__"

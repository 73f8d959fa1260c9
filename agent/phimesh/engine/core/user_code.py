"""Calls to a user's functions, whose answers are checked before they are believed."""

import inspect
import math
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.errors import describe


class BadAnswer(Exception):
    """A user's function failed. The message names its file and line."""


def place_of(function: Callable[..., Any]) -> str:
    """Such as `limits (budget.py, line 9)`."""
    while isinstance(function, partial):
        function = function.func
    function = inspect.unwrap(function)
    name = getattr(function, "__name__", type(function).__name__)
    body = function if inspect.isroutine(function) else type(function).__call__
    if (code := getattr(body, "__code__", None)) is None:
        return name
    file = re.split(r"[/\\]", code.co_filename)[-1]
    return f"{name} ({file}, line {code.co_firstlineno})"


def ask(function: Callable[..., Any], shape: tuple[int] | None, *arguments: object) -> Array:
    """A row of finite numbers of this shape, or of any length if that is None."""
    try:
        answer = function(*arguments)
    except Exception as error:
        raise BadAnswer(f"{place_of(function)} raised {describe(error)}") from error
    try:
        row = np.array(answer, ndmin=1).astype(np.float64, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise BadAnswer(f"{place_of(function)} returned {answer!r:.60}, not numbers") from None
    if row.shape != (shape or (row.size,)):
        wanted = "a flat array" if shape is None else shape
        raise BadAnswer(f"{place_of(function)} returned the shape {row.shape}, not {wanted}")
    if not math.isfinite(total := row.sum()):
        raise BadAnswer(f"{place_of(function)} returned {total}, which is not finite")
    return row

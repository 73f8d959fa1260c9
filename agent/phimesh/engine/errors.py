"""The ways a command fails, and the wording they share."""

import difflib
import traceback
from collections.abc import Collection, Iterable
from pathlib import Path

MAX_LISTED = 12
MAX_WORD = 200
_PACKAGE = Path(__file__).parents[1]


class InputError(ValueError):
    """A file, key or option is wrong. The message says which, and how to fix it."""


class RunError(RuntimeError):
    """The input was fine, but the run could not go on."""


class ExpectationError(Exception):
    """The run went through, and failed its scenario's [expect] table."""


def listed(names: Iterable[object]) -> str:
    """Join names for a message, cutting a long list short."""
    words = [word if word.isprintable() else repr(word) for word in map(str, names)]
    extra = len(words) - MAX_LISTED
    return ", ".join(words[:MAX_LISTED]) + (f" and {extra} more" if extra > 0 else "")


def named(nodes: Collection[str]) -> str:
    return f"{'node' if len(nodes) == 1 else 'nodes'} {listed(nodes)}"


def describe(error: BaseException) -> str:
    """An error from a user's code in one line, with its last place in the file that was called."""
    frames = [(Path(f.filename), f.lineno) for f in traceback.extract_tb(error.__traceback__)]
    theirs = [frame for frame in frames if _PACKAGE not in frame[0].parents]
    places = [f" ({path.name}, line {line})" for path, line in theirs if path == theirs[0][0]]
    return f"{type(error).__name__}: {error}{''.join(places[-1:])}"


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else all of them."""
    choices = list(known)
    nearest = difflib.get_close_matches(word[:MAX_WORD].lower(), choices, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {listed(choices)}."

"""A scenario's raw keys: from a TOML file or a bundled example, with overrides."""

import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from phimesh.engine.errors import InputError, listed
from phimesh.engine.inputs.text import MEBIBYTE, read_text

EXAMPLES = Path(__file__).parents[2] / "examples"
MAX_SCENARIO_BYTES = 16 * MEBIBYTE
MAX_DEPTH = 32
MAX_DIGITS = 300
_TOO_DEEP = f"keys, tables and lists may be nested {MAX_DEPTH} deep at most. Flatten them."
_TOO_LONG = f"a whole number may have {MAX_DIGITS} digits at most. Shorten it, or put it in quotes."
_TOO_LARGE = 10**MAX_DIGITS
# Nothing here backtracks, so the time is linear in the text, whatever it holds.
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?'
    r"|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?|#.*"
)
_EXCESSES = {
    re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_DEPTH}}}"): _TOO_DEEP,
    re.compile(rf"(?<![\w.])\d(?:_?\d){{{MAX_DIGITS},}}+(?![.eE])"): _TOO_LONG,
}
# Setting one of these keys replaces the others, so that one override switches between them.
_ALTERNATIVES = {"graphs", "links", "topology"}


def example_names() -> list[str]:
    return sorted(path.stem for path in EXAMPLES.glob("*.toml"))


def locate(source: str | os.PathLike[str]) -> Path:
    path = Path(source)
    if os.path.isfile(path):  # noqa: PTH113 (pathlib raises on a name that is too long)
        return path
    if str(source) in example_names():
        return EXAMPLES / f"{source}.toml"
    if os.path.isfile(path / "scenario.toml"):  # noqa: PTH113
        return path / "scenario.toml"
    raise InputError(
        f"{source!s:.200}: no such file. Give a scenario file, or one of the bundled examples: "
        f"{listed(example_names())}."
    )


class _Excess(InputError):
    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line


def _parse(text: str) -> dict[str, Any]:
    """TOML within the limits. The parser takes minutes over a long key, so that is sought first."""
    bare = _STRING_OR_COMMENT.sub(lambda found: "s" + "\n" * found[0].count("\n"), text)
    for pattern, message in _EXCESSES.items():
        if found := pattern.search(bare):
            raise _Excess(message, bare.count("\n", 0, found.start()) + 1)
    try:
        keys: dict[str, Any] = plain(tomllib.loads(text))
    except RecursionError:
        raise _Excess(_TOO_DEEP) from None
    return keys


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_SCENARIO_BYTES)
    try:
        return _parse(text)
    except _Excess as error:
        where = f", line {error.line}" if error.line else ""
        raise InputError(f"{path}{where}: {error}") from None
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        raise InputError(f"{path}: not valid TOML: {error!s:.200}. {_advice(line)}") from error


def _advice(line: str) -> str:
    if line.startswith("```"):
        return "Remove the lines of ``` that came with the text when it was copied."
    if re.search("[“”‘’]", line):
        return f'Use straight quotes (") in: {line:.80}'
    if re.fullmatch(r"\s*\[[\w.]+\]\s*(#.*)?", line):
        return f"A table may be opened only once. Merge the two: {line:.80}"
    if "\xa0" in line:
        return f"Replace the no-break space with a plain one in: {line:.80}"
    if "\\" in line:
        return f"Write paths with / in: {line:.80}"
    if re.search(r"=\s*-?\d+,\d", line):
        return f"Write a decimal point in: {line:.80}"
    return f"Write key = value, with text in quotes and true or false in lower case: {line:.80}"


def parse_value(text: str) -> Any:
    """A TOML value; a bare word is a string."""
    try:
        return _parse(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return float(text) if re.fullmatch(r"-?\.\d+", text) else text


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    overrides = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {assignment:.80}: write it as table.key=VALUE.")
        try:
            overrides[key.strip()] = parse_value(value.strip())
        except InputError as error:
            raise InputError(f"--set {key:.80}: {error}") from None
    return overrides


def plain(value: Any, path: tuple[object, ...] = ()) -> Any:
    """A deep copy in TOML's types, so that tuples, arrays and paths are as good as lists."""
    if len(path) > MAX_DEPTH:
        raise _Excess(f"{_dotted(path[:3])}…: {_TOO_DEEP}")
    if isinstance(value, int) and abs(value) >= _TOO_LARGE:
        raise _Excess(f"{_dotted(path) or 'value'}: {_TOO_LONG}")
    if isinstance(value, Mapping):
        return {key: plain(item, (*path, key)) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item, (*path, k)) for k, item in enumerate(value)]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _dotted(path: Iterable[object]) -> str:
    return f"{'.'.join(map(str, path)):.80}"


def override(data: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key. A number indexes a list, and one past its end appends."""
    *path, last = key.split(".")
    value = plain(value, (*path, last))
    holder: Any = data
    for part, following in zip(path, [*path[1:], last], strict=False):
        _drop_alternatives(holder, part)
        place = _place(holder, part, key)
        if isinstance(holder, dict):
            holder.setdefault(place, [] if _is_index(following) else {})
        holder = holder[place]
    _drop_alternatives(holder, last)
    holder[_place(holder, last, key)] = value


def _drop_alternatives(holder: object, part: str) -> None:
    if part in _ALTERNATIVES and isinstance(holder, dict):
        for other in _ALTERNATIVES - {part}:
            holder.pop(other, None)


def _is_index(part: str) -> bool:
    return re.fullmatch(r"[0-9]{1,18}", part) is not None


def _place(holder: object, part: str, key: str) -> Any:
    if isinstance(holder, dict):
        return part
    if not isinstance(holder, list):
        raise InputError(
            f"{key:.80}: {part!r:.40} is inside a value, not a table. Set the whole value."
        )
    if not _is_index(part) or int(part) > len(holder):
        raise InputError(
            f"{key:.80}: {part!r:.40} is no place in this list. Use 0 to {len(holder)}."
        )
    if int(part) == len(holder):
        holder.append({})
    return int(part)

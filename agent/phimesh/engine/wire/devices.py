"""What real sensors publish, turned into numbers."""

import contextlib
import json
import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cached_property, lru_cache
from typing import Any

from phimesh.engine.core.messages import Refused

MAX_READING_BYTES = 65_536
SHORT_BYTES = 1024
OUTCOMES = (
    "accepted",
    "retained",
    "other_device",
    "not_listed",
    "missing_field",
    "null",
    "not_a_number",
    "non_finite",
    "out_of_range",
    "oversized",
    "decode_failed",
    "bad_time",
    "too_many_tags",
    "too_old",
)
# In a template, this stands for any tag's name. No text may hold it, so no sensor's name does.
ANY_TAG = "\uffff"
# Some firmware writes C's spelling of NaN or infinity into its JSON.
_BARE_NAN = re.compile(r"(?<=[:,\[])\s*[+-]?(nan|inf)\s*(?=[,}\]])", re.IGNORECASE)
_MISSING = object()


@dataclass(frozen=True)
class Device:
    """Where one sensor publishes, and where the number is in its payload."""

    topic: str | None
    path: str | None = None
    scale: float = 1.0
    offset: float = 0.0
    match: Mapping[str, Any] = field(default_factory=dict)
    decode: Callable[..., Any] | None = None
    retained: bool = False
    each: str | None = None
    """The path of a list, one of whose entries holds the number."""
    time: str | None = None
    """The path of the device's own time of the reading."""
    alias: str | None = None
    """Another spelling of the topic."""
    by_tag: Mapping[str, "Device"] = field(default_factory=dict)
    """Where there are tags, the same with each one's name filled in."""
    template: "Device | None" = None
    """Where tags are discovered, the same with `ANY_TAG` for the name."""

    @cached_property
    def spellings(self) -> list[str]:
        return [topic for topic in (self.topic, self.alias) if topic]

    @property
    def topics(self) -> list[str]:
        """What to subscribe to."""
        devices = [self.template] if self.template else self.by_tag.values() or [self]
        found = (topic for device in devices for topic in device.spellings)
        return list(dict.fromkeys(re.sub(f"[^/]*{ANY_TAG}[^/]*", "+", topic) for topic in found))

    def of(self, tag: str) -> "Device":
        """A template, with this name filled in."""
        keys = "topic", "alias", "path", "match", "each", "time"
        return replace(self, **{key: filled(getattr(self, key), {ANY_TAG: tag}) for key in keys})

    def tags_in(self, topic: str, payload: bytes) -> list[str]:
        """The names that a message has where this template has `ANY_TAG`."""
        for spelling in self.spellings:
            if found := _topic_pattern(spelling).fullmatch(topic):
                break
        else:
            return []
        if found.groups():
            return [found[1]]
        content = _parse(payload[: MAX_READING_BYTES + 1])
        entries = content if self.each == "" else _lookup(content, self.each or "")
        names = [*_named_by_key(content, self.each)]
        for entry in [content, *(entries if isinstance(entries, list) else ())]:
            names += [*_named_by_key(entry, self.path), *_named_by_value(entry, self.match)]
        return list(dict.fromkeys(names))

    def read(self, payload: bytes, retained: bool = False) -> float:
        """The reading, scaled, or raise `Refused`."""
        if retained and not self.retained:
            raise Refused("retained", "a retained reading may be old")
        if len(payload) > MAX_READING_BYTES:
            raise Refused("oversized", f"it is over {MAX_READING_BYTES} bytes")
        content = _parse(payload) if self.match or not self.decode else None
        if self.each is not None:
            content = self._entry(content, self.each)
        elif not _matches(content, self.match):
            raise Refused("other_device", f"it does not match {dict(self.match)}")
        if self.decode is not None:
            try:
                content = self.decode(payload)
            except Exception as error:
                raise Refused("decode_failed", f"decode raised {error!r:.100}") from error
        elif isinstance(content, dict | list):
            content = _lookup(content, self.path) if self.path else _MISSING
        return _number(content, self.path) * self.scale + self.offset

    def stamp(self, payload: bytes) -> float:
        """The Unix time in a payload that `read` took, or NaN. It may be beside the list."""
        content = _parse(payload)
        path = self.time or ""
        found = (
            _lookup(self._entry(content, self.each), path) if self.each is not None else _MISSING
        )
        return _unix_seconds(_lookup(content, path) if found is _MISSING else found)

    def _entry(self, content: Any, each: str) -> Any:
        """The entry that matches. What it lacks, such as a tag's name, may be beside the list."""
        entries = _lookup(content, each) if each else content
        if not isinstance(entries, list):
            raise Refused("missing_field", f"it has no list {each}".strip())
        beside = isinstance(content, dict)
        for entry in entries:
            if _matches(content | entry if beside and type(entry) is dict else entry, self.match):
                return entry
        raise Refused("not_listed", f"no entry of its list matches {dict(self.match)}")


def filled(template: Any, names: Mapping[str, str]) -> Any:
    """Text, or a table of it, with each key of `names` replaced by its value."""
    if isinstance(template, dict):
        return {key: filled(value, names) for key, value in template.items()}
    if not isinstance(template, str):
        return template
    return re.sub("|".join(map(re.escape, names)), lambda found: names[found[0]], template)


@lru_cache(maxsize=1024)
def _topic_pattern(topic_filter: str) -> re.Pattern[str]:
    wildcards = {"\\+": "[^/]*", "/\\#": "(?:/.*)?", "\\#": ".*", ANY_TAG: "([^/]+)"}
    return re.compile(filled(re.escape(topic_filter), wildcards))


def _named(template: str, texts: Any) -> Iterator[str]:
    before, _, after = template.partition(ANY_TAG)
    for text in (str(text) for text in texts if type(text) in (str, int)):
        if text.startswith(before) and text.endswith(after):
            yield text[len(before) : len(text) - len(after)]


def _named_by_key(content: Any, path: str | None) -> Iterator[str]:
    if found := re.fullmatch(f"(?:(.*?)\\.)?([^.]*{ANY_TAG}[^.]*).*", path or ""):
        table = _lookup(content, found[1]) if found[1] else content
        yield from _named(found[2], table if isinstance(table, dict) else ())


def _named_by_value(content: Any, wanted: Mapping[str, Any]) -> Iterator[str]:
    for path, value in wanted.items():
        if isinstance(value, Mapping):
            yield from _named_by_value(_lookup(content, path), value)
        elif isinstance(value, str) and ANY_TAG in value:
            yield from _named(value, [_lookup(content, path)])


def _parse(payload: bytes) -> Any:
    """Several tags may look at one payload in turn, and then the other nodes of the process."""
    return _parse_short(payload) if len(payload) <= SHORT_BYTES else _parse_long(payload)


def _parsed(payload: bytes) -> Any:
    text = payload.decode("utf-8-sig", "replace").strip(" \t\r\n\0")
    with contextlib.suppress(ValueError, RecursionError):
        return json.loads(text)
    try:
        return json.loads(_BARE_NAN.sub("NaN", text))
    except (ValueError, RecursionError):
        return text


_parse_short = lru_cache(maxsize=256)(_parsed)
_parse_long = lru_cache(maxsize=1)(_parsed)


def _lookup(content: Any, path: str) -> Any:
    """Follow a dotted path. A key may itself hold dots, and a number indexes a list."""
    if type(content) is dict and path in content:
        return content[path]
    parts = path.split(".")
    for cut in range(len(parts), 0, -1):
        key = ".".join(parts[:cut])
        rest = ".".join(parts[cut:])
        if isinstance(content, dict) and key in content:
            inner = content[key]
        elif isinstance(content, list) and key.isdecimal() and int(key) < len(content):
            inner = content[int(key)]
        else:
            continue
        return _lookup(inner, rest) if rest else inner
    return _MISSING


def _matches(content: Any, wanted: Mapping[str, Any]) -> bool:
    for path, value in wanted.items():
        found = _lookup(content, path)
        if found != value and not _is_alike(found, value):
            return False
    return True


def _is_alike(found: Any, wanted: Any) -> bool:
    """A name is text in a scenario, and may be a whole number in a payload, or the reverse."""
    if type(wanted) is str:
        return type(found) is int and str(found) == wanted
    if type(wanted) is int:
        return bool(found == str(wanted))
    return isinstance(wanted, Mapping) and _matches(found, wanted)


def _unix_seconds(value: Any) -> float:
    """From ISO 8601, or from s, ms, µs or ns since 1970, if that gives a year from 2001 to 2286."""
    try:
        number = _number(value, None)
    except Refused:
        try:
            moment = datetime.fromisoformat(value)
            number = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        except (ValueError, TypeError, OverflowError):
            return math.nan
    return next((s for k in range(4) if 1e9 <= (s := number / 1000**k) < 1e10), math.nan)


def _number(value: Any, path: str | None) -> float:
    if value is _MISSING:
        raise Refused("missing_field", f"it has no {path}" if path else "set problem.live.field")
    if value is None or (isinstance(value, str) and value.lower() in ("", "none", "null")):
        raise Refused("null", "the value is null")
    try:
        number = float("" if isinstance(value, bool) else value)
    except (ValueError, TypeError, OverflowError):
        raise Refused("not_a_number", "the value is not a number") from None
    if not math.isfinite(number):
        raise Refused("non_finite", "the value is not finite")
    return number

"""The [problem.live] table and the sensors file, built into one `Device` for each sensor."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import Field

from phimesh.errors import InputError
from phimesh.field_types import Code, Number, Section
from phimesh.inputs.code import resolve
from phimesh.tables.sensor_file import SensorRow
from phimesh.wire.devices import Device

_FILTER = re.compile(r"((\+|[^+#/\0]*)/)*(\+|#|[^+#/\0]*)")


class LiveSpec(Section):
    topic: str | None = None
    field: str | None = None
    each: str | None = None
    time: str | None = None
    scale: Number = 1.0
    match: dict[str, Any] = Field(default_factory=dict)
    decode: Code | None = None
    retained: bool = False


def build_devices(
    live: LiveSpec, rows: Mapping[str, SensorRow], tags: Sequence[str], folder: Path
) -> dict[str, Device]:
    if live.each is not None and (live.decode is not None or not live.match):
        raise InputError(
            "problem.live.each: a list's entries are told apart by problem.live.match, such as "
            '{ anchor = "{node}" }. Give that, and no decode.'
        )
    decode = None if live.decode is None else resolve(live.decode, "problem.live.decode", folder)
    devices = {}
    for node, row in rows.items():
        own: dict[str, Any] = {"topic": live.topic, "field": live.field, "scale": live.scale}
        own |= row.overrides
        _check_tags(own["topic"], str([own, live.match, live.each]), tags)
        by_tag = {tag: _device(live, own, {"node": node, "tag": tag}, decode) for tag in tags}
        first = by_tag[tags[0]] if tags else _device(live, own, {"node": node}, decode)
        devices[node] = replace(first, by_tag=by_tag)
    return devices


def _check_tags(topic: str | None, templates: str, tags: Sequence[str]) -> None:
    if "{tag}" in templates and not tags:
        raise InputError("problem.tags: [problem.live] uses {tag}. List the tags' names.")
    if "{tag}" not in templates and len(tags) > 1 and topic:
        raise InputError(
            "problem.live: every tag would get the same readings. Put {tag} in topic, field "
            "or match."
        )


def _device(
    live: LiveSpec,
    own: Mapping[str, Any],
    names: Mapping[str, str],
    decode: Callable[..., Any] | None,
) -> Device:
    for key in re.findall(r"\{(\w+)\}", own["topic"] or ""):
        if key not in names:
            raise InputError(
                f"problem.live.topic: {{{key}}} is not filled in. Write {{node}} or {{tag}}."
            )
        if re.search("[+#]", names[key]):
            fix = "that sensor, or give it a topic column" if key == "node" else "that tag"
            raise InputError(
                f"problem.live.topic: the + or # in the name {names[key]!r} would be a wildcard. "
                f"Rename {fix}."
            )
    topic = _filled(own["topic"], names)
    if topic is not None and not (0 < len(topic) < 1000 and _FILTER.fullmatch(topic)):
        raise InputError(
            f"problem.live.topic: {topic!r} is not an MQTT topic. A + or a last # must stand "
            "alone between slashes."
        )
    path, match, each = (_filled(part, names) for part in (own["field"], live.match, live.each))
    offset = own.get("offset", 0.0)
    return Device(
        topic,
        path,
        own["scale"],
        offset,
        match,
        decode,
        live.retained,
        each,
        _filled(live.time, names),
    )


def _filled(template: Any, names: Mapping[str, str]) -> Any:
    if isinstance(template, dict):
        return {key: _filled(value, names) for key, value in template.items()}
    if not isinstance(template, str):
        return template
    return re.sub(r"\{(node|tag)\}", lambda found: names[found[1]], template)

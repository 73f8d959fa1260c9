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
from phimesh.wire.devices import ANY_TAG, Device, filled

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
    live: LiveSpec,
    rows: Mapping[str, SensorRow],
    tags: Sequence[str],
    discover: str | None,
    folder: Path,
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
        _check_tags(own["topic"], str([own, live.match, live.each]), tags, discover)
        _check_topic(own["topic"] or "", node, tags)
        template = _template(live, own, node, decode)
        by_tag = {tag: template.of(tag) for tag in tags}
        first = by_tag[tags[0]] if tags else template
        devices[node] = replace(first, by_tag=by_tag, template=template if discover else None)
        if own["topic"] is not None:
            _check_filters(devices[node].topics or [""])
    return devices


def _check_tags(
    topic: str | None, templates: str, tags: Sequence[str], discover: str | None
) -> None:
    if "{tag}" in templates and not (tags or discover):
        raise InputError(
            "problem.tags: [problem.live] uses {tag}. List the tags' names, or set "
            "problem.discover."
        )
    if "{tag}" not in templates and (len(tags) > 1 or discover) and topic:
        raise InputError(
            "problem.live: every tag would get the same readings. Put {tag} in topic, field "
            "or match."
        )


def _check_topic(topic: str, node: str, tags: Sequence[str]) -> None:
    names = {"node": [node], "tag": tags}
    for key in re.findall(r"\{(\w+)\}", topic):
        if key not in names:
            raise InputError(
                f"problem.live.topic: {{{key}}} is not filled in. Write {{node}} or {{tag}}."
            )
        for name in (name for name in names[key] if re.search("[+#]", name)):
            fix = "that sensor, or give it a topic column" if key == "node" else "that tag"
            raise InputError(
                f"problem.live.topic: the + or # in the name {name!r} would be a wildcard. "
                f"Rename {fix}."
            )


def _check_filters(topics: Sequence[str]) -> None:
    for topic in topics:
        if not (0 < len(topic) < 1000 and _FILTER.fullmatch(topic)):
            raise InputError(
                f"problem.live.topic: {topic!r} is not an MQTT topic. A + or a last # must stand "
                "alone between slashes."
            )


def _template(
    live: LiveSpec, own: Mapping[str, Any], node: str, decode: Callable[..., Any] | None
) -> Device:
    names = {"{node}": node, "{tag}": ANY_TAG}
    topic, path, match, each, time = (
        filled(part, names)
        for part in (own["topic"], own["field"], live.match, live.each, live.time)
    )
    # ESPresense calls the room "Living Room" living_room in its topics.
    slug = re.sub(r"\W+", "_", node, flags=re.ASCII).strip("_").lower()
    slugged = filled(own["topic"], names | {"{node}": slug})
    alias = slugged if slugged != topic and topic.startswith("espresense/") else None
    offset = own.get("offset", 0.0)
    return Device(
        topic, path, own["scale"], offset, match, decode, live.retained, each, time, alias
    )

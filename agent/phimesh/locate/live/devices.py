"""The [problem.live] table and the sensors file, built into one `Device` for each sensor."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from phimesh.engine.errors import InputError
from phimesh.engine.inputs.names import slug
from phimesh.engine.problem.live import LiveSpec, check_filters, device_from, load_decoder
from phimesh.engine.wire.devices import ANY_TAG, Device, filled
from phimesh.locate.tables.sensor_file import SensorRow
from phimesh.locate.tracking.register import Globs


def build_devices(
    live: LiveSpec,
    rows: Mapping[str, SensorRow],
    tags: Sequence[str],
    discover: Globs,
    folder: Path,
) -> dict[str, Device]:
    decode = load_decoder(live, folder)
    devices = {}
    for node, row in rows.items():
        own: dict[str, Any] = {"topic": live.topic, "field": live.field, "scale": live.scale}
        own |= row.overrides
        _check_tags(own["topic"], str([own, live.match, live.each]), tags, discover)
        _check_topic(own["topic"] or "", node, tags)
        _check_status(live.status, node)
        template = _template(live, own, node, decode)
        by_tag = {tag: template.of(tag) for tag in tags}
        first = by_tag[tags[0]] if tags else template
        devices[node] = replace(first, by_tag=by_tag, template=template if discover else None)
        if own["topic"] is not None:
            check_filters(devices[node].topics or [""])
    if not (folder / "trajectory.csv").is_file():  # the folder of a run must still open
        _refuse_twins(devices)
    return devices


def _refuse_twins(devices: Mapping[str, Device]) -> None:
    """Sensors that are told apart by their names, but no longer once ESPresense has spelt them."""
    first_on: dict[tuple[object, ...], str] = {}
    for node, device in devices.items():
        for topic in device.spellings:
            other = first_on.setdefault((topic, device.path, device.each, str(device.match)), node)
            if devices[other].topic != device.topic:
                raise InputError(
                    f"problem.sensors: {other!r} and {node!r} would take each other's readings. "
                    "ESPresense keeps only a-z and digits of a room's name, so both publish on "
                    f"{topic.replace(ANY_TAG, '{tag}')!r}. Give the rooms names that differ in "
                    "those, in ESPresense and here. A zone's name may be anything."
                )


def _check_tags(topic: str | None, templates: str, tags: Sequence[str], discover: Globs) -> None:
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
        if unfit := [name for name in names[key] if re.search("[+#]", name)]:
            fix = "that sensor, or give it a topic column" if key == "node" else "that tag"
            raise InputError(
                f"problem.live.topic: the + or # in the name {unfit[0]!r} would be a wildcard. "
                f"Rename {fix}."
            )


def _check_status(status: str | None, node: str) -> None:
    if status is None:
        return
    topic = status.replace("{node}", node)
    if re.search(r"[+#]", topic) or re.search(r"\{(?!node\})\w+\}", status) or not topic:
        raise InputError(
            f"problem.live.status: {topic!r} must be the one topic of sensor {node}. Write it "
            'with {node} and no wildcard, as in "tele/{node}/LWT".'
        )
    check_filters([topic])


def _template(
    live: LiveSpec, own: Mapping[str, Any], node: str, decode: Callable[..., Any] | None
) -> Device:
    names = {"{node}": node, "{tag}": ANY_TAG}
    keys = live.model_copy(update={key: own[key] for key in ("topic", "field", "scale")})
    device = device_from(keys, names, decode)
    topic = device.topic or ""
    slugged = filled(own["topic"], names | {"{node}": slug(node)})
    alias = slugged if slugged != device.topic and topic.startswith("espresense/") else None
    return replace(device, offset=own.get("offset", 0.0), alias=alias)

"""The [problem.live] table: where a node's real readings come from."""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import Field

from phimesh.engine.errors import InputError
from phimesh.engine.field_types import Code, Number, Section
from phimesh.engine.inputs.code import resolve
from phimesh.engine.wire.devices import Device, filled

MAX_TOPIC_LENGTH = 1000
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
    status: str | None = None
    """The topic on which a device says that it is online or offline."""


def load_decoder(live: LiveSpec, folder: Path) -> Callable[..., Any] | None:
    if live.each is not None and (live.decode is not None or not live.match):
        raise InputError(
            "problem.live.each: a list's entries are told apart by problem.live.match, such as "
            '{ anchor = "{node}" }. Give that, and no decode.'
        )
    return None if live.decode is None else resolve(live.decode, "problem.live.decode", folder)


def device_from(
    live: LiveSpec, names: Mapping[str, str], decode: Callable[..., Any] | None
) -> Device:
    """`names` fills the placeholders, such as "{node}"."""
    return Device(
        topic=filled(live.topic, names),
        path=filled(live.field, names),
        scale=live.scale,
        match=filled(live.match, names),
        decode=decode,
        retained=live.retained,
        each=filled(live.each, names),
        time=filled(live.time, names),
    )


def check_filters(topics: Sequence[str]) -> None:
    for topic in topics:
        if not (0 < len(topic) < MAX_TOPIC_LENGTH and _FILTER.fullmatch(topic)):
            raise InputError(
                f"problem.live.topic: {topic!r} is not an MQTT topic. A + or a last # must stand "
                "alone between slashes."
            )

"""[problem.live] and [problem.actuators], built into each node's own topics."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from phimesh.engine.core.arrays import Integers
from phimesh.engine.errors import InputError
from phimesh.engine.problem.live import (
    MAX_TOPIC_LENGTH,
    LiveSpec,
    check_filters,
    device_from,
    load_decoder,
)
from phimesh.engine.wire import topics
from phimesh.engine.wire.devices import Device, filled
from phimesh.plants.keys import ActuatorKeys
from phimesh.plants.live.actuators import Actuator

# Each takes a connection of its own, since a connection has one will.
MAX_TOPICS_OF_A_NODE = 16


def build_sensors(live: LiveSpec, nodes: Sequence[str], folder: Path) -> dict[str, Device]:
    if live.retained:
        raise InputError(
            "problem.live.retained: a stored reading is older than the setting in force. Remove it."
        )
    if live.status is not None:
        raise InputError(
            "problem.live.status: a plant's node goes by whether readings come. Remove it."
        )
    decode = load_decoder(live, folder)
    sensors = {node: device_from(live, {"{node}": node}, decode) for node in nodes}
    check_filters([topic for sensor in sensors.values() for topic in sensor.topics])
    return sensors


def build_actuators(
    keys: ActuatorKeys, owned: Mapping[str, Integers], whole: bool
) -> dict[str, list[Actuator]]:
    actuators = {}
    takers: dict[tuple[str, str | None], int] = {}
    for node, own in owned.items():
        by_topic: dict[str, dict[str | None, int]] = {}
        for place, k in enumerate(own.tolist()):
            names = {"{node}": node, "{setting}": str(k + 1)}
            topic = _publishable(filled(keys.topic, names))
            field = filled(keys.field, names)
            if (topic, field) in takers:
                raise InputError(
                    f"problem.actuators: settings {takers[topic, field] + 1} and {k + 1} would "
                    f"both go to {topic!r}. Put {{node}} or {{setting}} in the topic or the field."
                )
            takers[topic, field] = k
            by_topic.setdefault(topic, {})[field] = place
        if len(by_topic) > MAX_TOPICS_OF_A_NODE:
            raise InputError(
                f"problem.actuators.topic: node {node} would have {len(by_topic)} topics, and "
                f"the limit is {MAX_TOPICS_OF_A_NODE}. Share its settings among more nodes."
            )
        actuators[node] = [Actuator(topic, fields, whole) for topic, fields in by_topic.items()]
    return actuators


def _publishable(topic: str) -> str:
    if not 0 < len(topic) < MAX_TOPIC_LENGTH or set(topic) & set("+#\0") or topic[0] == "$":
        raise InputError(
            f"problem.actuators.topic: nothing can be sent to {topic!r}. A topic for that is not "
            "empty, has no + or #, and does not begin with $."
        )
    if set(topic) & set("{}"):
        raise InputError(
            f"problem.actuators.topic: {topic!r} has a placeholder that is not known. Use {{node}} "
            "or {setting}."
        )
    return topic


def require_apart(sensors: Mapping[str, Device], actuators: Mapping[str, list[Actuator]]) -> None:
    """A node that took a command for a reading would find a slope that is not there."""
    commands = {actuator.topic for own in actuators.values() for actuator in own}
    filters = {topic for sensor in sensors.values() for topic in sensor.topics}
    wild = [topic for topic in filters if set(topic) & set("+#")]
    for command in sorted(commands):
        if command in filters or any(topics.matches(topic, command) for topic in wild):
            raise InputError(
                f"problem.live.topic: it covers {command!r}, on which settings are sent. Give the "
                "sensors' own topic."
            )

"""Home Assistant's MQTT discovery messages: a device for each tag, of the network or of a node."""

import json
from collections.abc import Iterable
from typing import Any, Literal, NamedTuple

from phimesh.engine.scenario.model import BuiltScenario
from phimesh.engine.wire import topics
from phimesh.locate import topics as site_topics
from phimesh.locate.scenario import has_position
from phimesh.locate.sensors.kinds import PlacedSpec

PREFIX = "homeassistant"
# A state is sent again every 10 s, and another node takes over within 10 s more.
EXPIRE_SECONDS = 30
Presence = Literal["home", "not_home", "unavailable"]
Entities = dict[tuple[str, str], dict[str, Any]]
"""By component and name."""
_TRUST: Entities = {
    ("binary_sensor", "lost"): {
        "value_template": "{{ 'ON' if value_json.lost else 'OFF' }}",
        "device_class": "problem",
    },
    ("binary_sensor", "doubt"): {
        "value_template": "{{ 'ON' if value_json.doubt else 'OFF' }}",
        "device_class": "problem",
    },
    ("sensor", "reasons"): {
        "value_template": "{{ value_json.doubt | join(' ') or 'no doubt' }}",
        "entity_category": "diagnostic",
    },
}
_ROOM = {
    "value_template": "{{ value_json.get('zone') or "
    "('away' if value_json.get('away') else 'home') }}",
    "icon": "mdi:floor-plan",
    "json_attributes_template": "{{ {'floor': value_json.get('floor')} | tojson }}",
}
# Since 2026.7, `zone.home` counts a person by this attribute, and not by the tracker's state.
_IN_ZONES = "{{ {'in_zones': ['zone.home'] if value == 'home' else []} | tojson }}"
_NODE_IS_SERVING = (
    "{{ 'online' if value_json is defined and value_json.state == 'online' "
    "and value_json.get('home_assistant') else 'offline' }}"
)
_IS_CURRENT = "{{ 'online' if value in ('home', 'not_home') else 'offline' }}"


class Shape(NamedTuple):
    """What one tag's estimate has."""

    coordinates: int
    metres: bool
    tracked: bool

    @property
    def widest(self) -> "Shape":
        """It has every entity that the tag may have had under an earlier scenario."""
        return Shape(max(self.coordinates, 3), self.metres, tracked=True)


def identifier(network: str, node: str, tag: str | None = None) -> str:
    """Discovery ids allow only `A-Za-z0-9_-`. Doubling `_` keeps distinct names distinct."""
    names = (network, node) if tag is None else (network, node, tag)
    parts = (topics.escape(name).replace("_", "__").replace("%", "_") for name in names)
    return "phimesh_" + "_-".join(parts)


def of_node(network: str, node: str, tag: str | None, shape: Shape) -> dict[str, bytes]:
    """Retained payloads by topic, for one node's own estimate."""
    device = identifier(network, node, tag)
    title = " ".join(filter(None, (network, node, tag)))
    common = {
        "availability_topic": topics.of_node(network, node, "status"),
        "availability_template": "{{ 'online' if value_json.state == 'online' else 'offline' }}",
        "device": {"identifiers": [device], "name": title, "model": "phimesh node"},
    }
    entities = _position(shape, site_topics.of_tag(network, node, "steady", tag))
    return {
        f"{PREFIX}/{component}/{device}/{name}/config": _payload(device, name, common | keys)
        for (component, name), keys in entities.items()
    }


def of_site(
    network: str, nodes: Iterable[str], tag: str, title: str, shape: Shape
) -> dict[str, bytes]:
    """Retained payloads by topic, for what the network says of a tag."""
    device = identifier(network, site_topics.SITE, tag)
    where = site_topics.of_site(network, "where", tag)
    presence = site_topics.of_site(network, "presence", tag)
    common = {"device": {"identifiers": [device], "name": title, "model": "phimesh tag"}}
    sensors = _position(shape, where)
    sensors["sensor", "room"] = _ROOM | _expiring(where) | {"json_attributes_topic": where}
    # `where` is retained and may be old, so it counts only once `presence`, which is not, has come.
    current = {"availability_topic": presence, "availability_template": _IS_CURRENT}
    entities = {key: keys | current for key, keys in sensors.items()}
    # A device tracker cannot expire. So it needs a node that is up, and reads nothing retained.
    entities["device_tracker", "presence"] = {
        "state_topic": presence,
        "json_attributes_topic": presence,
        "json_attributes_template": _IN_ZONES,
        "source_type": "router",
        "availability_mode": "any",
        "availability": [
            {"topic": topics.of_node(network, node, "status"), "value_template": _NODE_IS_SERVING}
            for node in nodes
        ],
    }
    # One level for the whole network lets an access rule cover tags that are yet to be discovered.
    group = identifier(network, site_topics.SITE)
    return {
        f"{PREFIX}/{component}/{group}/{device}_{name}/config": _payload(
            device, name, common | keys
        )
        for (component, name), keys in entities.items()
    }


def _expiring(topic: str) -> dict[str, Any]:
    return {"state_topic": topic, "expire_after": EXPIRE_SECONDS}


def _position(shape: Shape, topic: str) -> Entities:
    entities: Entities = {}
    for k in range(shape.coordinates):
        # Rounding spares Home Assistant's recorder a row for each tremor of the estimate.
        entity = {"value_template": f"{{{{ value_json.x[{k}] | round(2) }}}}"}
        if shape.metres:  # with the class `distance`, US units would turn them into feet
            entity["unit_of_measurement"] = "m"
        entities["sensor", "xyz"[k] if shape.metres else f"x{k + 1}"] = entity
    if shape.tracked:
        entities |= _TRUST
    return {key: keys | _expiring(topic) for key, keys in entities.items()}


def _payload(device: str, name: str, keys: dict[str, Any]) -> bytes:
    return json.dumps({"name": name, "unique_id": f"{device}_{name}", **keys}).encode()


def shape_of(scenario: BuiltScenario) -> Shape:
    metres = isinstance(scenario.spec.problem, PlacedSpec)
    coordinates = scenario.coordinates if has_position(scenario) else 0
    return Shape(coordinates, metres, scenario.config.method.tracks)

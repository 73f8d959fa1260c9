"""What a sensor says of itself: `online`, or in its last will `offline`."""

import json
import re
from collections import defaultdict
from collections.abc import Collection

from phimesh.engine.scenario.model import BuiltScenario
from phimesh.engine.wire.devices import ANY_TAG, Device
from phimesh.locate.sensors.kinds.base import SensorsSpec

MAX_STATUS_BYTES = 1024
_ESPRESENSE = re.compile(rf"espresense/devices/[^/]+/(?P<room>[^/+#{ANY_TAG}]*)")
_WORDS = {
    **dict.fromkeys(("online", "connected", "ready", "true", "on", "1"), True),
    **dict.fromkeys(("offline", "disconnected", "lost", "false", "off", "0"), False),
}


def status_topics(scenario: BuiltScenario) -> dict[str, list[str]]:
    """Where each node's sensor gives its status, for those that do."""
    keys = scenario.spec.problem
    stated = keys.live.status if isinstance(keys, SensorsSpec) and keys.live else None
    found = {
        node: [stated.replace("{node}", node)] if stated else _of_espresense(device)
        for node, device in scenario.problem.devices.items()
    }
    return {node: topics for node, topics in found.items() if topics}


def _of_espresense(device: Device) -> list[str]:
    matches = (_ESPRESENSE.fullmatch(topic) for topic in device.spellings)
    return [f"espresense/rooms/{match['room']}/status" for match in matches if match]


def says_online(payload: bytes) -> bool | None:
    """Reads a bare word, or Zigbee2MQTT's `{"state": "online"}`. Anything else gives None."""
    text = payload[:MAX_STATUS_BYTES].decode("utf-8-sig", "replace").strip(" \t\r\n\0")
    try:
        content = json.loads(text)
    except (ValueError, RecursionError):
        content = text
    if isinstance(content, dict):
        content = content.get("state", content.get("status"))
    return _WORDS.get(str(content).lower())


class DeviceStatuses:
    """Follows the statuses of these nodes' sensors."""

    def __init__(self, scenario: BuiltScenario, nodes: Collection[str]) -> None:
        self._nodes_on = defaultdict[str, list[str]](list)
        for node, topics in status_topics(scenario).items():
            if node in nodes:
                for topic in topics:
                    self._nodes_on[topic].append(node)
        self.topics = list(self._nodes_on)
        self.offline: set[str] = set()
        """The nodes whose sensors last said so."""

    def hear(self, topic: str, payload: bytes) -> bool:
        """Returns whether the message is a status. A retained one counts: that is its purpose."""
        if topic not in self._nodes_on:
            return False
        if says_online(payload) is False:
            self.offline.update(self._nodes_on[topic])
        else:
            self.offline.difference_update(self._nodes_on[topic])
        return True

    def heard_from(self, node: str) -> None:
        """A new reading outranks a will, which a broker may deliver after the device is back."""
        self.offline.discard(node)

    def forget(self) -> None:
        """The connection is lost. The broker will say again what it still retains."""
        self.offline.clear()

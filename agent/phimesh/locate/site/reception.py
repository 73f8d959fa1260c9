"""Whether the network can hear, so that a tag's silence means something."""

from enum import IntEnum

from phimesh.engine.scenario.model import BuiltScenario
from phimesh.engine.wire.topics import matches
from phimesh.locate.live.device_status import DeviceStatuses


class Reception(IntEnum):
    NONE = 0
    """Every receiver says that it is offline, as when the Wi-Fi restarts."""
    POOR = 1
    """Most do. A tag that is not heard may well be near one of those."""
    GOOD = 2


class Receivers:
    """All the sensors' own statuses, as one node hears them."""

    def __init__(self, scenario: BuiltScenario, node: str) -> None:
        devices = scenario.problem.devices
        self._node = node
        self._count = len(devices)
        self._statuses = DeviceStatuses(scenario, devices)
        self._own_readings = devices[node].topics if node in devices else []
        self.topics = self._statuses.topics

    def hear(self, topic: str, payload: bytes, retained: bool) -> bool:
        """Returns whether the message is of no use to the node's own sensor."""
        if self._statuses.hear(topic, payload):
            return topic not in self._own_readings  # a device may give both on one topic
        may_revive = self._node in self._statuses.offline and not retained
        if may_revive and any(matches(own, topic) for own in self._own_readings):
            self._statuses.heard_from(self._node)
        return False

    def forget(self) -> None:
        self._statuses.forget()

    @property
    def reception(self) -> Reception:
        offline = len(self._statuses.offline)
        if 2 * offline <= self._count:
            return Reception.GOOD
        return Reception.NONE if offline == self._count else Reception.POOR

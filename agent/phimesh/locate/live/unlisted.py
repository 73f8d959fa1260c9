"""Receivers that are heard on the broker, and are not in the sensors file."""

from phimesh.engine.field_types import MAX_NAME_LENGTH
from phimesh.engine.inputs.names import is_legible
from phimesh.engine.problem.live import device_from
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.engine.wire.devices import ANY_TAG, Device
from phimesh.locate.live.device_status import says_online, status_topics
from phimesh.locate.sensors.kinds import SensorsSpec

MAX_UNLISTED = 32
# A receiver says that it is online there, even while it hears no tag.
_ESPRESENSE_STATUS = "espresense/rooms/{node}/status"


class Unlisted:
    """It reads the scenario's own topics, with any name in the place of {node}."""

    def __init__(self, scenario: BuiltScenario) -> None:
        keys = scenario.spec.problem
        live = keys.live if isinstance(keys, SensorsSpec) else None
        self._readings: Device | None = None
        self._status: Device | None = None
        if live and live.topic:
            if "{node}" in str([live.topic, live.field, live.match, live.each]):
                any_tag = live.model_copy(update={"topic": _with_any_tag(live.topic)})
                self._readings = device_from(any_tag, {"{node}": ANY_TAG}, None)
            usual = _ESPRESENSE_STATUS if live.topic.startswith("espresense/devices/") else ""
            if "{node}" in (status := live.status or usual):
                self._status = Device(status.replace("{node}", ANY_TAG))
        templates = [one for one in (self._readings, self._status) if one]
        self.topics = [topic for one in templates for topic in one.topics]
        own_topics = [one for device in scenario.problem.devices.values() for one in device.topics]
        own_topics += [topic for topics in status_topics(scenario).values() for topic in topics]
        spelt = (name for one in templates for own in own_topics for name in one.tags_in(own, b""))
        self._listed = {*scenario.nodes, *spelt}
        self._names: set[str] = set()

    @property
    def names(self) -> list[str]:
        """As their devices spell them."""
        return sorted(self._names)

    def hear(self, topic: str, payload: bytes = b"online") -> None:
        if self._status and (found := self._status.tags_in(topic, b"")):
            if not says_online(payload):  # a receiver that is long gone leaves its will behind
                self._names.difference_update(found)
                return
        elif self._readings and payload:
            found = self._readings.tags_in(topic, payload)
        else:
            return
        for name in found:
            named_well = is_legible(name) and len(name) <= MAX_NAME_LENGTH
            if named_well and name not in self._listed and len(self._names) < MAX_UNLISTED:
                self._names.add(name)


def _with_any_tag(topic: str) -> str:
    """A level that has both names cannot be split, and is taken to be the tag's."""
    return "/".join("+" if "{tag}" in level else level for level in topic.split("/"))

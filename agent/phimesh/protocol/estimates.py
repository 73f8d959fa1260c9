"""Publishing a node's estimate, for the programs and people who use it."""

import json
from collections.abc import Callable, Mapping
from typing import Any

from phimesh.advice.alarms import Alarms
from phimesh.core.estimate import Estimate
from phimesh.core.messages import State
from phimesh.core.node import Node
from phimesh.protocol.deadband import Deadband
from phimesh.scenario.model import BuiltScenario
from phimesh.sensors.kinds import PlacedSpec
from phimesh.wire import home_assistant, topics

ESTIMATE_SECONDS = 0.1
MAX_GONE_TAGS = 1000


class EstimatePublisher:
    def __init__(
        self,
        scenario: BuiltScenario,
        node: str,
        publish: Callable[..., bool],
        listener: Callable[[Estimate], None] | None,
        own_devices: bool,
    ) -> None:
        """With `own_devices`, Home Assistant gets a device of this node for each tag."""
        self.latest: Estimate | None = None
        self._publish, self._listener, self._tags = publish, listener, scenario.problem.tags
        self._network, self._node, self._shape = scenario.spec.name, node, shape_of(scenario)
        self._topic = self._of("estimate", None)
        self._alarms = Alarms(node, doubts=True) if scenario.estimate_stride else None
        tags: tuple[str | None, ...] = self._tags or (None,)
        self._steady = {tag: Deadband() for tag in tags if own_devices}
        self._gone: list[str | None] = []
        self._due = 0.0

    def _of(self, leaf: str, tag: str | None) -> str:
        return topics.of_tag(self._network, self._node, leaf, tag)

    def _discovery(self, tag: str | None) -> dict[str, bytes]:
        return home_assistant.of_node(self._network, self._node, tag, self._shape)

    def on_connect(self) -> None:
        for tag, steady in self._steady.items():
            steady.forget()
            for topic, payload in self._discovery(tag).items():
                self._publish(topic, payload, qos=1, retain=True)

    def hear_retained(self, topic: str) -> None:
        """Note a `steady` topic of an earlier life. It may come before the node can publish."""
        tag = None if topic == self._of("steady", None) else topics.tag_in(topic)
        if tag not in self._steady and len(self._gone) < MAX_GONE_TAGS:
            self._gone.append(tag)

    def _remove_devices(self) -> None:
        while self._gone:
            tag = self._gone[-1]
            own = *self._discovery(tag), self._of("steady", tag)
            if not all(self._publish(topic, b"", qos=1, retain=True) for topic in own):
                return
            self._gone.pop()

    def offer(self, node: Node, message: State, now: float) -> None:
        """A round has begun. Publish its estimate, if one is due."""
        if now < self._due:
            return
        # Timed from when it was due, so that jitter skips nothing at ten rounds a second.
        self._due = max(self._due, now - ESTIMATE_SECONDS / 2) + ESTIMATE_SECONDS
        self._remove_devices()
        self.latest = estimate = node.estimate(message)
        self._publish(self._topic, encoded(estimate.to_json()))
        for part in estimate.by_tag(self._tags):
            if part.tag is not None:
                self._publish(self._of("estimate", part.tag), encoded(part.to_json()))
            if (steady := self._steady.get(part.tag)) and steady.is_news(part, now):
                self._publish(self._of("steady", part.tag), encoded(part.to_json()), retain=True)
        if self._alarms:
            self._alarms.hear(estimate)
        if self._listener:
            self._listener(estimate)


def shape_of(scenario: BuiltScenario) -> home_assistant.Shape:
    metres = isinstance(scenario.spec.problem, PlacedSpec)
    return home_assistant.Shape(scenario.coordinates, metres, bool(scenario.estimate_stride))


def encoded(fields: Mapping[str, Any]) -> bytes:
    return json.dumps(fields, default=str).encode()

"""Publishing a node's estimate, for the programs and people who use it."""

import json
from collections.abc import Callable

from phimesh.advice.alarms import Alarms
from phimesh.core.estimate import Estimate
from phimesh.core.messages import State
from phimesh.core.node import Node
from phimesh.protocol.deadband import Deadband
from phimesh.scenario.model import BuiltScenario
from phimesh.sensors.kinds import PlacedSpec
from phimesh.wire import topics
from phimesh.wire.home_assistant import discovery

ESTIMATE_SECONDS = 0.1


class EstimatePublisher:
    def __init__(
        self,
        scenario: BuiltScenario,
        node: str,
        publish: Callable[..., bool],
        listener: Callable[[Estimate], None] | None,
        home_assistant: bool,
    ) -> None:
        self._publish, self._listener, self._tags = publish, listener, scenario.problem.tags
        name, tracked = scenario.spec.name, bool(scenario.estimate_stride)
        tags: tuple[str | None, ...] = self._tags or (None,)
        self._topic = topics.of_node(name, node, "estimate")
        self._tag_topics = [topics.of_tag(name, node, "estimate", tag) for tag in self._tags]
        self._alarms = Alarms(node, doubts=True) if tracked else None
        self._steady: dict[str, Deadband] = {}
        self._discovery: list[tuple[str, bytes]] = []
        metres = isinstance(scenario.spec.problem, PlacedSpec)
        for tag in tags if home_assistant else ():
            dimension = scenario.problem.dimension // len(tags)
            self._steady[topics.of_tag(name, node, "steady", tag)] = Deadband()
            self._discovery += discovery(name, node, dimension, metres, tracked, tag)
        self._due = 0.0

    def on_connect(self) -> None:
        for topic, payload in self._discovery:
            self._publish(topic, payload, qos=1, retain=True)
        for steady in self._steady.values():
            steady.forget()

    def offer(self, node: Node, message: State, now: float) -> None:
        """A round has begun. Publish its estimate, if one is due."""
        if now < self._due:
            return
        # Timed from when it was due, so that jitter skips nothing at ten rounds a second.
        self._due = max(self._due, now - ESTIMATE_SECONDS / 2) + ESTIMATE_SECONDS
        estimate = node.estimate(message)
        self._publish(self._topic, _encoded(estimate))
        parts = estimate.by_tag(self._tags)
        for topic, part in zip(self._tag_topics, parts, strict=False):
            self._publish(topic, _encoded(part))
        for (topic, steady), part in zip(self._steady.items(), parts, strict=False):
            if steady.is_news(part, now):
                self._publish(topic, _encoded(part), retain=True)
        if self._alarms:
            self._alarms.hear(estimate)
        if self._listener:
            self._listener(estimate)


def _encoded(estimate: Estimate) -> bytes:
    return json.dumps(estimate.to_json(), default=str).encode()

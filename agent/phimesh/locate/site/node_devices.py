"""Home Assistant's devices of one node, where the network has no `@site` to speak for it."""

from collections.abc import Mapping

from phimesh.deploy.estimate import as_estimate
from phimesh.engine.core.decision import Decision
from phimesh.engine.protocol.attachment import Attachment, Mount
from phimesh.locate import topics
from phimesh.locate.site import home_assistant
from phimesh.locate.site.deadband import Deadband

MAX_GONE_TAGS = 1000


class NodeDevices(Attachment):
    def __init__(self, agent: Mount, wanted: bool) -> None:
        """Unless they are `wanted`, it only removes those that an earlier life left."""
        self._agent = agent
        self._network = agent.scenario.spec.name
        self._shape = home_assistant.shape_of(agent.scenario)
        self._root = self._topic(None)
        tags: tuple[str | None, ...] = agent.scenario.problem.tags or (None,)
        self._deadbands = {tag: Deadband() for tag in tags} if wanted else {}
        self._gone: list[str | None] = []

    def subscriptions(self) -> Mapping[str, int]:
        return {f"{self._root}/#": 1}

    def hear(self, topic: str, payload: bytes, retained: bool) -> bool:
        """Note a `steady` topic of an earlier life. It may come before the node can publish."""
        if not topic.startswith(self._root):
            return False
        tag = None if topic == self._root else topics.tag_in(topic)
        if retained and tag not in self._deadbands and len(self._gone) < MAX_GONE_TAGS:
            self._gone.append(tag)
        return True

    def on_connection(self, connected: bool) -> None:
        if not connected:
            return
        for tag, deadband in self._deadbands.items():
            deadband.forget()
            for topic, payload in self._discovery(tag).items():
                self._agent.publish(topic, payload, qos=1, retain=True)

    def on_estimate(self, estimate: Decision) -> None:
        self._remove_gone()
        if not self._deadbands:
            return
        now = self._agent.now()
        for part in as_estimate(estimate).by_tag(self._agent.scenario.problem.tags):
            deadband = self._deadbands.get(part.tag)
            if deadband and deadband.is_news(part, now):
                self._agent.publish(self._topic(part.tag), part.encode(), retain=True)

    def _remove_gone(self) -> None:
        while self._gone:
            tag = self._gone[-1]
            for topic in [*self._discovery(tag), self._topic(tag)]:
                if not self._agent.publish(topic, b"", qos=1, retain=True):
                    return
            self._gone.pop()

    def _topic(self, tag: str | None) -> str:
        return topics.of_tag(self._network, self._agent.name, "steady", tag)

    def _discovery(self, tag: str | None) -> dict[str, bytes]:
        return home_assistant.of_node(self._network, self._agent.name, tag, self._shape)

"""A node's part in the `@site` topics, attached to its agent."""

from collections.abc import Mapping
from typing import Any

from phimesh.deploy.estimate import Estimate, as_estimate
from phimesh.engine.core.decision import Decision
from phimesh.engine.protocol.attachment import Attachment, Mount
from phimesh.locate import topics
from phimesh.locate.site.site import Site


class SiteAttachment(Attachment):
    def __init__(self, agent: Mount) -> None:
        self._agent = agent
        self._prefix = topics.of_site(agent.scenario.spec.name, "")
        self._for_home_assistant = "home_assistant" in agent.flags
        self._latest: Estimate | None = None
        memory = agent.method_options.get("memory")
        zones = {tag: own.zone for tag, own in memory.tags.items()} if memory else {}
        self.site = Site(
            agent.scenario,
            agent.name,
            agent.process,
            agent.host.clock,
            agent.publish,
            self._for_home_assistant,
            zones,
        )

    def subscriptions(self) -> Mapping[str, int]:
        return {f"{self._prefix}#": 1}

    def hear(self, topic: str, payload: bytes, retained: bool) -> bool:
        if not topic.startswith(self._prefix):
            return False
        self.site.hear(topic, payload, retained)
        return True

    def on_connection(self, connected: bool) -> None:
        if connected:
            self.site.on_connect()

    def on_estimate(self, estimate: Decision) -> None:
        self._latest = as_estimate(estimate)

    def on_chore(self) -> None:
        """A node that a fault has stopped or cut off leaves `@site` to the others."""
        runner = self._agent.runner
        if self._latest and runner.node.health.connected and not runner.down:
            self.site.tick(self._latest)

    def status(self) -> Mapping[str, Any]:
        """Whether it can keep Home Assistant's devices up to date, should it come to speak."""
        return {"home_assistant": True} if self._for_home_assistant else {}

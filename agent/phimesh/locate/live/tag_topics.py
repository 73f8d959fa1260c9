"""Each tag's part of a node's estimate, on a topic of its own. Doubts that last go to the log."""

from phimesh.deploy.estimate import as_estimate
from phimesh.engine.core.decision import Decision
from phimesh.engine.protocol.attachment import Attachment, Mount
from phimesh.engine.protocol.estimates import encoded
from phimesh.locate import topics
from phimesh.locate.advice.alarms import Alarms


class TagTopics(Attachment):
    def __init__(self, agent: Mount) -> None:
        self._agent = agent
        tracks = agent.scenario.config.method.tracks
        self._alarms = Alarms(agent.name, doubts=True) if tracks else None

    def on_estimate(self, estimate: Decision) -> None:
        agent = self._agent
        whole = as_estimate(estimate)
        for part in whole.by_tag(agent.scenario.problem.tags):
            if part.tag is not None:
                topic = topics.of_tag(agent.scenario.spec.name, agent.name, "estimate", part.tag)
                agent.publish(topic, encoded(part.to_json()))
        if self._alarms:
            self._alarms.hear(whole)

"""Each tag's part of a node's estimate, on a topic of its own. Doubts that last go to the log."""

from functools import lru_cache, partial

from phimesh.deploy.estimate import as_estimate
from phimesh.engine.core.decision import Decision
from phimesh.engine.protocol.attachment import Attachment, Mount
from phimesh.locate import topics
from phimesh.locate.advice.alarms import Alarms
from phimesh.locate.tracking.register import MAX_DISCOVERED

# A tag that is away has no news, and there may be hundreds. Its estimate is repeated this often.
AWAY_SECONDS = 1.0


class TagTopics(Attachment):
    def __init__(self, agent: Mount) -> None:
        self._agent = agent
        tracks = agent.scenario.config.method.tracks
        self._alarms = Alarms(agent.name, doubts=True) if tracks else None
        topic_of = partial(topics.of_tag, agent.scenario.spec.name, agent.name, "estimate")
        self._topic_of = lru_cache(2 * MAX_DISCOVERED)(topic_of)
        self._away: set[str] = set()  # those that have been told so since `_repeated_at`
        self._repeated_at = 0.0

    def on_estimate(self, estimate: Decision) -> None:
        agent = self._agent
        whole = as_estimate(estimate)
        if abs(whole.time - self._repeated_at) >= AWAY_SECONDS:
            self._repeated_at = whole.time
            self._away.clear()
        for part in whole.by_tag(agent.scenario.problem.tags):
            if part.tag is None or (part.away and part.tag in self._away):
                continue
            if part.away:
                self._away.add(part.tag)
            agent.publish(self._topic_of(part.tag), part.encode())
        if self._alarms:
            self._alarms.hear(whole)

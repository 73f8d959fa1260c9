"""A node's part in the `@site` topics: it follows what is said there, and speaks if elected."""

import contextlib
import math
from collections.abc import Mapping
from typing import Any

from phimesh.deploy.estimate import Estimate, as_estimate
from phimesh.engine.core.decision import Decision
from phimesh.engine.core.messages import Refused
from phimesh.engine.protocol.attachment import Attachment, Mount
from phimesh.engine.wire.status import decode
from phimesh.locate import topics
from phimesh.locate.site.election import Election
from phimesh.locate.site.messages import Claim
from phimesh.locate.site.reception import Receivers, Reception
from phimesh.locate.site.said import Said
from phimesh.locate.site.speaker import Speaker, Standing

# A node that has only just started leaves the place of speaker to the others for this long.
NOVICE_RELUCTANCE_SECONDS = 1.5


class SiteAttachment(Attachment):
    def __init__(self, agent: Mount) -> None:
        scenario = agent.scenario
        self._agent = agent
        self._clock = agent.host.clock
        self._prefix = topics.of_site(scenario.spec.name, "")
        self._for_home_assistant = "home_assistant" in agent.flags
        self._election = Election(agent.name, agent.process, self._for_home_assistant)
        memory = agent.method_options.get("memory")
        self._said = Said({tag: own.zone for tag, own in memory.tags.items()} if memory else {})
        self._speaker = Speaker(
            scenario, self._said, self._clock, agent.publish, self._for_home_assistant
        )
        self._receivers = Receivers(scenario, agent.name)
        self._reception = Reception.GOOD
        setup = scenario.config.setting.options["setup"] if scenario.estimate_stride else None
        self._away_seconds: float = setup.away if setup else 0.0
        self._listening_since = math.inf
        self._latest: Estimate | None = None

    def subscriptions(self) -> Mapping[str, int]:
        return dict.fromkeys([f"{self._prefix}#", *self._receivers.topics], 1)

    def hear(self, topic: str, payload: bytes, retained: bool) -> bool:
        if not topic.startswith(self._prefix):
            return self._receivers.hear(topic, payload, retained)
        with contextlib.suppress(Refused):  # anyone may publish there
            self._follow(topic, payload, retained)
        return True

    def _follow(self, topic: str, payload: bytes, retained: bool) -> None:
        leaf = topic.removeprefix(self._prefix)
        if leaf == "speaker" and not retained:
            self._election.hear(decode(Claim, payload), self._clock.now())
        elif leaf == "event" and not retained:
            self._said.hear_event(payload)
        elif leaf.startswith("where/"):
            tag = topics.tag_in(topic)
            if topic == topics.of_site(self._agent.scenario.spec.name, "where", tag):
                self._speaker.hear_where(tag, payload)
                self._said.hear_where(tag, payload, retained)

    def on_connection(self, connected: bool) -> None:
        if connected:
            self._election.listen(self._clock.now())
            self._listening_since = math.inf
            self._speaker.fall_silent()
        else:
            self._receivers.forget()

    def on_estimate(self, estimate: Decision) -> None:
        """An event goes out with the estimate that brings it, and does not wait for a chore."""
        self._latest = as_estimate(estimate)
        if self._takes_part and self._election.speaks(self._clock.now()):
            self._speaker.speak(self._latest, self._standing())

    def on_chore(self) -> None:
        if self._latest is None or not self._takes_part:
            return
        now = self._clock.now()
        reluctance = NOVICE_RELUCTANCE_SECONDS if self._standing().is_novice else 0.0
        if claim := self._election.claim(now, reluctance):
            self._agent.publish(f"{self._prefix}speaker", claim.encode(), qos=1)
        if not self._election.speaks(now):
            self._speaker.fall_silent()
        elif self._agent.scenario.spec.rate_hz < 1:  # estimates come too seldom for `presence`
            self._speaker.speak(self._latest, self._standing())

    @property
    def _takes_part(self) -> bool:
        """A node that a fault has stopped or cut off leaves `@site` to the others."""
        runner = self._agent.runner
        return runner.node.health.connected and not runner.down

    def _standing(self) -> Standing:
        now = self._clock.now()
        before = self._reception
        self._reception = self._receivers.reception
        if self._reception > before:  # the tags have had no chance to be heard
            self._listening_since = now
        if self._for_home_assistant and before != self._reception:
            self._agent.announce()
        self._listening_since = min(self._listening_since, now)
        listened = now - self._listening_since
        return Standing(self._reception, listened, is_novice=listened < self._away_seconds)

    def status(self) -> Mapping[str, Any]:
        """Whether it can keep Home Assistant's devices up to date, should it come to speak."""
        is_able = self._for_home_assistant and self._reception is not Reception.NONE
        return {"home_assistant": True} if is_able else {}

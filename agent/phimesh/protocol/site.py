"""The `@site` topics: where each tag is, and when it enters or leaves a zone.

Every node follows what has been said there, and the speaker says how its own view differs. It
counts its own words only once they have come back. So whoever takes over repeats no event.
"""

import contextlib
import json
import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from phimesh.core.estimate import SETTLING_SECONDS, Estimate
from phimesh.core.messages import Refused
from phimesh.protocol.deadband import Deadband
from phimesh.protocol.election import Election
from phimesh.protocol.estimates import shape_of
from phimesh.protocol.host import Clock
from phimesh.scenario.model import BuiltScenario
from phimesh.tracking.register import is_discoverable
from phimesh.wire import home_assistant, topics
from phimesh.wire.status import Claim, Event, Whereabouts, decode

LONE_TAG = "target"
MAX_SAID_TAGS = 1000
# `presence` is not retained, so Home Assistant learns it this long after it starts, at most.
PRESENCE_SECONDS = 3.0
# A node that has only just started leaves the place of speaker to the others for this long.
NOVICE_RELUCTANCE_SECONDS = 1.5


@dataclass
class _Speech:
    """What the present speaker keeps for one tag."""

    deadband: Deadband = field(default_factory=Deadband)
    awaited: bytes | None = None
    """A change that has yet to come back."""
    followed: bool = False
    """Whether this node has had an estimate of it."""
    introduced: bool = False
    presence_at: float = -math.inf


class Site:
    def __init__(
        self,
        scenario: BuiltScenario,
        node: str,
        process: int,
        clock: Clock,
        publish: Callable[..., bool],
        for_home_assistant: bool,
        zones: Mapping[str, str | None],
    ) -> None:
        """`zones` are the tags' in an earlier life. What the broker retains comes first."""
        self._scenario, self._network = scenario, scenario.spec.name
        self._clock, self._publish, self._for_home_assistant = clock, publish, for_home_assistant
        self._election = Election(node, process, for_home_assistant)
        self._said = {tag or LONE_TAG: Whereabouts(zone=zone) for tag, zone in zones.items()}
        self._speech = defaultdict[str, _Speech](_Speech)
        self._started_at: float | None = None
        setup = scenario.config.setting.options["setup"] if scenario.estimate_stride else None
        self._away_seconds: float = setup.away if setup else 0.0

    def on_connect(self) -> None:
        self._election.listen(self._clock.now())
        self._speech.clear()

    def hear(self, topic: str, payload: bytes, retained: bool) -> None:
        tag = topics.tag_in(topic)
        with contextlib.suppress(Refused):  # anyone may publish there
            if topic == self._topic("speaker") and not retained:
                self._election.hear(decode(Claim, payload), self._clock.now())
            elif topic == self._topic("event") and not retained:
                # A speaker may die between an event and the `where` that follows it.
                event = decode(Event, payload)
                self._note(
                    event.tag, Whereabouts(zone=event.zone if event.event == "enter" else None)
                )
            elif topic == self._topic("where", tag):
                self._hear_where(tag, payload, retained)

    def _hear_where(self, tag: str, payload: bytes, retained: bool) -> None:
        if tag in self._speech and self._speech[tag].awaited == payload:
            self._speech[tag].awaited = None
        if not payload:
            self._said.pop(tag, None)
            self._speech.pop(tag, None)
            return
        where = decode(Whereabouts, payload)
        # A broker that has restarted may bring back what it saved long ago.
        if not (retained and tag in self._said and where.published < self._said[tag].published):
            self._note(tag, where)

    def _note(self, tag: str, where: Whereabouts) -> None:
        if tag in self._said or len(self._said) < MAX_SAID_TAGS:
            self._said[tag] = where

    def tick(self, estimate: Estimate) -> None:
        """Call this often, while the node is running and has a broker."""
        now = self._clock.now()
        self._started_at = now if self._started_at is None else self._started_at
        # Until it has listened for long enough, a node cannot tell that a tag is away.
        uptime = now - self._started_at
        novice = uptime < self._away_seconds
        if claim := self._election.claim(now, NOVICE_RELUCTANCE_SECONDS * novice):
            self._publish(self._topic("speaker"), claim.encode(), qos=1)
        if not self._election.speaks(now):
            self._speech.clear()
            return
        parts = {
            part.tag or LONE_TAG: part for part in estimate.by_tag(self._scenario.problem.tags)
        }
        for tag in dict.fromkeys([*self._said, *parts]):
            part, said, speech = parts.get(tag), self._said.get(tag), self._speech[tag]
            if speech.awaited is not None:
                continue
            if part is None:
                may_come = novice and is_discoverable(tag, self._scenario.problem.discover)
                if speech.followed or not may_come:
                    self._remove(tag)
                continue
            speech.followed = True
            self._introduce(tag, part)
            may_be_home = not said.away if said else uptime < SETTLING_SECONDS
            if not (novice and part.away and may_be_home):
                self._tell(tag, part, now)

    def _introduce(self, tag: str, part: Estimate) -> None:
        """A passer-by that is heard once would only clutter Home Assistant's registry."""
        if self._for_home_assistant and not (self._speech[tag].introduced or part.tentative):
            self._speech[tag].introduced = True
            for topic, payload in self._discovery(tag).items():
                self._publish(topic, payload, qos=1, retain=True)

    def _tell(self, tag: str, part: Estimate, now: float) -> None:
        speech, said = self._speech[tag], self._said.get(tag)
        changed = said is None or (said.zone, said.away) != (part.zone, part.away)
        if speech.deadband.is_news(part, now) or changed:
            self._send_events(tag, part.zone)
            payload = _encoded(part.to_json() | {"published": self._clock.wall()})
            self._publish(self._topic("where", tag), payload, qos=1, retain=True)
            speech.awaited = payload if changed else None
        if speech.introduced and (changed or abs(now - speech.presence_at) > PRESENCE_SECONDS):
            speech.presence_at = now
            self._publish(self._topic("presence", tag), b"not_home" if part.away else b"home")

    def _remove(self, tag: str) -> None:
        self._send_events(tag, None)
        for topic in self._discovery(tag) if self._for_home_assistant else ():
            self._publish(topic, b"", qos=1, retain=True)
        self._publish(self._topic("where", tag), b"", qos=1, retain=True)
        self._speech[tag].awaited = b""

    def _send_events(self, tag: str, zone: str | None) -> None:
        before = self._said[tag].zone if tag in self._said else None
        for event, name in ("leave", before), ("enter", zone):
            if name is not None and zone != before:
                fields = {"tag": tag, "event": event, "zone": name, "time": self._clock.wall()}
                self._publish(self._topic("event"), _encoded(fields), qos=1)

    def _discovery(self, tag: str) -> dict[str, bytes]:
        scenario, problem = self._scenario, self._scenario.problem
        title = tag if problem.tags or problem.discover else self._network
        return home_assistant.of_site(self._network, scenario.nodes, tag, title, shape_of(scenario))

    def _topic(self, leaf: str, tag: str | None = None) -> str:
        return topics.of_site(self._network, leaf, tag)


def _encoded(fields: Mapping[str, Any]) -> bytes:
    return json.dumps(fields, default=str).encode()

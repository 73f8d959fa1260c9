"""The `@site` topics: where each tag is, and when it enters or leaves a zone.

Every node follows what has been said there, and the speaker says how its own view differs. It
counts its own words only once they have come back. So whoever takes over repeats no event.
"""

import contextlib
import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from phimesh.deploy.estimate import Estimate, Place
from phimesh.engine.core.decision import SETTLING_SECONDS
from phimesh.engine.core.messages import Refused
from phimesh.engine.protocol.estimates import encoded
from phimesh.engine.protocol.host import Clock
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.engine.wire.status import decode
from phimesh.locate import topics
from phimesh.locate.scenario import zones_of
from phimesh.locate.sensors.problem import discover_of
from phimesh.locate.site import home_assistant
from phimesh.locate.site.deadband import Deadband
from phimesh.locate.site.election import Election
from phimesh.locate.site.messages import Claim, Event, Whereabouts
from phimesh.locate.tracking.register import is_discoverable

LONE_TAG = "target"
MAX_SAID_TAGS = 1000
# `presence` is not retained, so Home Assistant learns it this long after it starts, at most.
PRESENCE_SECONDS = 3.0
# A node that has only just started leaves the place of speaker to the others for this long.
NOVICE_RELUCTANCE_SECONDS = 1.5
# By then every receiver has reported, ESPresense's too.
HEARING_SECONDS = 6.0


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
        self._scenario = scenario
        self._network = scenario.spec.name
        self._clock = clock
        self._publish = publish
        self._for_home_assistant = for_home_assistant
        self._election = Election(node, process, for_home_assistant)
        self._said = {tag or LONE_TAG: Whereabouts(zone=zone) for tag, zone in zones.items()}
        self._speech = defaultdict[str, _Speech](_Speech)
        self._shape = home_assistant.shape_of(scenario)
        self._listening_since = math.inf
        self._zones = {zone.name for zone in zones_of(scenario) or ()}
        setup = scenario.config.setting.options["setup"] if scenario.estimate_stride else None
        self._away_seconds: float = setup.away if setup else 0.0

    def on_connect(self) -> None:
        self._election.listen(self._clock.now())
        self._listening_since = math.inf
        self._speech.clear()

    def hear(self, topic: str, payload: bytes, retained: bool) -> None:
        tag = topics.tag_in(topic)
        with contextlib.suppress(Refused):  # anyone may publish there
            if topic == self._topic("speaker") and not retained:
                self._election.hear(decode(Claim, payload), self._clock.now())
            elif topic == self._topic("event") and not retained:
                # A speaker may die between an event and the `where` that follows it.
                event = decode(Event, payload)
                zone = event.zone if event.event == "enter" else None
                said = self._said.get(event.tag, Whereabouts())
                self._note(event.tag, said.model_copy(update={"zone": zone, "tentative": False}))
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
        self._listening_since = min(self._listening_since, now)
        # Until it has listened for long enough, a node cannot tell that a tag is away.
        uptime = now - self._listening_since
        novice = uptime < self._away_seconds
        if claim := self._election.claim(now, NOVICE_RELUCTANCE_SECONDS * novice):
            self._publish(self._topic("speaker"), claim.encode(), qos=1)
        if not self._election.speaks(now):
            self._speech.clear()
            return
        tags = self._scenario.problem.tags
        parts = {part.tag or LONE_TAG: part for part in estimate.by_tag(tags)}
        for tag in dict.fromkeys([*self._said, *parts]):
            speech = self._speech[tag]
            speech.followed |= tag in parts
            if speech.awaited is not None:
                continue
            if (part := parts.get(tag) or self._absent(tag, estimate)) is None:
                self._remove(tag)
                continue
            if (said := self._said.get(tag)) and part.tentative and not said.tentative:
                part = replace(part, tentative=False)  # it is new to this node alone
            self._introduce(tag, part)
            if not (novice and self._is_premature(part, said, uptime)):
                self._tell(tag, part, now)

    def _absent(self, tag: str, whole: Estimate) -> Estimate | None:
        """A tag that left before this node could hear it is away, until it was to be forgotten."""
        said = self._said[tag]
        m = self._scenario.coordinates
        left = said.expires - self._clock.wall()
        if (
            left < 0
            or self._speech[tag].followed
            or not is_discoverable(tag, discover_of(self._scenario.problem))
        ):
            return None
        omega = self._scenario.omega
        return Estimate(
            omega.center[:m],
            whole.round,
            whole.time,
            2 * omega.half_widths[:m],
            lost=True,
            tag=tag,
            away=True,
            place=Place(None, 0.0, None, whole.time) if self._zones else None,
            tentative=said.tentative,
            forgotten_at=whole.time + left,
        )

    def _is_premature(self, part: Estimate, said: Whereabouts | None, uptime: float) -> bool:
        """Whether a node that has only begun to listen should let what was said stand."""
        if said is None:
            return part.away and uptime < SETTLING_SECONDS
        if part.away:
            return not said.away
        if said.zone == part.zone or (said.zone and said.zone not in self._zones):
            return False
        # What it remembers may be older than what was said.
        return part.lost or (said.zone is not None and uptime < HEARING_SECONDS)

    def _introduce(self, tag: str, part: Estimate) -> None:
        """A passer-by that is heard once would only clutter Home Assistant's registry."""
        if self._for_home_assistant and not (self._speech[tag].introduced or part.tentative):
            self._speech[tag].introduced = True
            for topic, payload in self._discovery(tag, self._shape).items():
                self._publish(topic, payload, qos=1, retain=True)

    def _tell(self, tag: str, part: Estimate, now: float) -> None:
        speech = self._speech[tag]
        said = self._said.get(tag)
        told = said and (said.zone, said.away, said.tentative)
        changed = told != (part.zone, part.away, part.tentative)
        if speech.deadband.is_news(part, now) or changed:
            self._send_events(tag, None if part.tentative else part.zone)
            times = {"published": (wall := self._clock.wall())}
            if part.forgotten_at is not None:
                times["expires"] = wall + part.forgotten_at - part.time
            payload = encoded(part.to_json() | times)
            self._publish(self._topic("where", tag), payload, qos=1, retain=True)
            speech.awaited = payload if changed else None
        if speech.introduced and (changed or abs(now - speech.presence_at) > PRESENCE_SECONDS):
            speech.presence_at = now
            self._publish(self._topic("presence", tag), b"not_home" if part.away else b"home")

    def _remove(self, tag: str) -> None:
        self._send_events(tag, None)
        # It may have had more entities under an earlier scenario.
        widest = self._shape._replace(coordinates=max(self._shape.coordinates, 3), tracked=True)
        for topic in self._discovery(tag, widest) if self._for_home_assistant else ():
            self._publish(topic, b"", qos=1, retain=True)
        self._publish(self._topic("where", tag), b"", qos=1, retain=True)
        self._speech[tag].awaited = b""

    def _send_events(self, tag: str, zone: str | None) -> None:
        said = self._said.get(tag)
        before = said.zone if said and not said.tentative else None
        for event, name in ("leave", before), ("enter", zone):
            if name is not None and zone != before:
                fields = {"tag": tag, "event": event, "zone": name, "time": self._clock.wall()}
                self._publish(self._topic("event"), encoded(fields), qos=1)

    def _discovery(self, tag: str, shape: home_assistant.Shape) -> dict[str, bytes]:
        scenario = self._scenario
        problem = self._scenario.problem
        title = tag if problem.tags or discover_of(problem) else self._network
        return home_assistant.of_site(self._network, scenario.nodes, tag, title, shape)

    def _topic(self, leaf: str, tag: str | None = None) -> str:
        return topics.of_site(self._network, leaf, tag)

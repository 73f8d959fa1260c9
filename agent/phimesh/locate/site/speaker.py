"""What the speaker says under `@site`: how its own view differs from what has been said."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from phimesh.deploy.estimate import Estimate, Place
from phimesh.engine.core.decision import SETTLING_SECONDS, encoded
from phimesh.engine.protocol.host import Clock
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.locate import topics
from phimesh.locate.scenario import can_be_taught, has_position, has_rooms, room_names
from phimesh.locate.sensors.problem import discover_of
from phimesh.locate.site import home_assistant
from phimesh.locate.site.deadband import Deadband
from phimesh.locate.site.home_assistant import Presence
from phimesh.locate.site.messages import Whereabouts
from phimesh.locate.site.reception import Reception
from phimesh.locate.site.said import LONE_TAG, Said
from phimesh.locate.tracking.register import is_discoverable

# `presence` is not retained, so Home Assistant learns it this long after it starts, at most.
PRESENCE_SECONDS = 3.0
# Home Assistant takes a moment to subscribe to a new device's topics.
SECOND_PRESENCE_SECONDS = 0.5
# By then every receiver has reported, ESPresense's too.
HEARING_SECONDS = 6.0


class Standing(NamedTuple):
    """How far the speaker can trust its own view."""

    reception: Reception
    listened: float
    """The seconds since it found its broker, or since the receivers came back."""
    is_novice: bool
    """Whether that is too short to tell that a tag is away."""


@dataclass
class _Speech:
    """What the present speaker keeps for one tag."""

    deadband: Deadband = field(default_factory=Deadband)
    awaited: bytes | None = None
    """A change that has yet to come back."""
    followed: bool = False
    """Whether this node has had an estimate of it."""
    introduced: bool = False
    presence: Presence | None = None
    presence_due: float = -math.inf


class Speaker:
    def __init__(
        self,
        scenario: BuiltScenario,
        said: Said,
        clock: Clock,
        publish: Callable[..., bool],
        for_home_assistant: bool,
    ) -> None:
        self._scenario = scenario
        self._network = scenario.spec.name
        self._said = said.tags
        self._clock = clock
        self._publish = publish
        self._for_home_assistant = for_home_assistant
        self._speech = defaultdict[str, _Speech](_Speech)
        self._shape = home_assistant.shape_of(scenario)
        self._rooms = set(room_names(scenario))
        self._may_be_taught = can_be_taught(scenario)

    def fall_silent(self) -> None:
        """When it next speaks, it says everything afresh."""
        self._speech.clear()

    def hear_where(self, tag: str, payload: bytes) -> None:
        if not payload:
            self._speech.pop(tag, None)
        elif tag in self._speech and self._speech[tag].awaited == payload:
            self._speech[tag].awaited = None

    def speak(self, whole: Estimate, standing: Standing) -> None:
        parts = {part.tag or LONE_TAG: part for part in whole.by_tag(self._scenario.problem.tags)}
        for tag in dict.fromkeys([*self._said, *parts]):
            speech = self._speech[tag]
            speech.followed |= tag in parts
            if speech.awaited is None:
                self._speak_of(tag, parts.get(tag) or self._absent(tag, whole, standing), standing)

    def _speak_of(self, tag: str, part: Estimate | None, standing: Standing) -> None:
        if part is None:
            self._remove(tag)
            return
        said = self._said.get(tag)
        if said and part.tentative and not said.tentative:
            part = replace(part, tentative=False)  # it is new to this node alone
        self._introduce(tag, part)
        if _is_out_of_earshot(part, standing.reception):
            self._speech[tag].deadband.forget()
            self._speech[tag].followed = False  # the tracker may forget it, though it never left
            self._send_presence(tag, "unavailable")
        elif not (standing.is_novice and self._is_premature(part, said, standing.listened)):
            self._tell(tag, part)

    def _absent(self, tag: str, whole: Estimate, standing: Standing) -> Estimate | None:
        """A tag that left before this node could hear it is away, until it was to be forgotten."""
        scenario = self._scenario
        said = self._said[tag]
        left = said.expires - self._clock.wall()
        may_be_there = standing.is_novice or standing.reception is not Reception.GOOD
        has_expired = left < 0 and (said.away or said.tentative or not may_be_there)
        if has_expired or self._speech[tag].followed:
            return None
        if not is_discoverable(tag, discover_of(scenario.problem)):
            return None
        m = scenario.coordinates if has_position(scenario) else 0
        return Estimate(
            scenario.omega.center[:m],
            whole.round,
            whole.time,
            2 * scenario.omega.half_widths[:m],
            lost=True,
            tag=tag,
            away=True,
            place=Place(None, 0.0, None, whole.time) if has_rooms(scenario) else None,
            tentative=said.tentative,
            forgotten_at=whole.time + left,
        )

    def _is_premature(self, part: Estimate, said: Whereabouts | None, listened: float) -> bool:
        """Whether a node that has only begun to listen should let what was said stand."""
        if said is None:
            return part.away and listened < SETTLING_SECONDS
        if part.away:
            return not said.away
        if said.zone == part.zone:
            return False
        if said.zone and said.zone not in self._rooms and not self._may_be_taught:
            return False  # the zone has been renamed
        # What it remembers may be older than what was said.
        return part.lost or (said.zone is not None and listened < HEARING_SECONDS)

    def _introduce(self, tag: str, part: Estimate) -> None:
        """A passer-by that is heard once would only clutter Home Assistant's registry."""
        speech = self._speech[tag]
        if not self._for_home_assistant or speech.introduced or part.tentative:
            return
        speech.introduced = True
        outdated = dict.fromkeys(self._discovery(tag, self._shape.widest), b"")
        for topic, payload in (outdated | self._discovery(tag, self._shape)).items():
            self._publish(topic, payload, qos=1, retain=True)

    def _tell(self, tag: str, part: Estimate) -> None:
        speech = self._speech[tag]
        said = self._said.get(tag)
        told = said and (said.zone, said.away, said.tentative)
        changed = told != (part.zone, part.away, part.tentative)
        if speech.deadband.is_news(part, self._clock.now()) or changed:
            self._send_events(tag, None if part.tentative else part.zone)
            wall = self._clock.wall()
            times = {"published": wall}
            if part.forgotten_at is not None:
                times["expires"] = wall + part.forgotten_at - part.time
            payload = encoded(part.to_json() | times)
            # A mere move is soon outdated by the next, and is not worth an acknowledgement.
            qos = 1 if changed else 0
            self._publish(self._topic("where", tag), payload, qos=qos, retain=True)
            speech.awaited = payload if changed else None
        self._send_presence(tag, "not_home" if part.away else "home")

    def _send_presence(self, tag: str, presence: Presence) -> None:
        speech = self._speech[tag]
        now = self._clock.now()
        # A clock that has leapt back must not put it off.
        is_due = not 0 < speech.presence_due - now <= PRESENCE_SECONDS
        if speech.introduced and (is_due or presence != speech.presence):
            is_first = speech.presence is None
            speech.presence_due = now + (SECOND_PRESENCE_SECONDS if is_first else PRESENCE_SECONDS)
            speech.presence = presence
            self._publish(self._topic("presence", tag), presence.encode())

    def _remove(self, tag: str) -> None:
        self._send_events(tag, None)
        if self._for_home_assistant:
            for topic in self._discovery(tag, self._shape.widest):
                self._publish(topic, b"", qos=1, retain=True)
        self._publish(self._topic("where", tag), b"", qos=1, retain=True)
        self._speech[tag].awaited = b""

    def _send_events(self, tag: str, zone: str | None) -> None:
        said = self._said.get(tag)
        before = said.zone if said and not said.tentative else None
        if zone == before:
            return
        for event, name in ("leave", before), ("enter", zone):
            if name is not None:
                fields = {"tag": tag, "event": event, "zone": name, "time": self._clock.wall()}
                self._publish(self._topic("event"), encoded(fields), qos=1)

    def _discovery(self, tag: str, shape: home_assistant.Shape) -> dict[str, bytes]:
        problem = self._scenario.problem
        title = tag if problem.tags or discover_of(problem) else self._network
        return home_assistant.of_site(self._network, self._scenario.nodes, tag, title, shape)

    def _topic(self, leaf: str, tag: str | None = None) -> str:
        return topics.of_site(self._network, leaf, tag)


def _is_out_of_earshot(part: Estimate, reception: Reception) -> bool:
    """Whether nothing can be said of a tag, as the receivers that might hear it are offline."""
    return reception is Reception.NONE or (reception is Reception.POOR and part.away)

"""Telling the log of suspect sensors and of doubt that lasts, without flooding it."""

import logging
import math

from phimesh.deploy.estimate import Estimate
from phimesh.engine.errors import listed
from phimesh.locate.estimate import BEHIND_CURE, DOUBTS

log = logging.getLogger("phimesh")
LASTING_SECONDS = 5.0
QUIET_SECONDS = 60.0
# A room needs no fixed position.
_OF_POSITION = "too_few_sensors", "ambiguous"
_BEHIND = "it cannot keep up, and drops readings that are too old."


class Alarms:
    """Hears one node's estimates."""

    def __init__(self, node: str, doubts: bool) -> None:
        self._node = node
        self._doubts = doubts
        self._named = False
        self._since: dict[str, float] = {}
        self._said_at: dict[str, float] = {}

    def hear(self, estimate: Estimate) -> None:
        self._tell_of_sensor(estimate)
        if not self._doubts:
            return
        if "behind" not in estimate.doubt:
            self._tell_of_doubts(estimate)
            return
        self._since = {}  # it brings other doubts with it, and the sensors are not to blame
        if self._may_say("behind", estimate.time):
            log.warning("node %s is behind: %s %s", self._node, _BEHIND, BEHIND_CURE)

    def _tell_of_sensor(self, estimate: Estimate) -> None:
        time = estimate.time
        suspect = estimate.suspect
        if suspect and estimate.sensor and not self._named and self._may_say(suspect, time):
            self._named = True
            complaint = estimate.sensor.complaint()
            log.warning("sensor %s is suspect from %.1f s: %s", self._node, time, complaint)
        elif self._named and not suspect:
            self._named = False
            log.warning("sensor %s is no longer suspected, from %.1f s", self._node, time)

    def _tell_of_doubts(self, estimate: Estimate) -> None:
        time = estimate.time
        reasons = () if estimate.lost else estimate.doubt
        if reasons and any(part.place for part in estimate.by_tag(())):
            reasons = tuple(why for why in reasons if why not in _OF_POSITION)
        self._since = {reason: self._since.get(reason, time) for reason in reasons}
        for reason, since in self._since.items():
            if time - since > LASTING_SECONDS and self._may_say(reason, time):
                self._since[reason] = math.inf
                tags = [tag for tag, own in estimate.tags.items() if reason in own.doubt]
                of = f" of {listed(tags)}" if tags else ""
                why = DOUBTS.get(reason, reason)
                log.warning("node %s doubts its estimate%s: %s", self._node, of, why)

    def _may_say(self, what: str, time: float) -> bool:
        if abs(time - self._said_at.get(what, -math.inf)) < QUIET_SECONDS:
            return False
        self._said_at[what] = time
        return True

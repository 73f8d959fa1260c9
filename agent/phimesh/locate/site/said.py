"""What has been said of each tag under `@site`, which every node follows.

The speaker too counts its own words only once they have come back. So whoever takes over from it
repeats no event.
"""

from collections.abc import Mapping

from phimesh.engine.wire.status import decode
from phimesh.locate.site.messages import Event, Whereabouts

LONE_TAG = "target"
MAX_SAID_TAGS = 1000


class Said:
    def __init__(self, zones: Mapping[str, str | None]) -> None:
        """`zones` are the tags' in an earlier life. What the broker retains comes first."""
        self.tags = {tag or LONE_TAG: Whereabouts(zone=zone) for tag, zone in zones.items()}

    def hear_event(self, payload: bytes) -> None:
        """A speaker may die between an event and the `where` that follows it."""
        event = decode(Event, payload)
        zone = event.zone if event.event == "enter" else None
        before = self.tags.get(event.tag, Whereabouts())
        self._note(event.tag, before.model_copy(update={"zone": zone, "tentative": False}))

    def hear_where(self, tag: str, payload: bytes, retained: bool) -> None:
        if not payload:
            self.tags.pop(tag, None)
            return
        where = decode(Whereabouts, payload)
        # A broker that has restarted may bring back what it saved long ago.
        is_old = retained and tag in self.tags and where.published < self.tags[tag].published
        if not is_old:
            self._note(tag, where)

    def _note(self, tag: str, where: Whereabouts) -> None:
        if tag in self.tags or len(self.tags) < MAX_SAID_TAGS:
            self.tags[tag] = where

"""What the page of a home tells besides estimates: the lessons, and receivers that are new."""

from collections.abc import Sequence

from phimesh.engine.scenario.model import BuiltScenario
from phimesh.locate.live.unlisted import Unlisted
from phimesh.locate.rooms.lessons import Lesson
from phimesh.locate.scenario import can_be_taught
from phimesh.locate.teaching.lessons_heard import LessonsHeard


class HomeNews:
    """Its methods are for the thread that hears. Any may read `lessons` and `unlisted`."""

    def __init__(self, scenario: BuiltScenario) -> None:
        self.lessons: Sequence[Lesson] = ()
        self.unlisted: Sequence[str] = ()
        self.topics: list[str] = []
        self._lessons = LessonsHeard(scenario.spec.name)
        self._unlisted: Unlisted | None = None
        if can_be_taught(scenario):
            self.topics.append(self._lessons.topic)
        # This takes hearing every reading once more, and anchors send far more than receivers.
        if scenario.spec.problem.kind == "rssi":
            self._unlisted = Unlisted(scenario)
            self.topics += self._unlisted.topics

    def hear(self, topic: str, payload: bytes) -> None:
        if not self._lessons.hear(topic, payload) and self._unlisted:
            self._unlisted.hear(topic, payload)

    def renew(self) -> None:
        self.lessons = list(self._lessons.lessons().values())
        self.unlisted = self._unlisted.names if self._unlisted else ()

"""A network's lessons, as anyone on its broker can follow them."""

from collections import deque
from collections.abc import Mapping

from phimesh.locate.rooms.lessons import MAX_LESSONS, Lesson, LessonBook
from phimesh.locate.teaching.orders import decode_lesson, lessons_prefix


class LessonsHeard:
    def __init__(self, network: str) -> None:
        self._prefix = lessons_prefix(network)
        self.topic = f"{self._prefix}+"
        self.book = LessonBook()
        self._failed = deque[Lesson](maxlen=MAX_LESSONS)

    def hear(self, topic: str, payload: bytes) -> bool:
        """Returns whether the topic is a lesson's."""
        if not topic.startswith(self._prefix):
            return False
        if lesson := decode_lesson(topic, payload):
            if lesson.failed:
                self._failed.append(lesson)
            else:
                self.book.add(lesson)
        return True

    def get(self, key: str) -> Lesson | None:
        """None until it has ended. It has failed if no node has learnt it."""
        return self.book.get(key) or next((one for one in self._failed if one.id == key), None)

    def lessons(self) -> dict[str, Lesson]:
        """Those that are learnt, by id and the oldest first."""
        return {lesson.id: lesson for lesson in self.book.learnt()}

    def seconds_by_zone(self) -> Mapping[str, float]:
        return self.book.seconds_by_zone()

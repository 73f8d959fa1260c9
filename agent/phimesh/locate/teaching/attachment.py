"""A node's lessons: it obeys orders, and keeps its book the same as those of the other nodes.

Each lesson is retained on the broker, so a node that was down finds it there. A node publishes
what the broker lacks, so lessons also outlive a broker that retains nothing across a restart.
"""

import logging
import math
from collections.abc import Callable, Mapping

from phimesh.engine.core.messages import State
from phimesh.engine.errors import InputError, listed, suggest
from phimesh.engine.inputs.names import Spellings
from phimesh.engine.protocol.attachment import Attachment, Mount
from phimesh.engine.wire.status import Order
from phimesh.locate.information import Information
from phimesh.locate.rooms.by_signal import BySignal
from phimesh.locate.rooms.lessons import MAX_LESSONS, Lesson, LessonBook
from phimesh.locate.scenario import can_be_taught, room_names
from phimesh.locate.sensors.problem import discover_of
from phimesh.locate.teaching import orders
from phimesh.locate.teaching.sitting import Sitting
from phimesh.locate.tracking.register import is_discoverable

log = logging.getLogger("phimesh")
# By then the broker has sent what it retains.
RETAINED_SECONDS = 2.0
CANNOT_BE_TAUGHT = (
    'only rooms from signal strength can be taught. That needs problem.kind = "rssi", and a '
    "column zone in the sensors file or [[zones]]."
)


class Unteachable(Attachment):
    def obey(self, order: Order) -> bool | None:
        if order.action in (orders.TEACH, orders.UNTEACH):
            raise InputError(CANNOT_BE_TAUGHT)
        return None


class Pupil(Attachment):
    def __init__(self, agent: Mount) -> None:
        self._agent = agent
        self._network = agent.scenario.spec.name
        self._prefix = orders.lessons_prefix(self._network)
        self.book = LessonBook(agent.method_options.get("lessons") or ())
        self._keep: Callable[[list[Lesson]], None] | None = agent.method_options.get("keep_lessons")
        self._sittings: dict[str, Sitting] = {}
        self._changed = False
        self._taught: BySignal | None = None
        self._unsent: set[str] = set()
        self._sends_from = math.inf

    def subscriptions(self) -> Mapping[str, int]:
        return {f"{self._prefix}+": 1} if self._agent.takes_orders else {}

    def hear(self, topic: str, payload: bytes, retained: bool) -> bool:
        if not topic.startswith(self._prefix):
            return False
        lesson = orders.decode_lesson(topic, payload) if self._agent.takes_orders else None
        if lesson and not lesson.failed:
            self._add(lesson)
            if self.book.get(lesson.id) == lesson:
                self._unsent.discard(lesson.id)
            elif len(self._unsent) < 4 * MAX_LESSONS:
                self._unsent.add(lesson.id)
        return True

    def obey(self, order: Order) -> bool | None:
        details = order.details or {}
        if order.action == orders.TEACH:
            asked = orders.checked(details.get("tag"), details.get("zone"), order.seconds)
            self._begin(order.id, asked)
            return True
        if order.action == orders.UNTEACH:
            return self._take_back(details.get("zone"), details.get("lesson"))
        return None

    def on_connection(self, connected: bool) -> None:
        self._sends_from = self._agent.now() + RETAINED_SECONDS if connected else math.inf
        self._unsent.update(lesson.id for lesson in self.book.all())

    def on_round(self, state: State) -> None:
        if self._taught is None or self._sittings:
            self._attend()

    def on_chore(self) -> None:
        self._attend()
        if self._agent.now() >= self._sends_from:
            for key in sorted(self._unsent):
                # What the book has no room for is cleared.
                if self._publish(key, self.book.get(key), retain=True):
                    self._unsent.discard(key)

    def _attend(self) -> None:
        method = self._agent.runner.node.method
        assert isinstance(method, Information) and method.rooms and method.rooms.signal
        signal = method.rooms.signal
        for sitting in list(self._sittings.values()):
            sitting.listen(signal)
            if sitting.is_over(self._agent.now()):
                self._finish(sitting)
        if self._changed or signal is not self._taught:  # the method may have begun anew
            signal.teach(self.book.learnt())
            self._taught = signal
        self._save()

    def _save(self) -> None:
        """Before anyone is told, so that a kill loses nothing that was said to be learnt."""
        if self._changed and self._keep:
            self._keep(self.book.all())
        self._changed = False

    def _begin(self, key: str, asked: orders.Teaching) -> None:
        if key in self._sittings or self.book.get(key):  # the same order again
            return
        tag = self._tag(asked.tag)
        if len(self.book.learnt()) + len(self._sittings) >= MAX_LESSONS:
            raise InputError(f"it keeps {MAX_LESSONS} lessons at most. Take some back.")
        for earlier in [one for one in self._sittings.values() if one.tag == tag]:
            self._finish(earlier)  # its tag has moved on
        zone = self._spelt(asked.zone)
        self._sittings[key] = Sitting(key, tag, zone, self._agent.now(), asked.seconds)

    def _tag(self, name: str | None) -> str:
        problem = self._agent.scenario.problem
        globs = discover_of(problem)
        if name is None:
            if globs or len(problem.tags) > 1:
                raise InputError("tag: say which tag is in that zone.")
            return problem.tags[0] if problem.tags else ""
        if name in problem.tags or is_discoverable(name, globs):
            return name
        if not (problem.tags or globs):
            return ""  # a lone target, whatever it is called
        fix = suggest(name, problem.tags)
        if globs:
            fix = f"Its name must match {listed([globs] if isinstance(globs, str) else globs)}."
        raise InputError(f"tag: it does not follow {name!r}. {fix}")

    def _spelt(self, zone: str) -> str:
        taught = [one.zone for one in self.book.learnt()]
        taught += [one.zone for one in self._sittings.values()]
        return Spellings({*room_names(self._agent.scenario), *taught}).find(zone) or zone

    def _finish(self, sitting: Sitting) -> None:
        del self._sittings[sitting.key]
        agent = self._agent
        lesson = sitting.lesson(agent.scenario.nodes, agent.now(), agent.host.clock.wall())
        if lesson.failed:
            self._publish(lesson.id, lesson, retain=False)
        elif self._add(lesson):
            self._unsent.add(lesson.id)
            log.info("node %s has learnt %r, from %g s", agent.name, lesson.zone, lesson.seconds)

    def _take_back(self, zone: object, key: object) -> bool:
        wall = self._agent.host.clock.wall()
        zone = self._spelt(zone) if isinstance(zone, str) else None
        zones = {one.id: one.zone for one in self.book.learnt()}
        zones |= {one.key: one.zone for one in self._sittings.values()}
        meant = [one for one in zones if one == key or zones[one] == zone]
        for one in meant:
            self._sittings.pop(one, None)
            self._add(Lesson(id=one, zone=zones[one], time=wall))
            self._unsent.add(one)
        self._attend()
        return bool(meant)

    def _add(self, lesson: Lesson) -> bool:
        before = {one.id for one in self.book.all()}
        if not self.book.add(lesson):
            return False
        self._changed = True
        self._unsent |= before - {one.id for one in self.book.all()}
        return True

    def _publish(self, key: str, lesson: Lesson | None, retain: bool) -> bool:
        payload = lesson.model_dump_json().encode() if lesson else b""
        topic = orders.lesson_topic(self._network, key)
        return self._agent.publish(topic, payload, qos=1, retain=retain)


def pupil_for(agent: Mount) -> Attachment:
    return Pupil(agent) if can_be_taught(agent.scenario) else Unteachable()

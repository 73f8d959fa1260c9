"""The button "I am in this room", and the list of what has been taught."""

from typing import Any

from phimesh.deploy.page.seam import OrderKind
from phimesh.engine.errors import InputError, suggest
from phimesh.engine.wire.status import Order
from phimesh.locate.rooms.lessons import Lesson
from phimesh.locate.teaching.orders import USUAL_SECONDS, lesson_order, unteach_order

_KEYS = "tag", "zone", "seconds"


def _give(keys: dict[str, Any]) -> Order:
    for key in keys:
        if key not in _KEYS:
            raise InputError(f"a lesson has no key {key!r}. {suggest(key, _KEYS)}")
    return lesson_order(keys.get("tag"), keys.get("zone"), keys.get("seconds", USUAL_SECONDS))


def _take_back(which: str | None) -> Order:
    if which is None:
        raise InputError("say which lesson to take back, as in /api/lessons/ID.")
    return unteach_order(lesson=which)


LESSONS = OrderKind("lesson", '{"tag": "phone:kim", "zone": "Kitchen"}', _give, _take_back)


def lesson_fields(lesson: Lesson) -> dict[str, Any]:
    return {"id": lesson.id, "zone": lesson.zone, "seconds": lesson.seconds, "time": lesson.time}

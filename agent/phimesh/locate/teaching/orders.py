"""The orders that give a lesson and take it back, and the topics on which lessons are kept."""

import secrets
import unicodedata
from typing import NamedTuple

from pydantic import ValidationError

from phimesh.engine.errors import InputError
from phimesh.engine.field_types import MAX_NAME_LENGTH, MAX_TAG_LENGTH
from phimesh.engine.inputs.names import is_legible
from phimesh.engine.wire.status import MAX_JSON_BYTES, Order
from phimesh.locate import topics
from phimesh.locate.rooms.lessons import MAX_LESSON_SECONDS, Lesson

TEACH = "teach"
UNTEACH = "unteach"
USUAL_SECONDS = 60.0


class Teaching(NamedTuple):
    tag: str | None
    """None where there is only one."""
    zone: str
    seconds: float


def lesson_order(tag: object, zone: object, seconds: object) -> Order:
    """The lesson will have the order's id."""
    asked = checked(tag, zone, seconds)
    details: dict[str, object] = {"tag": asked.tag, "zone": asked.zone}
    return Order(id=_new_id(), action=TEACH, seconds=asked.seconds, details=details)


def unteach_order(zone: object = None, lesson: object = None) -> Order:
    """Takes back all the lessons of a zone, or the one with an id, even if it is under way."""
    if (zone is None) == (lesson is None):
        raise InputError("say what to take back: either a zone, or one lesson's id.")
    key, name = ("lesson", lesson) if zone is None else ("zone", zone)
    return Order(id=_new_id(), action=UNTEACH, details={key: _name(key, name, MAX_NAME_LENGTH)})


def checked(tag: object, zone: object, seconds: object) -> Teaching:
    """Anyone may have written these."""
    if isinstance(seconds, bool) or not isinstance(seconds, int | float):
        seconds = 0
    if not 1 <= seconds <= MAX_LESSON_SECONDS:
        raise InputError(f"seconds: give a number from 1 to {MAX_LESSON_SECONDS:g}.")
    name = None if tag in (None, "") else _name("tag", tag, MAX_TAG_LENGTH)
    return Teaching(name, _name("zone", zone, MAX_NAME_LENGTH), float(seconds))


def _name(key: str, text: object, longest: int) -> str:
    name = unicodedata.normalize("NFC", text.strip()) if isinstance(text, str) else ""
    if not (is_legible(name) and len(name) <= longest):
        raise InputError(f"{key}: give a name of 1 to {longest} characters, on one line.")
    return name


def _new_id() -> str:
    return f"l{secrets.token_hex(4)}"


def lesson_topic(network: str, key: str) -> str:
    return topics.of_site(network, "lessons", key)


def lessons_prefix(network: str) -> str:
    return topics.of_site(network, "lessons/")


def decode_lesson(topic: str, payload: bytes) -> Lesson | None:
    """None for anything else, as anyone may publish there."""
    if len(payload) > MAX_JSON_BYTES:
        return None
    try:
        lesson = Lesson.model_validate_json(payload)
    except ValidationError:
        return None
    return lesson if lesson.id == topics.tag_in(topic) and is_legible(lesson.zone) else None

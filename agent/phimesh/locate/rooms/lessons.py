"""Lessons: what the receivers heard while a tag was known to be in a room."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from phimesh.engine.core.arrays import Array
from phimesh.engine.field_types import MAX_NAME_LENGTH

MAX_LESSONS = 100
MAX_LESSON_SECONDS = 600.0
# A longer lesson is thinned to this many moments.
MAX_MOMENTS = 120
MAX_RECEIVERS = 256

_Text = Annotated[str, Field(min_length=1, max_length=MAX_NAME_LENGTH)]
_Levels = Annotated[list[Annotated[int, Field(ge=-200, le=100)]], Field(max_length=MAX_MOMENTS)]


class Lesson(BaseModel):
    """One that has failed, or has been taken back, has no levels and lasts 0 s."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    id: _Text
    """That of its order."""
    zone: _Text
    time: Annotated[float, Field(ge=0, lt=1e11)]
    """When it ended or was taken back, in Unix seconds."""
    seconds: Annotated[float, Field(ge=0, le=MAX_LESSON_SECONDS)] = 0.0
    levels: Annotated[dict[_Text, _Levels], Field(max_length=MAX_RECEIVERS)] = {}
    """Each working receiver's dBm at each moment."""
    failed: bool = False
    """Whether a node says that it did not hear the tag. No book keeps that."""

    @model_validator(mode="after")
    def _check_moments(self) -> Self:
        lengths = {len(levels) for levels in self.levels.values()}
        if len(lengths) > 1 or (self.seconds > 0) != (self.moments > 0):
            raise ValueError("its levels do not suit its length")
        return self

    @classmethod
    def of(
        cls, key: str, zone: str, time: float, seconds: float, moments: Array, names: Sequence[str]
    ) -> Self:
        """`moments` has a column for each name, with NaN where a receiver did not work."""
        columns = thinned(moments, MAX_MOMENTS).round().clip(-200, 100).T
        levels = {
            name: column.astype(int).tolist()
            for name, column in zip(names, columns, strict=True)
            if len(column) and np.isfinite(column).all()
        }
        if not levels:
            return cls(id=key, zone=zone, time=time, failed=True)
        return cls(id=key, zone=zone, time=time, seconds=seconds, levels=levels)

    @property
    def moments(self) -> int:
        return len(next(iter(self.levels.values()), ()))

    def table(self, names: Sequence[str]) -> Array:
        """A row for each moment and a column for each name, with NaN where nothing is known."""
        unknown = [math.nan] * self.moments
        return np.array([self.levels.get(name, unknown) for name in names], np.float64).T


def thinned(moments: Array, most: int) -> Array:
    if len(moments) <= most:
        return moments
    return moments.take(np.linspace(0, len(moments) - 1, most).round().astype(int), axis=0)


class LessonBook:
    """Books that are given the same lessons, in any order and however often, end up the same.

    So a lesson that is taken back leaves a note, which outranks it.
    """

    def __init__(self, lessons: Iterable[Lesson] = ()) -> None:
        self._lessons: dict[str, Lesson] = {}
        for lesson in lessons:
            self.add(lesson)

    def get(self, key: str) -> Lesson | None:
        return self._lessons.get(key)

    def all(self) -> list[Lesson]:
        """With the notes, and the oldest first."""
        return sorted(self._lessons.copy().values(), key=lambda lesson: (lesson.time, lesson.id))

    def learnt(self) -> list[Lesson]:
        return [lesson for lesson in self.all() if lesson.seconds]

    def add(self, lesson: Lesson) -> bool:
        """Returns whether the book has changed."""
        known = self._lessons.get(lesson.id)
        if known is not None and _rank(lesson) <= _rank(known):
            return False
        self._lessons[lesson.id] = lesson
        notes = [one for one in self.all() if not one.seconds]
        for surplus in [*self.learnt()[MAX_LESSONS:], *notes[:-MAX_LESSONS]]:
            del self._lessons[surplus.id]
        return self._lessons.get(lesson.id) is not known

    def seconds_by_zone(self) -> Mapping[str, float]:
        seconds: dict[str, float] = {}
        for lesson in self.learnt():
            seconds[lesson.zone] = seconds.get(lesson.zone, 0.0) + lesson.seconds
        return seconds


def _rank(lesson: Lesson) -> tuple[bool, int, float, list[tuple[str, list[int]]]]:
    """Each node makes its own version of a lesson, and the fullest is kept."""
    return not lesson.seconds, lesson.moments, -lesson.time, sorted(lesson.levels.items())

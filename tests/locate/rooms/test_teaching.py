"""Stories of lessons given to a running network, in virtual time."""

import asyncio
import json
import random

import numpy as np
import pytest

import phimesh
from phimesh.locate.rooms.lessons import MAX_LESSONS, MAX_MOMENTS, Lesson, LessonBook
from phimesh.locate.teaching.lessons_heard import LessonsHeard
from phimesh.locate.teaching.orders import lesson_order, lesson_topic, unteach_order
from tests.locate.rooms.phones import reports
from tests.virtual import Lab, story

KIM = "phone:kim"
SAM = "iBeacon:0f-1-2"


class School(Lab):
    """The `rooms` example, in which Kim is in the hall, which has no receiver."""

    def __init__(self, example="rooms"):
        self.heard = LessonsHeard(example)
        super().__init__(phimesh.Scenario.load(example, {"rate_hz": 2}))
        self.phones = {KIM: "Hall"}
        self._client.resubscribe({self.heard.topic: 1})
        self._reporter = asyncio.create_task(self._report())

    async def _report(self):
        rng = random.Random(0)
        while True:
            for message in reports(self.phones, rng):
                self._client.publish(*message)
            await asyncio.sleep(1)

    def _hear(self, topic, payload, retained):
        self.heard.hear(topic, payload)

    def zones(self, tag=KIM):
        """What the nodes say."""
        tags = (self.node(name).estimate().tags for name in self.processes)
        return {own[tag].zone if tag in own else None for own in tags}

    async def open(self, **options):
        self.start(**{"control": True, **options})
        await self.wait(3)
        return self

    async def give(self, order):
        """The first node's answer."""
        self.order(**order.model_dump(exclude_none=True))
        await self.wait(0.5)
        return self[self.built.nodes[0]].agent.orders.answer

    async def teach(self, zone="Hall", tag=KIM, seconds=10):
        order = lesson_order(tag, zone, seconds)
        assert (await self.give(order)).result == "taken"
        await self.until(lambda: self.heard.get(order.id), 40, 0.5)
        await self.wait(1.5)
        return self.heard.get(order.id)

    def retained(self):
        held = self.world.broker._retained
        return {topic: payload for topic, payload in held.items() if "/lessons/" in topic}


@pytest.mark.parametrize("example", ["rooms", pytest.param("home", marks=pytest.mark.slow)])
@story
async def test_a_new_room_is_learnt_for_all_tags_and_can_be_taken_back(example):
    school = await School(example).open()
    assert "Hall" not in school.zones()
    lesson = await school.teach()
    assert (lesson.zone, lesson.seconds) == ("Hall", 10) and lesson.moments >= 8
    other = SAM if example == "rooms" else "phone:sam"
    school.phones = {KIM: "Kitchen", other: "Hall"}
    await school.wait(12)
    assert (school.zones(), school.zones(other)) == ({"Kitchen"}, {"Hall"})
    assert (await school.give(unteach_order("hall"))).result == "taken"
    await school.wait(2)
    assert "Hall" not in school.zones(other) and not school.heard.lessons()
    assert (await school.give(unteach_order("Hall"))).result == "unaffected"


@story
async def test_a_node_that_was_down_finds_the_lesson_and_a_broker_that_lost_it_gets_it_back():
    school = await School().open()
    school["office"].kill()
    await school.teach()
    school.start("office", control=True)
    await school.until(lambda: school.zones() == {"Hall"}, 15, 0.5)
    (topic,) = school.retained()
    kept = json.loads(school.retained()[topic])
    del school.world.broker._retained[topic]
    school["kitchen"].kill()
    school.start("kitchen", control=True, method_options={"lessons": [Lesson(**kept)]})
    await school.until(school.retained, 5, 0.5)


@story
async def test_a_lesson_that_was_taken_back_does_not_return_with_an_old_state():
    school = await School().open()
    lesson = await school.teach(seconds=4)
    school["office"].kill()
    await school.give(unteach_order(lesson=lesson.id))
    saved = []
    kept = {"lessons": [lesson], "keep_lessons": saved.append}
    school.start("office", control=True, method_options=kept)
    await school.wait(8)
    assert [one.seconds for one in saved[-1]] == [0] and "Hall" not in school.zones()
    assert [json.loads(payload)["seconds"] for payload in school.retained().values()] == [0]


@story
async def test_a_tag_that_is_not_heard_teaches_nothing():
    school = await School().open()
    school.phones.clear()
    assert (await school.teach(seconds=3)).failed and not school.retained()


@story
async def test_bad_orders_are_refused_and_the_book_has_a_limit():
    full = [
        Lesson(id=f"l{k}", zone="Hall", time=k, seconds=1, levels={"office": [-70]})
        for k in range(MAX_LESSONS)
    ]
    school = await School().open(method_options={"lessons": full})
    good = lesson_order(KIM, "Hall", 5)
    for change, words in [
        ({"details": {"tag": "watch", "zone": "Hall"}}, "must match phone:*"),
        ({"details": {"zone": "Hall"}}, "say which tag"),
        ({"details": {"tag": KIM, "zone": ["Hall"]}}, "zone: give a name"),
        ({"details": {"tag": KIM, "zone": "a\nb"}}, "zone: give a name"),
        ({"seconds": 601.0}, "from 1 to 600"),
        ({"seconds": None}, "from 1 to 600"),
        ({}, "100 lessons at most"),
    ]:
        assert words in (await school.give(good.model_copy(update=change))).why


@story
async def test_without_control_a_lesson_on_the_broker_is_ignored():
    school = await School().open(control=False)
    levels = dict.fromkeys(school.built.nodes, (-73,))
    lesson = Lesson(id="l1", zone="Hall", time=0, seconds=1, levels=levels)
    school._client.publish(lesson_topic("rooms", "l1"), lesson.model_dump_json().encode())
    await school.wait(6)
    assert "Hall" not in school.zones()
    school["office"].kill()
    school.processes = {}
    school.start("office", control=True)
    await school.wait(1)
    for payload in b"{", b'{"id": "l1", "zone": "Hall", "time": 0, "seconds": 5}':
        school._client.publish(lesson_topic("rooms", "l1"), payload)
    school._client.publish(lesson_topic("rooms", "l1"), lesson.model_dump_json().encode())
    await school.until(lambda: school.zones() == {"Hall"}, 15, 0.5)


@story
async def test_ranges_cannot_be_taught():
    lab = Lab(phimesh.Scenario.load("live")).start(control=True)
    await lab.wait(0.5)
    lab.order(**lesson_order(None, "Hall", 5).model_dump(exclude_none=True))
    await lab.wait(0.2)
    assert "only rooms from signal strength" in lab[lab.built.nodes[0]].agent.orders.answer.why


def test_books_agree_whatever_the_order_of_what_they_hear():
    rng = random.Random(0)
    versions = [
        Lesson.of(f"l{k}", "Hall", rng.random(), 9, np.full((moments, 1), -60.0 - k), ["a"])
        for k in range(5)
        for moments in (3, 500, 500)
    ]
    versions.append(Lesson(id="l2", zone="Hall", time=2))
    books = [LessonBook(rng.sample(versions * 2, 2 * len(versions))) for _ in range(10)]
    assert all(book.all() == books[0].all() for book in books)
    assert [lesson.moments for lesson in books[0].learnt()] == [MAX_MOMENTS] * 4

"""The operator's side of a lesson: give the order, and wait until it is learnt."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable

from phimesh.deploy.observe.listener import listener
from phimesh.deploy.observe.operator import NO_ORDERS, Operator, Outcome
from phimesh.engine.errors import InputError, RunError
from phimesh.engine.mqtt.broker import Broker
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.engine.wire.status import Order
from phimesh.lab.api import Scenario
from phimesh.locate.rooms.lessons import Lesson
from phimesh.locate.teaching.lessons_heard import LessonsHeard
from phimesh.locate.teaching.orders import USUAL_SECONDS, lesson_order, unteach_order

# How long after its end a lesson may take to come, and after one node has failed, another's.
LATE_SECONDS = 10.0
SECOND_OPINION_SECONDS = 1.5
CONNECT_SECONDS = 10.0
RETAINED_SECONDS = 0.5


class Teacher:
    def __init__(self, scenario: BuiltScenario, broker: Broker) -> None:
        self._network = scenario.spec.name
        self._nodes = scenario.nodes
        self._broker = broker
        self._operator = Operator(broker, network=self._network)
        self._heard = LessonsHeard(self._network)

    @contextlib.asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        """Raises `RunError` unless the scenario's network is running."""
        connection = listener(self._network, self._broker, [self._heard.topic], self._hear)
        async with self._operator.connected():
            link = asyncio.create_task(connection.maintain())
            try:
                await self._find()
                await _until(lambda: connection.connected, CONNECT_SECONDS)
                yield
            finally:
                link.cancel()
                await asyncio.wait([link], timeout=1.0)

    async def _find(self) -> None:
        try:
            await self._operator.find(self._network, self._nodes)
        except RunError:
            raise RunError(
                f"no network named {self._network!r} is running on {self._broker}. Start it with "
                "`phimesh serve --control`."
            ) from None

    def _hear(self, topic: str, payload: bytes, retained: bool) -> None:
        self._heard.hear(topic, payload)

    async def give(self, order: Order) -> Outcome:
        """Raises unless some node has obeyed, or has had nothing to do."""
        outcome = await self._operator.give(self._network, order)
        if outcome.taken or outcome.unaffected:
            return outcome
        for why in outcome.refused:
            if why != NO_ORDERS:
                raise InputError(why)
        if outcome.refused:
            raise RunError(f"the network refused: {NO_ORDERS}")
        raise RunError(
            "no node answered. This user must be allowed to publish orders, and the nodes must be "
            "of release 0.5.0 or later."
        )

    async def learnt(self, order: Order) -> Lesson:
        """Wait for the lesson that this order began. If that is cancelled, it is taken back."""
        heard = self._heard
        try:
            await _until(lambda: bool(heard.get(order.id)), (order.seconds or 0) + LATE_SECONDS)
            await _until(lambda: bool(heard.book.get(order.id)), SECOND_OPINION_SECONDS)
        except asyncio.CancelledError:
            await self._operator.give(self._network, unteach_order(lesson=order.id))
            raise
        lesson = heard.get(order.id)
        if lesson is None:
            raise RunError(
                "no node has said that it learnt the lesson. Check that they are still running, "
                f"and that they may publish and this user may read {heard.topic}."
            )
        if lesson.failed:
            raise RunError(
                "nothing was learnt, since no receiver heard the tag. Check its name, and that it "
                "is switched on."
            )
        if not lesson.seconds:
            raise RunError("the lesson was taken back before it ended.")
        return lesson

    async def lessons(self) -> list[Lesson]:
        await asyncio.sleep(RETAINED_SECONDS)
        return self._heard.book.learnt()


async def teach(
    scenario: Scenario,
    broker: Broker | str,
    zone: str,
    tag: str | None = None,
    seconds: float = USUAL_SECONDS,
) -> str:
    """Tell a running network where a tag is. Gives the lesson's id once it is learnt."""
    order = lesson_order(tag, zone, seconds)
    teacher = _teacher(scenario, broker)
    async with teacher.connected():
        await teacher.give(order)
        return (await teacher.learnt(order)).id


async def unteach(
    scenario: Scenario, broker: Broker | str, zone: str | None = None, lesson: str | None = None
) -> bool:
    """Take back a zone's lessons, or the one with this id. Returns whether there was any."""
    order = unteach_order(zone, lesson)
    teacher = _teacher(scenario, broker)
    async with teacher.connected():
        return bool((await teacher.give(order)).taken)


def _teacher(scenario: Scenario, broker: Broker | str) -> Teacher:
    return Teacher(scenario._built, Broker(broker) if isinstance(broker, str) else broker)


async def _until(condition: Callable[[], bool], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:  # noqa: ASYNC110
        await asyncio.sleep(0.05)

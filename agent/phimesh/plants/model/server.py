"""The process that serves the model: it hears every node's settings, and answers each alone."""

import asyncio
from functools import partial

import numpy as np

from phimesh.engine.core.messages import Refused
from phimesh.engine.protocol.host import Host
from phimesh.engine.protocol.slow_cost import SlowCost
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.engine.wire import topics
from phimesh.engine.wire.status import decode
from phimesh.plants.model.gathering import Gathering
from phimesh.plants.model.measure import CountedModel
from phimesh.plants.problem import plant_of
from phimesh.plants.wire import READING, SETTING, FromModel, ToModel

TICK_SECONDS = 0.1
TICKS_IN_A_ROUND = 4
KEEPALIVE_SECONDS = 5


class ModelServer:
    def __init__(self, scenario: BuiltScenario, host: Host) -> None:
        name = scenario.spec.name
        self._scenario = scenario
        self._plant = plant_of(scenario)
        self._clock = host.clock
        self._model = CountedModel(self._plant)
        self._slow = SlowCost(host.executor, host.clock.now)
        self._gathering = Gathering(scenario)
        self._news = asyncio.Event()
        self._answers: dict[str, FromModel] = {}
        self._unanswered = 0
        """The first round whose answers are still to be sent."""
        self._senders = {topics.of_node(name, node, SETTING): node for node in scenario.nodes}
        self._replies = {node: topics.of_node(name, node, READING) for node in scenario.nodes}
        self._connection = host.connect(
            topics.client_id(name, "@model", host.incarnate()),
            {topics.of_node(name, None, SETTING): 1},
            self._on_message,
            lambda connected: self._gathering.restart_wait(),
            who="the model",
            will=None,
            keepalive=KEEPALIVE_SECONDS,
        )

    async def serve(self) -> None:
        work = self._connection.maintain(), self._tick(), self._measure_rounds()
        tasks = [asyncio.create_task(part) for part in work]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
            self._slow.close()
            await asyncio.wait(tasks, timeout=1.0)

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        if retained or (node := self._senders.get(topic)) is None:
            return
        try:
            message = decode(ToModel, payload)
        except Refused:
            return
        if message.round is None:
            self._gathering.lose(node)
        elif self._is_sound(node, message):
            self._gathering.hear(node, message.round, np.array(message.settings))
            if message.round < self._unanswered and not self._scenario.clocked:
                self._answer_again(node, message.round)
        self._news.set()

    def _is_sound(self, node: str, message: ToModel) -> bool:
        own = self._plant.owned[node]
        travel = self._plant.travel
        if len(message.settings) != len(own):
            return False
        inside = (travel.lower[own] <= message.settings) & (travel.upper[own] >= message.settings)
        return bool(inside.all())

    def _answer_again(self, node: str, t: int) -> None:
        """Its answer was lost, or the round went on without it. Either way it must not wait."""
        last = self._answers.get(node)
        answer = last if last is not None and last.round == t else FromModel(round=t)
        self._connection.publish(self._replies[node], answer.encode())

    async def _tick(self) -> None:
        seconds = TICK_SECONDS
        if self._scenario.clocked:
            seconds = min(seconds, 1 / (TICKS_IN_A_ROUND * self._plant.rate_hz))
        while True:
            await self._clock.sleep(seconds)
            self._news.set()

    async def _measure_rounds(self) -> None:
        while True:
            await self._news.wait()
            self._news.clear()
            if self._connection.connected and self._gathering.is_due(self._clock.now()):
                await self._measure()
                await self._clock.sleep(0)
                self._news.set()

    async def _measure(self) -> None:
        in_force = self._gathering.close()
        settings = {node: own for node, (_, own) in in_force.items()}
        readings = await self._slow.compute(partial(self._model.measure, settings))
        self._unanswered = self._gathering.round
        for node, (t, _) in in_force.items():
            self._answers[node] = FromModel(round=t, reading=readings.get(node))
            self._connection.publish(self._replies[node], self._answers[node].encode())

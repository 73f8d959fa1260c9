"""An agent's line to the process that serves the model."""

import asyncio
import contextlib
import logging

from phimesh.engine.core.messages import Refused, State
from phimesh.engine.protocol.attachment import Mount
from phimesh.engine.wire.status import Will, decode
from phimesh.plants.drive import Drive
from phimesh.plants.model.schedule import rounds_away
from phimesh.plants.wire import READING, SETTING, FromModel, ToModel

log = logging.getLogger("phimesh")
REPEAT_SECONDS = 1.0
COMPLAIN_SECONDS = 20.0
_ADVICE = "Check that `phimesh model` runs, with this scenario and broker."


class ModelLink(Drive):
    holds_rounds = True

    def __init__(self, agent: Mount) -> None:
        super().__init__(agent)
        self._answered = asyncio.Event()
        self._is_away = rounds_away(agent.scenario, agent.name)
        self._asked_at = 0.0
        self._sent_at = 0.0
        self._has_complained = False
        will = Will(self._topic(SETTING), ToModel().encode(), retain=False)
        self._line = self._connect(will, self._on_line, {self._topic(READING): 0}, self._on_reading)

    def on_round(self, state: State) -> None:
        if self._is_away(state.round):  # it has thawed, and makes up a round that went without it
            self._station.release()
            self._answered.set()
            return
        self._answered.clear()
        self._asked_at = self._agent.now()
        self._send()

    def _on_line(self, connected: bool) -> None:
        if connected:
            self._send()

    def _send(self) -> None:
        station = self._station
        if station.round is not None:
            self._sent_at = self._agent.now()
            message = ToModel(round=station.round, settings=station.settings.tolist())
            self._line.publish(self._topic(SETTING), message.encode())

    def _on_reading(self, topic: str, payload: bytes, retained: bool) -> None:
        with contextlib.suppress(Refused):
            answer = decode(FromModel, payload)
            if answer.round == self._station.round and not (retained or self._answered.is_set()):
                if answer.reading is not None:
                    self._station.take(answer.reading)
                self._answered.set()

    async def before_update(self) -> None:
        await self._answered.wait()

    def on_chore(self) -> None:
        super().on_chore()
        if self._agent.scenario.clocked or self._answered.is_set() or self._station.round is None:
            return
        now = self._agent.now()
        if now - self._sent_at >= REPEAT_SECONDS:
            self._send()
        if now - self._asked_at > COMPLAIN_SECONDS and not self._has_complained:
            self._has_complained = True
            log.warning("node %s is waiting for its reading. %s", self._agent.name, _ADVICE)

    def _why_blind(self) -> str:
        return _ADVICE

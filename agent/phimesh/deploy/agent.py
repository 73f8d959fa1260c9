"""One agent, inside the caller's own event loop."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator
from typing import Self

from phimesh.deploy.estimate import Estimate, as_estimate
from phimesh.deploy.launch.process import real_host, serve
from phimesh.engine.core.decision import Decision
from phimesh.engine.errors import InputError
from phimesh.engine.mqtt.broker import Broker
from phimesh.engine.protocol.options import Options
from phimesh.engine.protocol.paces import new_agent
from phimesh.lab.api import Scenario

MAX_WAITING_ESTIMATES = 100


class Agent:
    """One node of `scenario`. It runs, and reconnects by itself, for the length of `async with`."""

    def __init__(self, scenario: Scenario, node: str | int, broker: Broker | str) -> None:
        address = Broker(broker) if isinstance(broker, str) else broker
        options = Options(on_estimate=self._on_estimate)
        self._agent = new_agent(scenario._built, str(node), real_host(address), options)
        self._waiting: deque[Estimate] = deque(maxlen=MAX_WAITING_ESTIMATES)
        self._news = asyncio.Event()
        self._task: asyncio.Task[None] | None = None

    async def __aenter__(self) -> Self:
        if self._task is not None:
            raise RuntimeError("an Agent runs once; make a new one")
        self._task = asyncio.create_task(serve([self._agent]))
        self._task.add_done_callback(lambda _: self._news.set())
        return self

    async def __aexit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        assert self._task is not None
        self._task.cancel()
        await asyncio.wait([self._task])
        failure = None if self._task.cancelled() else self._task.exception()
        if failure is not None and error is None:
            raise failure

    def feed(self, reading: float, tag: str | None = None) -> bool:
        """Give the node a scaled reading of its own sensor. Returns whether it is valid.

        Where the scenario has several tags, `tag` says which one was measured.
        """
        for attachment in self._agent.attachments:
            valid = attachment.feed(float(reading), None if tag is None else str(tag))
            if valid is not None:
                return valid
        raise InputError(
            f"node {self._agent.name} takes no live readings. It must be in problem.sensors, "
            "and the scenario needs a [problem.live] table, which may be empty."
        )

    def _on_estimate(self, estimate: Decision) -> None:
        self._waiting.append(as_estimate(estimate))
        self._news.set()

    async def estimates(self) -> AsyncIterator[Estimate]:
        """About ten a second for each tag, to the last round. A slow reader misses the oldest."""
        if self._task is None:
            raise RuntimeError("enter the Agent with `async with` first")
        while self._waiting or not self._task.done():
            if self._waiting:
                whole = self._waiting.popleft()
                for part in whole.by_tag(self._agent.scenario.problem.tags) or [whole]:
                    yield part
            else:
                self._news.clear()
                await self._news.wait()
        if not self._task.cancelled():
            self._task.result()

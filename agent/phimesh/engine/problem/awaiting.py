"""The answer of an `async` cost, for a method that asks for it with a plain call."""

import asyncio
import os
import threading
from collections.abc import Awaitable, Callable, Coroutine
from concurrent.futures import Future
from contextvars import ContextVar
from functools import cache
from typing import Any

SCHEDULE: ContextVar[Callable[[Coroutine[Any, Any, Any]], Future[Any]]] = ContextVar("schedule")
"""An agent sets this, so that the cost runs on the agent's own loop and can use its sockets."""


def wait_for(answer: Awaitable[Any]) -> Any:
    async def awaited() -> Any:
        return await answer

    if schedule := SCHEDULE.get(None):
        return schedule(awaited()).result()
    return asyncio.run_coroutine_threadsafe(awaited(), _spare_loop(os.getpid())).result()


@cache
def _spare_loop(process: int) -> asyncio.AbstractEventLoop:
    """The caller's thread may be running a loop already, and a fork inherits no thread."""
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name="phimesh-async-costs", daemon=True).start()
    return loop

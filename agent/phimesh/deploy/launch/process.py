"""Running agents in this process: the real clock, a real broker, the event loop and signals."""

import asyncio
import secrets
import signal
import threading
import time
from collections.abc import Callable, Coroutine, Sequence
from functools import partial
from typing import Any

from phimesh.deploy.launch.cost_thread import CostThread
from phimesh.engine.mqtt.broker import Broker
from phimesh.engine.mqtt.connection import Connection
from phimesh.engine.protocol.agent import NodeAgent
from phimesh.engine.protocol.host import Host

TALLY_SECONDS = 30.0


class SystemClock:
    now = staticmethod(time.monotonic)
    wall = staticmethod(time.time)

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)


def real_host(broker: Broker) -> Host:
    return Host(
        SystemClock(), partial(Connection, broker), partial(secrets.randbits, 48), CostThread()
    )


async def serve(agents: Sequence[NodeAgent]) -> None:
    """Run them all to their end. The first error stops the others, and is raised as it is."""
    try:
        async with asyncio.TaskGroup() as group:
            for agent in agents:
                group.create_task(agent.serve())
    except ExceptionGroup as errors:
        raise errors.exceptions[0] from None


def tallies_of(agents: Sequence[NodeAgent]) -> Callable[[], dict[str, dict[str, Any]]]:
    """A function for other threads. It asks on this loop, since tags come and go meanwhile."""
    loop = asyncio.get_running_loop()

    async def tallies() -> dict[str, dict[str, Any]]:
        return {agent.name: agent.tally() for agent in agents}

    return lambda: asyncio.run_coroutine_threadsafe(tallies(), loop).result(TALLY_SECONDS)


def run_until_signalled(
    work: Coroutine[Any, Any, None],
    new_loop: Callable[[], asyncio.AbstractEventLoop] = asyncio.SelectorEventLoop,
) -> bool:
    """Run `work`, and say whether it got to its end. Ctrl-C or SIGTERM cancels it.

    aiomqtt needs a loop that watches sockets, which the default one on Windows does not.
    """

    async def main() -> bool:
        loop = asyncio.get_running_loop()
        task = asyncio.create_task(work)

        def stop(*_: object) -> None:
            if not task.cancelling() and not loop.is_closed():
                loop.call_soon_threadsafe(task.cancel)

        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, stop)
        await asyncio.wait([task])
        if not task.cancelled():
            task.result()
        return not task.cancelled()

    with asyncio.Runner(loop_factory=new_loop) as runner:
        return runner.run(main())

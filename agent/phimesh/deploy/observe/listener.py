"""Hearing topics on a connection of its own, where there is no monitor to hear them."""

import asyncio
import contextlib
import secrets
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence

from phimesh.deploy.observe.seam import Observer
from phimesh.engine.mqtt.broker import Broker
from phimesh.engine.mqtt.connection import Connection
from phimesh.engine.wire import topics

PAUSE_SECONDS = 0.1


def without_overlap(filters: Iterable[str]) -> list[str]:
    """A broker may deliver a message once for each filter that it matches."""
    distinct = list(dict.fromkeys(filters))
    wide = [one for one in distinct if "+" in one or "#" in one]

    def covers(wider: str, own: str) -> bool:
        as_deep = wider.endswith("#") or not own.endswith("#")
        return wider != own and as_deep and topics.matches(wider, own)

    return [own for own in distinct if not any(covers(wider, own) for wider in wide)]


def listener(
    network: str, broker: Broker, filters: Iterable[str], hear: Callable[[str, bytes, bool], None]
) -> Connection:
    name = topics.client_id(network, "recorder", secrets.randbits(48))
    wanted = dict.fromkeys(without_overlap(filters), 0)
    return Connection(broker, name, wanted, hear, who="the recorder", keepalive=30)


async def keep_listening(
    connection: Connection,
    chore: Callable[[], None],
    seconds: float,
    done: Callable[[], bool] = lambda: False,
) -> None:
    """Do the chore every so many seconds, and once more at the end."""
    link = asyncio.create_task(connection.maintain())
    try:
        while not done():
            await asyncio.wait([link], timeout=seconds)
            if link.done():
                link.result()
            chore()
    finally:
        link.cancel()
        chore()
        await asyncio.wait([link], timeout=1.0)


@contextlib.contextmanager
def listening_in_thread(
    network: str, broker: Broker, observers: Sequence[Observer]
) -> Iterator[Callable[[], None]]:
    """Let the observers hear their topics. Gives a function that raises the thread's error."""
    filters = [topic for observer in observers for topic in observer.topics]
    stop = threading.Event()
    errors: list[Exception] = []

    def hear(topic: str, payload: bytes, retained: bool) -> None:
        for observer in observers:
            observer.hear(topic, payload, retained)

    async def listen() -> None:
        connection = listener(network, broker, filters, hear)

        def chore() -> None:
            for observer in observers:
                observer.listened(connection.connected)

        await keep_listening(connection, chore, PAUSE_SECONDS, stop.is_set)

    def work() -> None:
        try:
            if filters:
                with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
                    runner.run(listen())
        except Exception as error:
            errors.append(error)

    def check() -> None:
        if errors:
            raise errors[0]

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    try:
        yield check
    finally:
        stop.set()
        thread.join()

"""All that an agent is given of the outside world: a clock, a connection, and incarnations.

`phimesh.deploy.launch` gives it real ones, and `phimesh.lab.sim` gives it ones in virtual time.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from phimesh.engine.wire.status import Will

FIRST_RETRY_SECONDS = 0.1
LAST_RETRY_SECONDS = 2.0
# The most that one step of a clock counts for, in the time that an agent has been awake.
LONGEST_STEP_SECONDS = 1.0


class Clock(Protocol):
    def now(self) -> float:
        """Monotonic seconds. They leap when the process has been stopped, or the clock is bad."""

    def wall(self) -> float:
        """Seconds that compare between processes."""

    async def sleep(self, seconds: float) -> None: ...


class Connection(Protocol):
    """A connection to a broker, which mends itself."""

    connected: bool
    connects: int

    async def maintain(self) -> None:
        """Stay connected until cancelled."""

    def resubscribe(self, subscriptions: Mapping[str, int]) -> None:
        """Hear these topics from now on, and no others."""

    def publish(self, topic: str, payload: bytes, *, qos: int = 0, retain: bool = False) -> bool:
        """Send without waiting, and say whether the message was taken."""

    async def publish_last(self, topic: str, payload: bytes, retain: bool = True) -> None:
        """Publish at QoS 1, and wait a moment for the broker to have it."""


class Connect(Protocol):
    def __call__(
        self,
        client_id: str,
        subscriptions: Mapping[str, int],
        on_message: Callable[[str, bytes, bool], None],
        on_change: Callable[[bool], None],
        *,
        who: str,
        will: Will | None,
        keepalive: int,
    ) -> Connection: ...


class Executor(Protocol):
    """Runs work that may take minutes, while the event loop goes on."""

    async def run(self, work: Callable[[], Any], on_wait: Callable[[], None]) -> Any:
        """`on_wait` is called before anything else gets a turn on the loop."""

    def close(self) -> None: ...


@dataclass(frozen=True)
class Host:
    clock: Clock
    connect: Connect
    incarnate: Callable[[], int]
    """A number that no earlier life of any node has had."""
    executor: Executor | None = None
    """In virtual time work takes none, so there is no need for one."""


def retry_delays(uniform: Callable[[float, float], float]) -> Iterator[float]:
    """The waits between attempts to connect. They are spread, so that nodes do not come at once."""
    delay = FIRST_RETRY_SECONDS
    while True:
        yield delay * uniform(0.5, 1)
        delay = min(2 * delay, LAST_RETRY_SECONDS)


class AwakeTime:
    """A clock's seconds without its leaps.

    Timeouts use it. A node that has been stopped heard nothing meanwhile, and must not blame its
    neighbours for that.
    """

    def __init__(self, read: Callable[[], float]) -> None:
        self._read = read
        self._last = read()
        self._seconds = self._last

    def __call__(self) -> float:
        reading = self._read()
        step = reading - self._last
        self._last = reading
        if step > 0:
            self._seconds += min(step, LONGEST_STEP_SECONDS)
        return self._seconds

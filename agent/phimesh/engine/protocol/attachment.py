"""The seam `agent`: what an application adds to a running agent."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from phimesh.engine.core.decision import Decision
from phimesh.engine.core.messages import State
from phimesh.engine.core.oracle import Cost
from phimesh.engine.protocol.host import Host
from phimesh.engine.protocol.runner import NodeRunner
from phimesh.engine.protocol.telemetry import Telemetry
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.engine.wire.status import Order


class Attachment:
    """A small object with topics of its own, and hooks that do nothing unless it defines them."""

    cost: Cost | None = None
    """Replaces the node's cost, as live readings do."""
    holds_rounds = False
    """Whether lockstep awaits `before_update`."""

    def subscriptions(self) -> Mapping[str, int]:
        """The topics that it listens to, each with its QoS."""
        return {}

    def hear(self, topic: str, payload: bytes, retained: bool) -> bool:
        """Offered each message that is not the protocol's, until one returns that it took it."""
        return False

    def feed(self, reading: float, of: str | None) -> bool | None:
        """Offered a reading that a program gives. Returns whether it is valid, or None to pass."""
        return None

    def obey(self, order: Order) -> bool | None:
        """Offered each order that is not about faults. Returns whether it applied, or None to pass.

        Raise `InputError` to refuse it.
        """
        return None

    def on_connection(self, connected: bool) -> None:
        """The agent has found its broker, or lost it."""

    def on_round(self, state: State) -> None:
        """A round has begun, and its broadcast is out."""

    async def before_update(self) -> None:
        """In lockstep, wait for what this round's update needs besides the neighbours."""

    def on_estimate(self, estimate: Decision) -> None:
        """The node's estimate has been published, which is ten times a second at most."""

    def on_chore(self) -> None:
        """Called several times a second, whether or not rounds are running."""

    def status(self) -> Mapping[str, Any]:
        """Further fields of the node's status."""
        return {}

    def tally(self) -> Mapping[str, Any]:
        """Further counters and gauges, as plain data."""
        return {}

    async def run(self) -> None:
        """Work of its own, which is cancelled when the agent stops. An error stops the agent."""

    async def close(self) -> None:
        """The agent is stopping, and is still connected."""


class Mount(Protocol):
    """The agent, as its attachments see it. `runner` is there once their hooks are called."""

    scenario: BuiltScenario
    name: str
    host: Host
    process: int
    """The number of this life of the agent's process."""
    telemetry: Telemetry
    runner: NodeRunner

    @property
    def flags(self) -> frozenset[str]: ...

    @property
    def method_options(self) -> Mapping[str, Any]: ...

    @property
    def takes_orders(self) -> bool: ...

    @property
    def is_under_way(self) -> bool:
        """Whether the node has a broker, and its rounds have begun or may begin."""

    def now(self) -> float:
        """The seconds for which the agent has been awake."""

    def publish(self, topic: str, payload: bytes, *, qos: int = 0, retain: bool = False) -> bool:
        """Send without waiting, and say whether the message was taken."""

    def announce(self) -> None:
        """Publish the node's status now, as something in it has changed."""


class Traffic(NamedTuple):
    """What attachments ask of a broker, at the node that asks most."""

    subscriptions: int = 0
    sent: float = 0.0
    received: float = 0.0
    """Messages a second."""


class AgentSeam(Protocol):
    def attachments(self, agent: Mount) -> Sequence[Attachment]:
        """In the order in which they are offered messages."""

    def traffic(self, scenario: BuiltScenario, node: str) -> Traffic: ...

"""Publishing a node's estimate, for the programs and people who use it."""

from collections.abc import Callable, Sequence

from phimesh.engine.core.decision import Decision
from phimesh.engine.core.decision import encoded as encoded
from phimesh.engine.core.messages import State
from phimesh.engine.core.node import Node

ESTIMATE_SECONDS = 0.1


class EstimatePublisher:
    def __init__(
        self,
        topic: str,
        publish: Callable[[str, bytes], bool],
        listeners: Sequence[Callable[[Decision], None]],
    ) -> None:
        self._topic = topic
        self._publish = publish
        self._listeners = listeners
        self._due = 0.0

    def offer(self, node: Node, message: State, now: float) -> None:
        """A round has begun. Publish its estimate, if one is due."""
        if now < self._due:
            return
        # Timed from when it was due, so that jitter skips nothing at ten rounds a second.
        self._due = max(self._due, now - ESTIMATE_SECONDS / 2) + ESTIMATE_SECONDS
        estimate = node.estimate(message)
        self._publish(self._topic, estimate.encode())
        for listener in self._listeners:
            listener(estimate)

"""What a tracking node with live readings does about its load: it shares it, and measures it."""

from collections.abc import Mapping
from typing import Any

from phimesh.engine.core.messages import State
from phimesh.engine.faults.kinds import Sensor
from phimesh.engine.protocol.attachment import Attachment, Mount
from phimesh.locate.information import Information
from phimesh.locate.live.backlog import Backlog
from phimesh.locate.sharing import Commons


class KeepingUp(Attachment):
    def __init__(self, agent: Mount, backlog: Backlog) -> None:
        self._backlog = backlog
        self._agent = agent
        self._commons: Commons | None = agent.method_options.get("commons")

    def on_round(self, state: State) -> None:
        self._attend()

    def on_chore(self) -> None:
        """A node that a fault has stopped has no rounds."""
        self._backlog.on_chore()
        self._attend()

    def _attend(self) -> None:
        agent = self._agent
        method = agent.runner.node.method
        assert isinstance(method, Information)
        method.load = self._backlog
        if self._commons is not None:
            self._commons.attend(agent.scenario, agent.name, method, self._is_sound())

    def _is_sound(self) -> bool:
        """A sensor's fault changes what is read, and not who hears it."""
        runner = self._agent.runner
        faults = runner.injector.active.values() if runner.injector else ()
        untouched = all(isinstance(fault, Sensor) for fault in faults)
        return untouched and runner.has_broker and not runner.down

    def tally(self) -> Mapping[str, Any]:
        runner = self._agent.runner
        assert isinstance(runner.node.method, Information)
        now = runner.node.count.round / self._agent.scenario.spec.rate_hz
        return {"behind_seconds": runner.node.method.view.lag.seconds(now)}

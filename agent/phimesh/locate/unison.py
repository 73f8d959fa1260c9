"""The tracker on a network in which every node hears every reading at once.

All the nodes then hold the same state, so one tracker serves for all.
"""

from collections.abc import Sequence

from phimesh.deploy.estimate import Estimate
from phimesh.engine.core.method import Setting
from phimesh.engine.core.oracle import Round
from phimesh.engine.core.unison import Unison
from phimesh.locate.own_sensor import OwnSensor
from phimesh.locate.view import View


class TrackingInUnison(Unison):
    def __init__(self, setting: Setting, rounds: Sequence[Round]) -> None:
        super().__init__(setting, rounds)
        self._sensors = [OwnSensor(setting) for _ in rounds]
        # The others only keep the relays, whose messages are counted.
        self._views = [View(setting, self.x) for _ in rounds]
        self._view = self._views[0]
        for view in self._views:
            view.tracker = self._view.tracker

    @classmethod
    def suits(cls, setting: Setting) -> bool:
        """A cost of any other kind may fail, and only a node deals with that."""
        setup = setting.options["setup"]
        return setup.model is not None or not setup.positioned

    def relay(self) -> Sequence[bytes | None]:
        messages = []
        for sensor, view, now in zip(self._sensors, self._views, self.rounds, strict=True):
            for reading in sensor.read(now, self._view):
                view.relay.add(reading)
            messages.append(view.message(now.t))
        return messages

    def estimates(self) -> Sequence[Estimate]:
        return [self._view.estimate(now.node, now.t) for now in self.rounds]

    def update(self) -> None:
        t = self.rounds[0].t
        news = sorted(reading for view in self._views for reading in view.relay.drain())
        if news:
            for view in self._views:
                for reading in news:
                    view.relay.add(reading)
                view.relay.drain()
        self._view.step(t, news)
        if self._view.setup.positioned:
            self.x = self._view.places(self._view.setup.tags, t + 1).ravel()

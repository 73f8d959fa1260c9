"""The `information` method: relay the readings, and run one tracker on all of them in each node.

φ and x are mixed as in any method, but the tracker makes no use of the result.
"""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from phimesh.deploy.estimate import Estimate
from phimesh.engine.core.arrays import Array
from phimesh.engine.core.method import Method, Setting
from phimesh.engine.core.oracle import Round
from phimesh.engine.scenario.built_in import BuiltInMethod, MethodGround
from phimesh.locate.memory import Memory
from phimesh.locate.own_sensor import OwnSensor
from phimesh.locate.rooms.rooms import Rooms
from phimesh.locate.tracking.options import tracker_options
from phimesh.locate.tracking.relay import Relay
from phimesh.locate.tracking.setup import Measurement, Setup
from phimesh.locate.tracking.tracker import Tracker
from phimesh.locate.unison import TrackingInUnison
from phimesh.locate.view import View


class Load(Protocol):
    """How far behind the clock a node with live readings is."""

    @property
    def late(self) -> float:
        """By how many seconds the present round began after its time."""

    def take_lag(self) -> float:
        """The most by which the node has been behind since it was last asked."""


class Information(BuiltInMethod):
    tracks = True
    needs_bounded_set = True
    sends_decision = True
    uses_smoothing = False
    mixes_decision = False
    floor = 0.1
    unison = TrackingInUnison
    _upgrade_advice = " The tracker of releases before 0.3.0 differs too, so upgrade all the nodes."

    @classmethod
    def options_from(cls, ground: MethodGround) -> dict[str, Any]:
        return tracker_options(ground.spec, ground.problem, ground.omega, ground.network)

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self.load: Load | None = None
        self._setup: Setup = setting.options["setup"]
        self._name = self._setup.sensors[0]
        self._failure: np.linalg.LinAlgError | None = None
        self._begin()
        self.max_relay_bytes = self.readings.max_bytes

    def _begin(self) -> None:
        self.view = View(self.setting, self.x)
        self._sensor = OwnSensor(self.setting)
        self._reported: Estimate | None = None
        self.round = 0
        if self.setting.options.get("memory"):
            self._place_tags(0)

    @property
    def tracker(self) -> Tracker:
        return self.view.tracker

    @property
    def readings(self) -> Relay:
        return self.view.relay

    @property
    def rooms(self) -> Rooms | None:
        return self.view.rooms

    def relay(self, now: Round) -> bytes | None:
        self._name = self._setup.sensors[now.place]
        if now.t < self.round:  # the network has another count of rounds, so every time is void
            self.view.holders.discard(self._name)
            self._begin()
        self.round = now.t
        self._reported = None
        view = self.view
        late = 0.0
        if self.load:
            late = self.load.late
            view.lag.note(self.load.take_lag(), now.t / self.setting.rate_hz)
        for reading in self._sensor.read(now, view, late):
            view.relay.add(reading)
        if len(view.holders) == len(self._setup.sensors) > 1:  # there is nobody else to tell
            return None
        return view.message(now.t)

    def hear(self, now: Round, relayed: bytes) -> None:
        self.view.hear(relayed, now.t)

    @classmethod
    def before_updates(cls, nodes: Sequence[tuple[Method, Round]]) -> None:
        ours = [(own, now.t) for own, now in nodes if isinstance(own, Information)]
        try:
            View.filter_together([(own.view, t) for own, t in ours])
        except np.linalg.LinAlgError as error:  # `update` is where a node can deal with it
            for own, _ in ours:
                own._failure = error

    def update(self, now: Round, mixed: Array) -> None:
        if self._failure:
            raise self._failure
        self.view.finish(now.t)
        self._place_tags(now.t + 1)

    def step(self, t: int, news: Sequence[Measurement]) -> None:
        """End round t with these readings, where there is no network."""
        self.view.step(t, news)
        self._place_tags(t + 1)

    def _place_tags(self, t: int) -> None:
        self._reported = None
        if self._setup.positioned:
            self.x = self.view.places(self._setup.tags, t).ravel()

    def estimates(self, nodes: Sequence[str], t: int) -> list[Estimate]:
        """What these nodes report in round t, if they have heard what this one has."""
        return [self.view.estimate(node, t) for node in nodes]

    def memory(self) -> Memory:
        """What a later life can begin with, as its option `memory`."""
        return self.view.memory(self.round)

    def _estimate(self, t: int) -> Estimate:
        if self._reported is None or self._reported.round != t:  # the topic and the record both ask
            self._reported = self.view.estimate(self._name, t)
        return self._reported

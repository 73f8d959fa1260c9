"""Which sensors work: `phimesh_sensor_up`."""

import logging
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

from phimesh.deploy.estimate import Estimate, SensorState
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.locate.live.device_status import DeviceStatuses
from phimesh.locate.observe.failure import CURE, FAILURES, Failure
from phimesh.locate.observe.silence import SilenceWatch
from phimesh.locate.observe.spots import RingSpots, SignalSpots, Spots

log = logging.getLogger("phimesh")
LOOK_SECONDS = 0.9
# A longer time between two looks means that the monitor was held up, and saw nothing.
MAX_LOOK_SECONDS = 2.0
# A reading must be this much later than a status to outrank it, as estimates take time to come.
LATER_SECONDS = 2.0


class SensorHealth:
    def __init__(self, scenario: BuiltScenario) -> None:
        self.statuses = DeviceStatuses(scenario, scenario.nodes)
        self._among_walls = scenario.spec.problem.kind == "rssi"
        self._fingerprints = SignalSpots(scenario.nodes if self._among_walls else ())
        self._silences = defaultdict[str, SilenceWatch](SilenceWatch)
        self._offline_since: dict[str, float] = {}
        self._looked_at = -math.inf
        self._told: dict[str, Failure] = {}

    def failures(self) -> dict[str, Failure]:
        silent = {name: Failure.SILENT for name, own in self._silences.items() if own.is_too_long}
        return silent | dict.fromkeys(self._offline_since, Failure.OFFLINE)

    def look(
        self,
        now: float,
        sensors: Mapping[str, SensorState],
        places: Mapping[str, Sequence[float]],
        tracks: Mapping[str, Estimate],
    ) -> None:
        """`sensors` are those whose nodes are running and keep up. Nothing is known of the rest."""
        self._follow_statuses(now, sensors)
        if now - self._looked_at >= LOOK_SECONDS:
            seconds = min(now - self._looked_at, MAX_LOOK_SECONDS)
            self._looked_at = now
            hears = {name: own.hears for name, own in sensors.items() if own.hears is not None}
            spots = self._spots(now, hears, places, tracks)
            for name, heard in hears.items():
                if name in self._offline_since:
                    self._silences[name].excuse()
                else:
                    self._silences[name].look(seconds, spots.visits(name), heard)
        self._tell()

    def _spots(
        self,
        now: float,
        hears: Mapping[str, Mapping[str, float]],
        places: Mapping[str, Sequence[float]],
        tracks: Mapping[str, Estimate],
    ) -> Spots:
        if self._among_walls:
            self._fingerprints.hear(now, hears)
            return self._fingerprints
        return RingSpots({tag: own.x for tag, own in tracks.items() if not own.lost}, places)

    def _follow_statuses(self, now: float, sensors: Mapping[str, SensorState]) -> None:
        for name in self._offline_since.keys() & sensors.keys():
            age = sensors[name].age
            if age is not None and now - age > self._offline_since[name] + LATER_SECONDS:
                self.statuses.heard_from(name)
        offline = self.statuses.offline.copy()  # under `run`, another thread hears them
        self._offline_since = {name: self._offline_since.get(name, now) for name in offline}

    def _tell(self) -> None:
        """A node logs its sensor's status itself, but cannot tell a silence that is too long."""
        failures = self.failures()
        for name, why in failures.items():
            if why is Failure.SILENT and name not in self._told:
                log.warning("sensor %s is down: %s. %s", name, FAILURES[why], CURE)
        for name, why in self._told.items():
            if why is Failure.SILENT and name not in failures:
                log.info("sensor %s is heard again", name)
        self._told = failures

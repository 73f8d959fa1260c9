"""Where the sensors really stand, from the recording of one walk."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.errors import InputError
from phimesh.engine.scenario.model import RawScenario
from phimesh.locate.scenario import sensors_of
from phimesh.locate.sensors.kinds import PlacedSpec
from phimesh.locate.sensors.problem import Sensors
from phimesh.locate.tracking.calibration import ENOUGH_FRAMES
from phimesh.locate.tracking.replay import replay
from phimesh.locate.tracking.setup import Measurement, Setup
from phimesh.locate.tracking.site_fit import fit_site
from phimesh.locate.tracking.tracker import Tracker

MAX_KEYFRAMES = 200
MAX_SENSORS = 64
# A walk is too straight if it is this much narrower than it is long.
STRAIGHT = 0.2


@dataclass(frozen=True, eq=False)
class Placement:
    """One sensor's place, with all the coordinates that the sensors file has."""

    stated: Array
    fitted: Array
    sd: float | None
    """None if it was not fitted."""
    exchanged_with: str | None


def calibrate(raw: RawScenario) -> tuple[dict[str, Placement], list[str]]:
    """Each sensor's place, and any warnings."""
    keys = raw.validate().problem
    if not isinstance(keys, PlacedSpec) or keys.readings is None:
        raise InputError(
            f'{raw.origin}: calibrate needs a problem of the kind "ranges" or "rssi", with '
            "problem.readings. Record a walk with `phimesh monitor --record`."
        )
    scenario = raw.having({"method.name": "information", "problem.calibrate": True}).build()
    problem = scenario.problem
    setup = scenario.config.setting.options["setup"]
    assert isinstance(problem, Sensors) and isinstance(setup, Setup)
    if setup.position_sd is None or not setup.position_sd.any():
        raise InputError(
            f"{raw.origin}: problem.position_sd: no sensor may be moved. Say how far off their "
            "positions may be, in metres."
        )
    tracker = Tracker(
        setup, scenario.config.setting.start.reshape(problem.count, -1), MAX_KEYFRAMES
    )
    readings = (
        Measurement(time, node, tag, value)
        for i, node in enumerate(scenario.nodes)
        for tag, (times, values) in zip(setup.tags, problem.recorded(i), strict=True)
        for time, value in zip(times.tolist(), values.tolist(), strict=True)
    )
    deque(replay(tracker, readings), maxlen=0)
    frames = list(tracker.keyframes.values())
    if flaw := _flaw_in([frame.x for frame in frames]):
        raise InputError(
            f"{raw.origin}: the walk is {flaw} to tell where the sensors are. Walk round the "
            f"whole area and across it, where at least {setup.dimension + 1} sensors hear the tag."
        )
    site = fit_site(setup, frames, MAX_SENSORS, thorough=True)
    m = setup.dimension
    variances = site.covariance.diagonal()[2 + len(site.fitted) :].reshape(-1, m).sum(axis=1)
    sds = dict(zip(site.fitted.tolist(), np.sqrt(variances).tolist(), strict=True))
    places = {}
    for row, node in enumerate(scenario.nodes):
        if node in sensors_of(scenario):
            other = scenario.nodes[site.order[row]]
            fitted = sensors_of(scenario)[other].coordinates.copy()
            fitted[:m] += site.shift[row]
            stated = sensors_of(scenario)[node].coordinates
            places[node] = Placement(stated, fitted, sds.get(row), None if other == node else other)
    if site.rivalled:
        return places, ["another order of the sensors fits about as well. Check which is which."]
    return places, []


def _flaw_in(walk: list[Array]) -> str | None:
    if len(walk) > 2:
        *_, width, length = np.sqrt(abs(np.linalg.eigvalsh(np.cov(walk, rowvar=False))))
        if width < STRAIGHT * length and len(walk) > ENOUGH_FRAMES / 3:
            return "too straight"
    return "too short" if len(walk) < ENOUGH_FRAMES else None

"""Estimators that see every reading: the yardsticks for `information`."""

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.core.decision import SETTLING_SECONDS
from phimesh.locate.sensors.kinds.rssi import Signal
from phimesh.locate.sensors.models import Formula
from phimesh.locate.sensors.problem import Sensors

RANGE_NOISE = 0.2
ACCELERATION_DENSITY = 1.0
OFFSET_PRIOR = 0.2
GATE_SIGMAS = 4.0
# For signal strength, in dB. The filter learns the level, which no recording states.
SIGNAL_NOISE = 6.0
SIGNAL_OFFSET_PRIOR = 3.0
LEVEL_PRIOR = 15.0
SIGNAL_ACCELERATION_DENSITY = 0.05
CENTROID_SECONDS = 1.0


def _in_order(problem: Sensors) -> list[tuple[float, int, float]]:
    return sorted(
        (time, node, value)
        for node, series in enumerate(problem.recordings or ())
        for time, value in zip(*series, strict=True)
    )


def _score(problem: Sensors, path: list[tuple[float, ...]]) -> float:
    assert problem.tracks is not None
    times, positions = problem.tracks[0]
    table = np.array([row for row in path if SETTLING_SECONDS <= row[0] <= times[-1]])
    truth = np.column_stack([np.interp(table[:, 0], times, column) for column in positions.T])
    return float(np.sqrt(((table[:, 1:] - truth) ** 2).sum(axis=1).mean()))


def centroid_rmse(problem: Sensors) -> float:
    """The receivers' positions, weighted by the power that each has heard in the last second."""
    sums = np.zeros(problem.dimension + 1)
    last = 0.0
    path = []
    for time, node, value in _in_order(problem):
        model = problem.models[node]
        assert isinstance(model, Signal)
        sums *= np.exp((last - time) / CENTROID_SECONDS)
        sums = sums + 10 ** (value / 10) * np.append(model.position, 1.0)
        last = time
        path.append((time, *sums[:-1] / sums[-1]))
    return _score(problem, path)


def rmse(problem: Sensors, offsets: bool) -> float:
    """An extended Kalman filter at constant velocity, started at the true position."""
    assert problem.tracks is not None
    m = problem.dimension
    n = len(problem.models)
    noise = RANGE_NOISE
    density = ACCELERATION_DENSITY
    prior = OFFSET_PRIOR
    level = 0.0
    if isinstance(problem.models[0], Signal):
        noise = SIGNAL_NOISE
        density = SIGNAL_ACCELERATION_DENSITY
        prior = SIGNAL_OFFSET_PRIOR
        level = LEVEL_PRIOR
    state = np.concatenate([problem.tracks[0][1][0], np.zeros(m + n + 1)])
    p: Array = np.diag([1.0] * (2 * m) + [offsets * prior**2] * n + [level**2])
    last = 0.0
    path = []
    for time, node, value in _in_order(problem):
        model = problem.models[node]
        assert isinstance(model, Formula)
        if dt := time - last:
            motion = np.eye(len(state))
            motion[:m, m : 2 * m] = dt * np.eye(m)
            state = motion @ state
            p = motion @ p @ motion.T
            last = time
            jolt = np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.eye(m))
            p[: 2 * m, : 2 * m] += density * jolt
        slope = np.zeros(len(state))
        slope[:m] = model.slope(state[:m])
        slope[[2 * m + node, -1]] = 1.0
        surprise = value - model.predict(state[:m]) - state[2 * m + node] - state[-1]
        spread = slope @ p @ slope + noise**2
        if surprise**2 < GATE_SIGMAS**2 * spread:
            gain = p @ slope / spread
            state = state + gain * surprise
            p = p - np.outer(gain, gain) * spread
        path.append((time, *state[:m]))
    return _score(problem, path)

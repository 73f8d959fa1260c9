"""The keys of the `information` method, built into its options."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from phimesh.core.network import Network
from phimesh.errors import InputError
from phimesh.inputs.code import resolve
from phimesh.problems.base import Problem
from phimesh.problems.sensor_models import Placed
from phimesh.problems.sensors import Sensors
from phimesh.scenario.schema import Spec
from phimesh.sensors.kinds import SensorsSpec
from phimesh.tracking.tuning import Habits, Tuning

MAX_DIMENSION = 30
# The tracker's constants suit sites up to this wide, in metres. They grow with a wider one.
WIDEST_SITE = 200.0
# Where x is not a place, half of Ω stands for this many metres.
USUAL_HALF_WIDTH = 5.0
MIN_MIXING_SECONDS = 0.1
MIN_MIXING_ROUNDS, MAX_MIXING_ROUNDS = 3, 50
# Nodes that join a running network have other lists of nodes, and must still keep the same time.
REWIRED_MIXING_ROUNDS = 8


def tracker_options(spec: Spec, problem: Problem, network: Network) -> dict[str, Any]:
    keys, coordinates = spec.problem, problem.dimension // (len(problem.tags) or 1)
    one = spec.constraint.build(coordinates, lambda code, key: resolve(code, key, Path()))
    if coordinates > MAX_DIMENSION:
        raise InputError(
            f"method.name: information sends a matrix, so x may have {MAX_DIMENSION} "
            "coordinates at most. Use zeroth-order."
        )
    models = problem.models if isinstance(problem, Sensors) else ()
    positions = [model.position for model in models if isinstance(model, Placed)]
    length = float(one.half_widths.mean()) / USUAL_HALF_WIDTH
    if positions:
        across = math.hypot(*np.ptp(positions, axis=0))
        length = 2.0 ** round(math.log2(max(across / WIDEST_SITE, 1)))
    habits, huber = _habits_of_a_cost(length, getattr(keys, "calibrate", False)), None
    if isinstance(keys, SensorsSpec):
        if keys.query_noise:
            raise InputError(
                "problem.query_noise: information works from a sensor's readings, which have "
                'their own noise. Remove it, or add a fault of the kind "sensor".'
            )
        habits, huber = keys.habits(length, models, one), keys.huber
    rewired, n = getattr(spec.network, "rewire", False), len(network.nodes)
    rounds = REWIRED_MIXING_ROUNDS if rewired else math.ceil(1.5 * _rounds_to_cross(network))
    least = max(round(MIN_MIXING_SECONDS * spec.rate_hz), MIN_MIXING_ROUNDS)
    tuning = Tuning(
        omega=one,
        tags=problem.tags,
        habits=habits,
        length=length,
        noise=spec.method.noise,
        acceleration=spec.method.acceleration,
        huber=huber,
        search=isinstance(keys, SensorsSpec) and keys.layout != "coefficients",
        mixing_rounds=min(max(rounds, least), MAX_MIXING_ROUNDS),
        most_nodes=max(4 * n, 64) if rewired else n,
        positions=tuple(tuple(position) for position in positions if habits.signal_strength),
    )
    return {"tuning": tuning}


def _habits_of_a_cost(length: float, calibrate: bool) -> Habits:
    return Habits(
        first_noise=0.2 * length, least_noise=0.01 * length, own_offset=calibrate * length
    )


def _rounds_to_cross(network: Network) -> int:
    """How long news from the first node takes to reach all the others."""
    reached = set(network.nodes[:1])
    for t in range(MAX_MIXING_ROUNDS):
        if len(reached) == len(network.nodes):
            return t
        reached |= {peer for node in reached for peer in network.out_neighbours(node, t)}
    return MAX_MIXING_ROUNDS

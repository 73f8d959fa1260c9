"""The keys of the `information` method, built into its options."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from phimesh.core.network import Network
from phimesh.errors import InputError
from phimesh.inputs.code import resolve
from phimesh.problems.base import Problem
from phimesh.problems.sensor_models import Placed, linearised
from phimesh.problems.sensors import Sensors
from phimesh.rooms.plan import Plan
from phimesh.scenario.schema import Spec
from phimesh.scenario.wiring import MAX_MEMBERS
from phimesh.scenario.zones import build_zones
from phimesh.sensors.kinds import SensorsSpec
from phimesh.tracking.setup import SensorPriors, Setup

MAX_DIMENSION = 30
# The tracker's constants suit sites up to this wide, in metres. They grow with a wider one.
WIDEST_SITE = 200.0
# Where x is not a place, half of Ω stands for this many metres.
USUAL_HALF_WIDTH = 5.0
# In metres: how far off a position is that was taken with a tape measure.
TAPE_MEASURE = 0.03
# A phone that sleeps is silent for half a minute, and a home should know within one that it left.
AWAY_SECONDS = 50.0
FORGET_SECONDS = 7 * 86_400.0


def tracker_options(spec: Spec, problem: Problem, network: Network) -> dict[str, Any]:
    keys, coordinates = spec.problem, problem.dimension // (len(problem.tags) or 1)
    one = spec.constraint.build(coordinates, lambda code, key: resolve(code, key, Path()))
    if coordinates > MAX_DIMENSION:
        raise InputError(
            f"method.name: information keeps a matrix, so x may have {MAX_DIMENSION} "
            "coordinates at most. Use zeroth-order."
        )
    models = problem.models if isinstance(problem, Sensors) else ()
    positions = [model.position for model in models if isinstance(model, Placed)]
    length = float(one.half_widths.mean()) / USUAL_HALF_WIDTH
    if positions:
        across = math.hypot(*np.ptp(positions, axis=0))
        length = 2.0 ** round(math.log2(max(across / WIDEST_SITE, 1)))
    calibrate = getattr(keys, "calibrate", False)
    priors = SensorPriors(
        first_noise=0.2 * length, least_noise=0.01 * length, own_offset=calibrate * length
    )
    if isinstance(keys, SensorsSpec):
        if keys.query_noise:
            raise InputError(
                "problem.query_noise: information works from a sensor's readings, which have "
                'their own noise. Remove it, or add a fault of the kind "sensor".'
            )
        priors = keys.priors(length, models, one)
    position_sd = None
    if isinstance(problem, Sensors) and positions:
        usual = TAPE_MEASURE * length * priors.locates_sensors
        position_sd = np.array([usual if sd is None else sd for sd in problem.position_sd])
    setup = Setup(
        omega=one,
        priors=priors,
        sensors=tuple(network.nodes),
        relays=problem.relays if isinstance(problem, Sensors) else frozenset(),
        tags=problem.tags or ("",),
        discover=problem.discover,
        forget=getattr(keys, "forget", None) or FORGET_SECONDS,
        away=getattr(keys, "away", None) or AWAY_SECONDS,
        model=linearised(models, one) if models else None,
        positions=np.array(positions) if positions else None,
        position_sd=position_sd,
        convex=not isinstance(keys, SensorsSpec) or keys.layout == "coefficients",
        length=length,
        noise=spec.method.noise,
        acceleration=spec.method.acceleration,
        huber=getattr(keys, "huber", None),
        stale=getattr(keys, "stale", None),
        period=max(network.period, MAX_MEMBERS.bit_length() * spec.network.rewire),
        joiners=MAX_MEMBERS * spec.network.rewire,
    )
    plan = Plan(build_zones(spec.zones, one), one, length) if spec.zones else None
    return {"setup": setup, "plan": plan}

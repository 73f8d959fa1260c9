"""The keys of the `information` method, built into its options."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.core.network import Network
from phimesh.engine.core.sets import Constraint
from phimesh.engine.core.sets.repeated import Repeated
from phimesh.engine.errors import InputError
from phimesh.engine.problem.base import Problem
from phimesh.engine.problem.kind import ProblemKeys
from phimesh.engine.scenario.schema import Spec
from phimesh.engine.scenario.wiring import MAX_MEMBERS
from phimesh.locate.rooms.keys import build_zones, zones_in
from phimesh.locate.rooms.layout import Layout, build_layout
from phimesh.locate.rooms.plan import Plan
from phimesh.locate.sensors.kinds import SensorsSpec
from phimesh.locate.sensors.kinds.rssi import RssiSpec
from phimesh.locate.sensors.models import Model, Placed, linearised
from phimesh.locate.sensors.problem import Sensors, discover_of
from phimesh.locate.tracking.setup import SensorPriors, Setup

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


def tracker_options(
    spec: Spec, problem: Problem, omega: Constraint, network: Network
) -> dict[str, Any]:
    keys = spec.problem
    coordinates = problem.dimension // (len(problem.tags) or 1)
    one = omega.one if isinstance(omega, Repeated) else omega
    if coordinates > MAX_DIMENSION:
        raise InputError(
            f"method.name: information keeps a matrix, so x may have {MAX_DIMENSION} "
            "coordinates at most. Use zeroth-order."
        )
    models = problem.models if isinstance(problem, Sensors) else ()
    positions = [model.position for model in models if isinstance(model, Placed)]
    length = _length(one, positions)
    priors = _priors(keys, length, models, one)
    position_sd = None
    if isinstance(problem, Sensors) and positions:
        usual = TAPE_MEASURE * length if priors.locates_sensors else 0.0
        position_sd = np.array([usual if sd is None else sd for sd in problem.position_sd])
    positioned = not isinstance(problem, Sensors) or problem.has_position
    setup = Setup(
        omega=one,
        priors=priors,
        sensors=tuple(network.nodes),
        relays=problem.relays if isinstance(problem, Sensors) else frozenset(),
        tags=problem.tags or ("",),
        discover=discover_of(problem),
        forget=getattr(keys, "forget", None) or FORGET_SECONDS,
        away=getattr(keys, "away", None) or AWAY_SECONDS,
        positioned=positioned,
        model=linearised(models, one) if models and positioned else None,
        positions=np.array(positions) if positions else None,
        position_sd=position_sd,
        convex=not isinstance(keys, SensorsSpec) or keys.layout == "coefficients",
        length=length,
        noise=spec.method.noise,
        acceleration=spec.method.acceleration,
        huber=getattr(keys, "huber", None),
        stale=getattr(keys, "stale", None),
        period=max(network.period, MAX_MEMBERS.bit_length() if spec.network.rewire else 0),
        joiners=MAX_MEMBERS if spec.network.rewire else 0,
    )
    return {"setup": setup, "layout": _layout(spec, problem, setup)}


def _length(omega: Constraint, positions: Sequence[Array]) -> float:
    """What stands for a metre."""
    if not positions:
        return float(omega.half_widths.mean()) / USUAL_HALF_WIDTH
    across = math.hypot(*np.ptp(positions, axis=0))
    return 2.0 ** round(math.log2(max(across / WIDEST_SITE, 1)))


def _priors(
    keys: ProblemKeys, length: float, models: Sequence[Model], omega: Constraint
) -> SensorPriors:
    if not isinstance(keys, SensorsSpec):
        offset = length if getattr(keys, "calibrate", False) else 0.0
        return SensorPriors(first_noise=0.2 * length, least_noise=0.01 * length, own_offset=offset)
    if keys.query_noise:
        raise InputError(
            "problem.query_noise: information works from a sensor's readings, which have "
            'their own noise. Remove it, or add a fault of the kind "sensor".'
        )
    return keys.priors(length, models, omega)


def _layout(spec: Spec, problem: Problem, setup: Setup) -> Layout | None:
    """None where the scenario names no room."""
    plan = None
    if zones := zones_in(spec):
        if not setup.positioned:
            raise InputError(
                "zones: a plan needs to know where the sensors stand. Give problem.sensors the "
                "columns x and y, or remove [[zones]]."
            )
        plan = Plan(build_zones(zones, setup.omega), setup.omega, setup.length)
    if not (isinstance(spec.problem, RssiSpec) and isinstance(problem, Sensors)):
        return Layout(plan) if plan else None
    stated = {node: problem.rows[node].zone for node in setup.sensors if node in problem.rows}
    places = (
        {} if setup.positions is None else dict(zip(setup.sensors, setup.positions, strict=True))
    )
    layout = build_layout(plan, stated, places, problem.lessons, spec.problem.averaged or 0.0)
    if not (layout.names or setup.positioned):
        raise InputError(
            "problem.sensors: its column zone is empty. Write each sensor's room there."
        )
    return layout if layout.names else None

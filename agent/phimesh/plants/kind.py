"""`problem.kind = "plant"`: its keys, checked and built."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from phimesh.engine.core.arrays import Integers, vector
from phimesh.engine.core.sets import Box, Constraint
from phimesh.engine.errors import InputError, listed, suggest
from phimesh.engine.problem.base import Problem
from phimesh.engine.problem.kind import Ground, ProblemKind
from phimesh.plants.keys import PlantKeys
from phimesh.plants.live.hookup import build_actuators, build_sensors, require_apart
from phimesh.plants.problem import Plant
from phimesh.plants.travel import Travel


class PlantKind(ProblemKind[PlantKeys]):
    method = "extremum-seeking"

    def build(self, keys: PlantKeys, ground: Ground) -> tuple[Constraint, Problem]:
        _require_one_source(keys)
        if keys.objective is not None:
            raise InputError(
                "problem.objective: a plant's objective is always the measured total. Remove it."
            )
        omega = ground.omega(keys.dimension)
        if not isinstance(omega, Box):
            raise InputError(
                'constraint.kind: a plant needs a "box", with the lower and upper limit of each '
                "setting."
            )
        travel = _travel(keys, omega)
        owned = _owned(keys, ground.nodes)
        sensors = build_sensors(keys.live, ground.nodes, ground.folder) if keys.live else {}
        actuators = build_actuators(keys.actuators, owned, keys.whole) if keys.actuators else {}
        require_apart(sensors, actuators)
        load = ground.code.load
        return omega, Plant(
            travel=travel,
            owned=owned,
            rate_hz=ground.rate_hz,
            seed=ground.seed,
            to_cost=None if keys.cost is None else load(keys.cost, "problem.cost", 4),
            model=None if keys.plant is None else load(keys.plant, "problem.plant", 2),
            devices=sensors,
            actuators=actuators,
            settle=_settle(keys, ground.rate_hz),
        )

    def make_room(self, table: dict[str, Any], key: str) -> None:
        """One override switches between a model and the real thing."""
        if key == "plant":
            table.pop("live", None)
            table.pop("actuators", None)
        elif key == "live":
            table.pop("plant", None)


def _require_one_source(keys: PlantKeys) -> None:
    if keys.plant is not None and (keys.live or keys.actuators):
        raise InputError(
            "problem.plant: a model takes the place of problem.live and problem.actuators. "
            "Remove it, or them."
        )
    if keys.plant is None and keys.live is None:
        raise InputError(
            'problem.plant: missing. Name a model, as "file.py:function", or give [problem.live] '
            "and [problem.actuators] for the real thing."
        )
    if keys.live is not None and keys.actuators is None:
        raise InputError(
            "problem.actuators: missing. With problem.live, give the topic on which each node "
            "sends its setting."
        )


def _travel(keys: PlantKeys, omega: Box) -> Travel:
    safe = vector(keys.safe, keys.dimension, "problem.safe")
    slew = vector(np.inf if keys.slew is None else keys.slew, keys.dimension, "problem.slew")
    lower, upper = omega.bounds
    if (outside := (safe < lower) | (safe > upper)).any():
        k = outside.argmax()
        raise InputError(
            f"problem.safe: {safe[k]:g} lies outside Ω, where x{k + 1} runs from {lower[k]:g} to "
            f"{upper[k]:g}. Move it inside."
        )
    if not keys.whole:
        return Travel(lower, upper, safe, slew, whole=False)
    if len(broken := safe[safe != np.rint(safe)]):
        raise InputError(f"problem.safe: {broken[0]:g} is no whole number. Round it.")
    if (slew < 1).any():
        raise InputError("problem.slew: a whole setting could never move. Use 1 or more.")
    if (narrow := np.ceil(lower) >= np.floor(upper)).any():
        k = narrow.argmax()
        raise InputError(f"problem.whole: Ω holds only one whole value of x{k + 1}. Widen it.")
    return Travel(np.ceil(lower), np.floor(upper), safe, np.floor(slew), whole=True)


def _owned(keys: PlantKeys, nodes: Sequence[str]) -> dict[str, Integers]:
    """Each node's coordinates, counted from 0."""
    owns = keys.owns
    if owns is None:
        if keys.dimension > len(nodes):
            raise InputError(
                f"problem.owns: missing, and {len(nodes)} nodes cannot own {keys.dimension} "
                "settings one each. Say who owns which, as { 1 = [1, 2], 2 = [3] }."
            )
        owns = {node: [k + 1] for k, node in enumerate(nodes[: keys.dimension])}
    owners: dict[int, str] = {}
    for node, settings in owns.items():
        if node not in nodes:
            raise InputError(f"problem.owns: there is no node {node!r}. {suggest(node, nodes)}")
        for k in settings if isinstance(settings, list) else [settings]:
            if not 1 <= k <= keys.dimension:
                raise InputError(
                    f"problem.owns.{node}: there is no setting {k}. They are counted from 1 to "
                    f"{keys.dimension}."
                )
            if k in owners:
                raise InputError(
                    f"problem.owns: setting {k} has two owners, node {owners[k]} and node {node}. "
                    "Give it to one."
                )
            owners[k] = node
    if unowned := [k for k in range(1, keys.dimension + 1) if k not in owners]:
        raise InputError(
            f"problem.owns: these settings have no owner: {listed(unowned)}. Give each to a node."
        )
    return {
        node: np.array([k - 1 for k, owner in owners.items() if owner == node], dtype=np.int64)
        for node in nodes
    }


def _settle(keys: PlantKeys, rate_hz: float) -> float:
    settle = keys.actuators.settle if keys.actuators else 0.0
    if settle * rate_hz >= 1:
        raise InputError(
            f"problem.actuators.settle: {settle:g} s does not fit in a round of {1 / rate_hz:g} s, "
            f"so no reading would count. Set rate_hz = {0.5 / settle:.3g}, or a shorter settle."
        )
    return settle


PLANT = PlantKind(PlantKeys)

"""A scenario's keys as release 0.1.0 filled them in, which is what its sweeps hashed.

The order and the defaults here are frozen. Never add a key.
"""

from collections.abc import Mapping
from typing import Any, TypeAlias

from phimesh.engine.scenario.model import BuiltScenario
from phimesh.optimise.problems.sparse import Sparse
from phimesh.optimise.problems.targets import Targets

_Defaults: TypeAlias = Mapping[str, Any]


def _unset(keys: str) -> dict[str, None]:
    return dict.fromkeys(keys.split())


_TOP: _Defaults = {
    "format": 1,
    "name": None,
    "seed": 0,
    "rounds": None,
    "rate_hz": 100.0,
    "timing": None,
    "record_every": 1,
    "control": False,
    "files": [],
    "problem": None,
    "constraint": None,
    "network": {},
    "method": {},
    "mixing": {},
    "faults": [],
}
_SENSORS = {**_unset("sensors readings truth live"), "huber": 0.3, **_unset("stale min max kind")}
_PROBLEMS: Mapping[str, _Defaults] = {
    "quartic": _unset("kind"),
    "targets": {
        **_unset("kind amplitude frequency phase sensors"),
        "noise": 0.0,
        "speed": 1.0,
        "calibrate": False,
    },
    "sparse": {
        "kind": None,
        "dimension": 8,
        "measurements": 3,
        "support": 2,
        "noise": 0.1,
        **_unset("ridge lasso"),
    },
    "python": _unset("kind cost dimension gradient optimum"),
    "ranges": {**_SENSORS, "height": None, "calibrate": True},
    "linear": {**_SENSORS, "calibrate": False},
}
_CONSTRAINTS: Mapping[str, _Defaults] = {
    "box": _unset("kind lower upper"),
    "ball": {"kind": None, "center": 0.0, "radius": None},
}
_NETWORK: _Defaults = {
    **_unset("nodes graphs links topology degree"),
    "period": 2,
    "range": None,
    "positions": None,
    "patience": 5.0,
}
_METHOD: _Defaults = {
    "name": "zeroth-order",
    "step": 0.5,
    "schedule": "sqrt",
    "smoothing": 0.001,
    "shrink": 0.02,
    "start": None,
    "noise": 0.2,
    "acceleration": 0.5,
    "dynamics": None,
    "metric": 1.0,
    "insist": False,
    "options": {},
}
_MIXING: _Defaults = {"kind": "robust", "floor": None, "leak": 0.001}
_ON_LINKS = {"kind": None, "start": 0, "stop": None, "links": None}
_ON_NODES = {"kind": None, "start": 0, "stop": None, "nodes": None}
_FAULTS: Mapping[str, _Defaults] = {
    "loss": {**_ON_LINKS, "probability": None, "burst": None},
    "delay": {**_ON_LINKS, "rounds": 0, "jitter": 0},
    "duplicate": {**_ON_LINKS, "probability": None},
    "garbage": {**_ON_LINKS, "probability": None},
    "partition": {**_ON_LINKS, "groups": None, "one_way": False},
    "crash": _ON_NODES,
    "pause": _ON_NODES,
    "clock": {**_ON_NODES, "drift": 0.0, "offset": 0.0},
    "sensor": {**_ON_NODES, "mode": None, "size": 1.0, "probability": 0.05},
    "broker": {"kind": None, "start": 0, "stop": None},
}
_FLOORS = {"information": 0.1}


class _Later(Exception):
    """The scenario has a key or a kind that came after the release."""


def released_keys(stated: Mapping[str, Any], scenario: BuiltScenario) -> dict[str, Any] | None:
    """The `stated` keys with that release's defaults and draws, or None if it would refuse them."""
    try:
        keys = _filled(stated, _TOP)
        # --set implies this when it swaps live readings for a file, and 0.1.0 read files so.
        problem = {k: v for k, v in keys["problem"].items() if (k, v) != ("scaled", True)}
        keys["problem"] = _filled_by_kind(problem, _PROBLEMS)
        keys["constraint"] = _filled_by_kind(keys.get("constraint", {}), _CONSTRAINTS)
        keys["network"] = _filled(keys["network"], _NETWORK)
        keys["method"] = _filled(keys["method"], _METHOD)
        keys["mixing"] = _filled(keys["mixing"], _MIXING)
        keys["faults"] = [_filled_by_kind(fault, _FAULTS) for fault in keys["faults"]]
    except _Later:
        return None
    _add_derived(keys, scenario)
    return keys


def _filled(stated: Mapping[str, Any], defaults: _Defaults) -> dict[str, Any]:
    if stated.keys() - defaults.keys():
        raise _Later
    return {key: value for key, value in {**defaults, **stated}.items() if value is not None}


def _filled_by_kind(stated: Mapping[str, Any], kinds: Mapping[str, _Defaults]) -> dict[str, Any]:
    if stated.get("kind") not in kinds:
        raise _Later
    return _filled(stated, kinds[stated["kind"]])


def _add_derived(keys: dict[str, Any], scenario: BuiltScenario) -> None:
    network = keys["network"]
    problem = scenario.problem
    keys["timing"] = "clocked" if scenario.clocked else "lockstep"
    keys["rounds"] = scenario.rounds
    if not isinstance(network.get("nodes"), int):
        network["nodes"] = list(scenario.nodes)
    if not network.keys() & {"graphs", "links", "topology"}:
        network["topology"] = "complete" if scenario.network.period == 1 else "exponential"
    keys["method"]["start"] = scenario.config.setting.start.tolist()
    floor = _FLOORS.get(keys["method"]["name"], scenario.config.method.floor)
    keys["mixing"].setdefault("floor", floor)
    if isinstance(problem, Targets):
        for key in ("amplitude", "frequency", "phase", "sensors"):
            keys["problem"][key] = getattr(problem, key).tolist()
        keys["problem"]["speed"] = 1.0
    elif isinstance(problem, Sparse):
        keys["problem"] |= {"ridge": problem.ridge, "lasso": problem.lasso}

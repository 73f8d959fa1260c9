"""What a MicroPython board must know of its sensor."""

import json
from typing import Any

from phimesh.engine.core.messages import Refused
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.locate.scenario import sensors_of
from phimesh.locate.sensors.problem import Sensors

# Stands in for infinity, which has no literal, and fits a single-precision float.
ENDLESS = 1e30


def sensor_settings(scenario: BuiltScenario, node: str) -> dict[str, Any]:
    """The last section of the board's `settings.py`. A node with no sensor only relays."""
    problem = scenario.problem
    if not isinstance(problem, Sensors) or node not in sensors_of(scenario):
        return {"MODEL": None, "RELAY": True}
    index = scenario.network.index[node]
    model = vars(problem.models[index])
    limits = problem.limits[index]
    place = model["row"] if "row" in model else model["position"]
    numbers = (model.get(key) for key in ("rise", "level", "exponent"))
    return {
        "MODEL": (scenario.spec.problem.kind, place.tolist(), *numbers),
        "HUBER": min(problem.huber, ENDLESS),
        "LOWEST": max(limits.lowest, -ENDLESS),
        "HIGHEST": min(limits.highest, ENDLESS),
        "STALE": problem.stale,
        "ECHO": _echo(scenario, node),
    }


def _echo(scenario: BuiltScenario, node: str) -> tuple[bytes, bytes, bytes, float, float] | None:
    """How to publish a reading so that the monitor understands it, where that is simple."""
    if (device := scenario.problem.devices.get(node)) is None:
        return None
    device = next(iter(device.by_tag.values()), device)
    if not device.topic or {"+", "#"} & set(device.topic) or device.decode or not device.scale:
        return None
    path = device.path.split(".") if device.path else []
    before = "".join(f"{{{json.dumps(key)}: " for key in path).encode()
    after = b"}" * len(path)
    try:
        device.read(before + b"1" + after)
    except Refused:
        return None
    return device.topic.encode(), before, after, device.scale, device.offset

"""All that a board must know of a scenario, worked out beforehand, as its `settings.py`."""

import json
import math
from collections.abc import Iterable
from typing import Any

from phimesh.deploy.board.limits import MAX_MESSAGE_BYTES, state_bytes
from phimesh.engine.core.health import silent_rounds
from phimesh.engine.core.messages import Refused
from phimesh.engine.core.sets import Box
from phimesh.engine.core.sets.ball import Ball
from phimesh.engine.mqtt.broker import Broker, endpoint, login
from phimesh.engine.protocol.liveness import Liveness
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.engine.wire import topics
from phimesh.locate import topics as site_topics
from phimesh.locate.scenario import sensors_of
from phimesh.locate.sensors.problem import Sensors

# Stands in for infinity, which has no literal, and fits a single-precision float.
ENDLESS = 1e30


def settings(scenario: BuiltScenario, node: str, broker: Broker) -> str:
    host, port = endpoint(broker)
    username = login(broker)[0]
    liveness = Liveness.of(scenario)
    name = scenario.spec.name
    tags = scenario.problem.tags
    sections = {
        "The broker": {
            "HOST": host,
            "PORT": port,
            "USERNAME": username and username.encode(),
            "CLIENT": topics.client_id(name, node, 0).removesuffix("0").encode(),
            "KEEPALIVE": liveness.keepalive,
            "MAX_BYTES": MAX_MESSAGE_BYTES,
            "SENT_BYTES": state_bytes(scenario, node) + len(_prefix(scenario, node)),
        },
        "This node. Times are in seconds": {
            "NAME": node.encode(),
            "TOPIC": _prefix(scenario, node),
            "ESTIMATES": _encoded(
                site_topics.of_tag(name, node, "estimate", t) for t in (None, *tags)
            ),
            "FINGERPRINT": scenario.fingerprint,
            "SETTINGS": scenario.settings,
            "RATE_HZ": scenario.spec.rate_hz,
            "ROUNDS": scenario.rounds,
            "BEAT": liveness.beat,
            "SILENCE": liveness.silence,
            "LEASE": liveness.lease,
        },
        "Each neighbour's topics, and the most φ to take back from it. "
        "Each graph's senders and receivers": _network(scenario, node),
        "The method. BOX and RADIUS are of the shrunk Ω": _method(scenario),
        "The sensor": _sensor(scenario, node),
    }
    return "".join(
        f"\n# {title}\n" + "".join(f"{key} = {value!a}\n" for key, value in values.items())
        for title, values in sections.items()
    )


def _prefix(scenario: BuiltScenario, node: str) -> bytes:
    return topics.of_node(scenario.spec.name, node, "").removesuffix("/").encode()


def _encoded(names: Iterable[str]) -> tuple[bytes, ...]:
    return tuple(name.encode() for name in names)


def _network(scenario: BuiltScenario, node: str) -> dict[str, Any]:
    network = scenario.network
    spare = len(network.nodes) * (1 - scenario.config.mixing.floor)
    return {
        "PEERS": {
            peer.encode(): (
                _prefix(scenario, peer),
                spare / (len(network.in_neighbours(peer)) or 1),
            )
            for peer in network.neighbours(node)
        },
        "GRAPHS": tuple(
            (_encoded(network.in_neighbours(node, t)), _encoded(network.out_neighbours(node, t)))
            for t in range(network.period)
        ),
        "NODES": len(network.nodes),
        "SILENT": silent_rounds(network.period),
    }


def _method(scenario: BuiltScenario) -> dict[str, Any]:
    setting = scenario.config.setting
    omega = scenario.omega
    inner = omega.shrink(setting.shrink)
    lower, upper = (corner.tolist() for corner in inner.bounds)
    return {
        "START": setting.start.tolist(),
        "STEP": setting.step,
        "CONSTANT_STEP": setting.constant_step,
        "SMOOTHING": setting.smoothing,
        "CENTER": omega.center.tolist(),
        "BOX": tuple(zip(lower, upper, strict=True)) if isinstance(inner, Box) else None,
        "RADIUS": inner.radius if isinstance(inner, Ball) else None,
        "REACH": math.dist(*omega.bounds) if omega.bounded else None,
        "FLOOR": scenario.config.mixing.floor,
        "LEAK": scenario.config.mixing.leak,
    }


def _sensor(scenario: BuiltScenario, node: str) -> dict[str, Any]:
    problem = scenario.problem
    index = scenario.network.index[node]
    if not isinstance(problem, Sensors) or node not in sensors_of(scenario):
        return {"MODEL": None, "RELAY": isinstance(problem, Sensors)}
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
        "ECHO": echo(scenario, node),
    }


def echo(scenario: BuiltScenario, node: str) -> tuple[bytes, bytes, bytes, float, float] | None:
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

"""All that a board must know of a scenario, worked out beforehand, as its `settings.py`."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from phimesh.deploy.board.limits import MAX_MESSAGE_BYTES, state_bytes
from phimesh.engine.core.health import silent_rounds
from phimesh.engine.core.sets import Box
from phimesh.engine.core.sets.ball import Ball
from phimesh.engine.mqtt.broker import Broker, endpoint, login
from phimesh.engine.protocol.liveness import Liveness
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.engine.wire import topics

OWN_COST = {"MODEL": None, "RELAY": False}
"""The sensor's settings, for a board whose `sensor.py` gives the cost itself."""


def settings(scenario: BuiltScenario, node: str, broker: Broker, sensor: Mapping[str, Any]) -> str:
    host, port = endpoint(broker)
    username = login(broker)[0]
    liveness = Liveness.of(scenario)
    name = scenario.spec.name
    estimates = ["estimate", *(f"estimate/{topics.escape(tag)}" for tag in scenario.problem.tags)]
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
            "ESTIMATES": _encoded(topics.of_node(name, node, leaf) for leaf in estimates),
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
        "The sensor": sensor,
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

"""What `check --broker` learns from listening for a few seconds."""

import asyncio

from phimesh.deploy.observe.listener import keep_listening, listener
from phimesh.deploy.observe.operator import probe
from phimesh.engine.errors import listed
from phimesh.engine.mqtt.broker import Broker
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.engine.wire.topics import matches
from phimesh.locate.live.unlisted import Unlisted


def hear_receivers(scenario: BuiltScenario, broker: Broker, seconds: float) -> list[str]:
    """Warnings of the receivers that are heard but not listed, and listed but not heard."""
    unlisted = Unlisted(scenario)
    silent = {node: one.topics for node, one in scenario.problem.devices.items() if one.topics}
    filters = [*unlisted.topics, *(topic for topics in silent.values() for topic in topics)]
    if not filters:
        return []

    def hear(topic: str, payload: bytes, retained: bool) -> None:
        unlisted.hear(topic, payload)
        for node, topics in list(silent.items()):
            if not retained and any(matches(own, topic) for own in topics):
                del silent[node]

    async def listen() -> None:
        await probe(broker)
        connection = listener(scenario.spec.name, broker, filters, hear)
        loop = asyncio.get_running_loop()
        end = loop.time() + seconds
        await keep_listening(connection, lambda: None, 0.1, lambda: loop.time() >= end)

    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(listen())
    warnings = []
    if unlisted.names:
        warnings.append(
            "these receivers are heard on the broker, but are not in problem.sensors: "
            f"{', '.join(unlisted.names)}. Add a row for each."
        )
    if silent:
        warnings.append(
            f"these sensors published no reading in {seconds:g} s: {listed(silent)}. Unless no tag "
            "is near them, check their names and problem.live.topic."
        )
    return warnings

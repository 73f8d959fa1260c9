from collections.abc import Iterator, Mapping
from typing import Any

from prometheus_client.core import Metric

from phimesh.deploy.observe.alert import Alert
from phimesh.deploy.observe.families import gauge
from phimesh.engine.scenario.model import BuiltScenario


def of_agents(tallies: Mapping[str, Mapping[str, Any]]) -> Iterator[Metric]:
    samples = [((node,), tally["probing"]) for node, tally in tallies.items() if "probing" in tally]
    return gauge(
        "probing", "1 unless the node has stopped for want of readings.", ["node"], samples
    )


def alerts(scenario: BuiltScenario) -> list[Alert]:
    return [
        Alert(
            "NodeBlind",
            "max by (node) (phimesh_node_blind) == 1",
            "Node {{ $labels.node }} has no readings, and has stopped probing.",
            seconds=10,
            rounds=10,
        ),
        Alert(
            "SettingsHaveNoEffect",
            "max(phimesh_no_effect) == 1",
            "The settings make no measurable difference to the costs.",
            seconds=60,
        ),
    ]

"""Prometheus's alerts on tags and sensors."""

from phimesh.deploy.observe.alert import Alert
from phimesh.engine.scenario.model import BuiltScenario


def alerts(scenario: BuiltScenario) -> list[Alert]:
    return [
        Alert(
            "EstimateInDoubt",
            "max by (tag, reason) (phimesh_network_doubt) == 1",
            'The position of {{ or $labels.tag "the target" }} is in doubt: {{ $labels.reason }}.',
            seconds=10,
            rounds=10,
        ),
        Alert(
            "SensorSuspect",
            "max by (node) (phimesh_node_suspect) == 1",
            "Sensor {{ $labels.node }} looks stuck, moved or wrong.",
            seconds=10,
            rounds=10,
        ),
    ]

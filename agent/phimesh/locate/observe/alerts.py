"""Prometheus's alerts on tags and sensors."""

from phimesh.deploy.observe.alert import Alert
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.locate.estimate import BEHIND_CURE
from phimesh.locate.observe.failure import CURE

# Overload loses readings. That must not be told once for each tag, nor blamed on the sensors.
_UNLESS_BEHIND = "unless on() phimesh_node_behind == 1"


def alerts(scenario: BuiltScenario) -> list[Alert]:
    return [
        Alert(
            "TrackerBehind",
            # A node that only just copes is behind on and off.
            "count(max_over_time(phimesh_node_behind[5s]) == 1)",
            f"{{{{ $value }}}} of the nodes cannot keep up, so estimates are late. {BEHIND_CURE}",
            seconds=10,
        ),
        Alert(
            "SensorDown",
            "max by (node) (phimesh_sensor_up) == 0",
            f"Sensor {{{{ $labels.node }}}} is offline, or has gone silent. {CURE}",
            seconds=5,
        ),
        Alert(
            "EstimateInDoubt",
            f"max by (tag, reason) (phimesh_network_doubt) == 1 {_UNLESS_BEHIND}",
            'The position of {{ or $labels.tag "the target" }} is in doubt: {{ $labels.reason }}.',
            seconds=10,
            rounds=10,
        ),
        Alert(
            "SensorSuspect",
            f"max by (node) (phimesh_node_suspect) == 1 {_UNLESS_BEHIND}",
            "Sensor {{ $labels.node }} looks stuck, moved or wrong.",
            seconds=10,
            rounds=10,
        ),
    ]

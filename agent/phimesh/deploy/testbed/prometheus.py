"""What Prometheus scrapes, and its alerts, whose limits follow the scenario's pace and size."""

import math
from collections.abc import Mapping
from typing import Any

from phimesh.deploy.testbed.health import METRICS_PORT
from phimesh.engine.scenario.model import BuiltScenario

SCRAPE_INTERVAL = "1s"
# Between robust mixing's floor of 0.5 and the 0.75 or so of a clocked network that has just
# started, in which some φ is always on its way.
LOW_MEAN_PHI = 0.65
# Of the constraint set's largest half-width.
DISAGREEMENT_FRACTION = 0.1
UNBOUNDED_HALF_WIDTH = 10.0
LOST_SHARE = 0.1
SLOW_TRIP_SECONDS = 0.25


def configuration(services: Mapping[str, str], monitor: str = "monitor") -> dict[str, Any]:
    """With no `services`, the agents are in the monitor's process."""
    # With the label, `up` and the process's own metrics also name their node.
    agents = [
        {"targets": [f"{service}:{METRICS_PORT}"], "labels": {"node": node}}
        for node, service in services.items()
    ]
    return {
        "global": {"scrape_interval": SCRAPE_INTERVAL, "evaluation_interval": SCRAPE_INTERVAL},
        "rule_files": ["alerts.yml"],
        "scrape_configs": [
            *[{"job_name": "agents", "honor_labels": True, "static_configs": agents}]
            * bool(agents),
            {"job_name": "monitor", "static_configs": [{"targets": [f"{monitor}:{METRICS_PORT}"]}]},
        ],
    }


def alerts(scenario: BuiltScenario) -> dict[str, Any]:
    def lasting(seconds: int, rounds: int) -> str:
        return f"{max(seconds, math.ceil(rounds / scenario.spec.rate_hz))}s"

    def messages(outcomes: str) -> str:
        return f'sum by (node) (rate(phimesh_messages_total{{outcome=~"{outcomes}"}}[{window}]))'

    def trips(part: str) -> str:
        return f"sum by (node) (rate(phimesh_broker_round_trip_seconds_{part}[{window}]))"

    window = lasting(15, 15)
    widest = float(scenario.omega.half_widths.max())
    apart = DISAGREEMENT_FRACTION * (widest if math.isfinite(widest) else UNBOUNDED_HALF_WIDTH)
    rules = [
        (
            "NodeDown",
            'max by (node) (phimesh_node_up == 0 or up{job="agents"} == 0)',
            lasting(5, 3),
            "Node {{ $labels.node }} is silent, or its agent does not answer.",
        ),
        (
            "RoundsStalled",
            f"max by (node) (increase(phimesh_rounds_total[{lasting(5, 3)}])) == 0",
            "5s",
            "Node {{ $labels.node }} answers, but completes no rounds.",
        ),
        (
            "PhiDraining",
            f"sum(phimesh_network_phi) / (sum(phimesh_node_up) > 0) < {LOW_MEAN_PHI}",
            lasting(10, 10),
            'The live nodes\' mean phi is {{ $value | printf "%.2g" }}, and should be 1.',
        ),
        (
            "ConsensusLost",
            f"max(phimesh_network_disagreement) > {apart:.3g}",
            lasting(10, 100),
            'A node is {{ $value | printf "%.2g" }} away from the mean of the decisions.',
        ),
        (
            "MessagesLost",
            f"{messages('lost')} / ({messages('lost|accepted')} > 0) > {LOST_SHARE}",
            lasting(30, 30),
            "Node {{ $labels.node }} loses {{ $value | humanizePercentage }} of its messages.",
        ),
        (
            "MessagesRefused",
            f"sum by (node, reason) (rate(phimesh_refused_messages_total[{window}])) > 0",
            lasting(30, 30),
            "Node {{ $labels.node }} keeps refusing messages as {{ $labels.reason }}.",
        ),
        (
            "BrokerSlow",
            f"{trips('sum')} / ({trips('count')} > 0) > {SLOW_TRIP_SECONDS}",
            lasting(30, 30),
            'Node {{ $labels.node }} takes {{ $value | printf "%.2g" }} s to its broker and back.',
        ),
        (
            "EstimateInDoubt",
            "max by (tag, reason) (phimesh_network_doubt) == 1",
            lasting(10, 10),
            'The position of {{ or $labels.tag "the target" }} is in doubt: {{ $labels.reason }}.',
        ),
        (
            "SensorSuspect",
            "max by (node) (phimesh_node_suspect) == 1",
            lasting(10, 10),
            "Sensor {{ $labels.node }} looks stuck, moved or wrong.",
        ),
        (
            "MonitorDown",
            'max(up{job="monitor"}) == 0',
            "5s",
            "The monitor does not answer, so PhiDraining and ConsensusLost cannot fire.",
        ),
    ]
    listed = [
        {"alert": name, "expr": query, "for": wait, "annotations": {"summary": summary}}
        for name, query, wait, summary in rules
    ]
    return {"groups": [{"name": "phimesh", "rules": listed}]}

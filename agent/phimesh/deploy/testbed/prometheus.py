"""What Prometheus scrapes, and its alerts, whose limits follow the scenario's pace and size."""

import math
from collections.abc import Mapping
from typing import Any

from phimesh.deploy.observe.alert import Alert
from phimesh.deploy.observe.metrics import MetricsSeam
from phimesh.deploy.testbed.health import METRICS_PORT
from phimesh.engine.applications import at_seam, installed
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
    jobs: list[dict[str, Any]] = []
    if agents:
        jobs.append({"job_name": "agents", "honor_labels": True, "static_configs": agents})
    of_monitor = [{"targets": [f"{monitor}:{METRICS_PORT}"]}]
    jobs.append({"job_name": "monitor", "static_configs": of_monitor})
    return {
        "global": {"scrape_interval": SCRAPE_INTERVAL, "evaluation_interval": SCRAPE_INTERVAL},
        "rule_files": ["alerts.yml"],
        "scrape_configs": jobs,
    }


def alerts(scenario: BuiltScenario) -> dict[str, Any]:
    """Those of every application, so that the file still serves when the scenario is swapped."""
    seams: list[MetricsSeam] = at_seam("metrics", installed())
    added = [alert for seam in seams for alert in seam.alerts(scenario)]
    rules = [
        {
            "alert": alert.name,
            "expr": alert.query,
            "for": _lasting(scenario, alert.seconds, alert.rounds),
            "annotations": {"summary": alert.summary},
        }
        for alert in [*_of_any_network(scenario), *added]
    ]
    return {"groups": [{"name": "phimesh", "rules": rules}]}


def _lasting(scenario: BuiltScenario, seconds: int, rounds: int) -> str:
    return f"{max(seconds, math.ceil(rounds / scenario.spec.rate_hz))}s"


def _of_any_network(scenario: BuiltScenario) -> list[Alert]:
    def messages(outcomes: str) -> str:
        return f'sum by (node) (rate(phimesh_messages_total{{outcome=~"{outcomes}"}}[{window}]))'

    def trips(part: str) -> str:
        return f"sum by (node) (rate(phimesh_broker_round_trip_seconds_{part}[{window}]))"

    window = _lasting(scenario, 15, 15)
    short_window = _lasting(scenario, 5, 3)
    widest = float(scenario.omega.half_widths.max())
    apart = DISAGREEMENT_FRACTION * (widest if math.isfinite(widest) else UNBOUNDED_HALF_WIDTH)
    return [
        Alert(
            "NodeDown",
            'max by (node) (phimesh_node_up == 0 or up{job="agents"} == 0)',
            "Node {{ $labels.node }} is silent, or its agent does not answer.",
            seconds=5,
            rounds=3,
        ),
        Alert(
            "RoundsStalled",
            f"max by (node) (increase(phimesh_rounds_total[{short_window}])) == 0",
            "Node {{ $labels.node }} answers, but completes no rounds.",
            seconds=5,
        ),
        Alert(
            "PhiDraining",
            f"sum(phimesh_network_phi) / (sum(phimesh_node_up) > 0) < {LOW_MEAN_PHI}",
            'The live nodes\' mean phi is {{ $value | printf "%.2g" }}, and should be 1.',
            seconds=10,
            rounds=10,
        ),
        Alert(
            "ConsensusLost",
            f"max(phimesh_network_disagreement) > {apart:.3g}",
            'A node is {{ $value | printf "%.2g" }} away from the mean of the decisions.',
            seconds=10,
            rounds=100,
        ),
        Alert(
            "MessagesLost",
            f"{messages('lost')} / ({messages('lost|accepted')} > 0) > {LOST_SHARE}",
            "Node {{ $labels.node }} loses {{ $value | humanizePercentage }} of its messages.",
            seconds=30,
            rounds=30,
        ),
        Alert(
            "MessagesRefused",
            f"sum by (node, reason) (rate(phimesh_refused_messages_total[{window}])) > 0",
            "Node {{ $labels.node }} keeps refusing messages as {{ $labels.reason }}.",
            seconds=30,
            rounds=30,
        ),
        Alert(
            "BrokerSlow",
            f"{trips('sum')} / ({trips('count')} > 0) > {SLOW_TRIP_SECONDS}",
            'Node {{ $labels.node }} takes {{ $value | printf "%.2g" }} s to its broker and back.',
            seconds=30,
            rounds=30,
        ),
        Alert(
            "MonitorDown",
            'max(up{job="monitor"}) == 0',
            "The monitor does not answer, so PhiDraining and ConsensusLost cannot fire.",
            seconds=5,
        ),
    ]

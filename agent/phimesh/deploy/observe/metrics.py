"""An agent's Prometheus metrics, and their server. docs/metrics.md is the reference."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, Protocol

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from phimesh.deploy.observe.alert import Alert
from phimesh.deploy.observe.families import gauge
from phimesh.engine.errors import RunError
from phimesh.engine.faults.kinds import KINDS
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.engine.wire.devices import OUTCOMES
from phimesh.engine.wire.state import REASONS

Tally = Mapping[str, Any]
_Family = type[CounterMetricFamily] | type[GaugeMetricFamily]
_COUNTER = CounterMetricFamily
_GAUGE = GaugeMetricFamily

# name: its type, its key in a tally, and its help
_SINGLE: dict[str, tuple[_Family, str, str]] = {
    "rounds": (_COUNTER, "rounds", "Rounds that the node has completed."),
    "round": (_GAUGE, "round", "The round that the node is in."),
    "phi": (_GAUGE, "phi", "The node's weight phi."),
    "consensus_error": (_GAUGE, "consensus_error", "Largest distance to a live in-neighbour."),
    "regret": (_GAUGE, "regret", "Dynamic regret so far."),
    "average_regret": (_GAUGE, "average_regret", "Dynamic regret so far, per round."),
    "cost_queries": (_COUNTER, "queries", "Values asked of the node's own cost."),
    "missed_ticks": (_COUNTER, "missed_ticks", "Clock ticks that came a whole round late."),
    "in_neighbours": (_GAUGE, "in_neighbours", "In-neighbours over all graphs."),
    "live_in_neighbours": (_GAUGE, "live_in_neighbours", "In-neighbours that are up and heard."),
    "broker_connected": (_GAUGE, "connected", "1 while the node has a broker."),
    "reconnects": (_COUNTER, "reconnects", "Connections to the broker after the first."),
}


def _all_of(labels: tuple[str, ...], key: str) -> Callable[[Tally], Tally]:
    """Known series start at 0."""
    return lambda tally: {} if tally[key] is None else dict.fromkeys(labels, 0) | tally[key]


def _outcomes(tally: Tally) -> Tally:
    counts = {outcome: tally[outcome] for outcome in ("sent", "accepted", "lost")}
    return counts | {"refused": sum(tally["refused"].values())}


def _coordinates(x: Any) -> Tally:
    return {f"x{k + 1}": value for k, value in enumerate(x)}


# name: its type, its label, the values by label, and its help
_LABELLED: dict[str, tuple[_Family, str, Callable[[Tally], Tally], str]] = {
    "decision": (_GAUGE, "coordinate", lambda t: _coordinates(t["x"]), "The node's decision."),
    "messages": (_COUNTER, "outcome", _outcomes, "State messages, by what became of them."),
    "refused_messages": (_COUNTER, "reason", _all_of(REASONS, "refused"), "Dropped messages."),
    "message_bytes": (_COUNTER, "outcome", lambda t: t["bytes"], "Bytes of state messages."),
    "failures": (
        _COUNTER,
        "kind",
        _all_of(("cost", "diverged", "limits", "left_out"), "failures"),
        "Contained failures.",
    ),
    "active_faults": (_GAUGE, "kind", _all_of(KINDS, "active_faults"), "Faults now active."),
    "readings": (_COUNTER, "outcome", _all_of(OUTCOMES, "readings"), "Live readings."),
}


class MetricsSeam(Protocol):
    """Agents load it, so it must be light."""

    def of_agents(self, tallies: Mapping[str, Tally]) -> Iterator[Metric]: ...

    def alerts(self, scenario: BuiltScenario) -> list[Alert]: ...


class AgentMetrics(Collector):
    """They are made from the agents' tallies at each scrape."""

    def __init__(self, scenario: BuiltScenario, tallies: Callable[[], Mapping[str, Tally]]) -> None:
        self._seams: list[MetricsSeam] = scenario.at_seam("metrics")
        self._tallies = tallies
        self._single = dict(_SINGLE)
        if scenario.problem.owned:  # each node sets coordinates of its own, so none need agree
            del self._single["consensus_error"]

    def collect(self) -> Iterator[Metric]:
        tallies = self._tallies()
        for name, (kind, key, text) in self._single.items():
            family = kind(f"phimesh_{name}", text, labels=["node"])
            for node, tally in tallies.items():
                if tally[key] is not None:
                    family.add_metric([node], tally[key])
            if family.samples:
                yield family
        for name, (kind, label, values, text) in _LABELLED.items():
            family = kind(f"phimesh_{name}", text, labels=["node", label])
            for node, tally in tallies.items():
                for value, number in values(tally).items():
                    family.add_metric([node, value], number)
            if family.samples:
                yield family
        for name, key, text in (
            ("round_duration", "durations", "Time from one round to the next."),
            ("broker_round_trip", "round_trips", "Time for the node's heartbeat to come back."),
        ):
            histogram = HistogramMetricFamily(f"phimesh_{name}_seconds", text, labels=["node"])
            for node, tally in tallies.items():
                histogram.add_metric([node], *tally[key])
            yield histogram
        for seam in self._seams:
            yield from seam.of_agents(tallies)


class PageAddress(Collector):
    """So that a dashboard can link to the live page, whatever its port."""

    def __init__(self, url: str) -> None:
        self._url = url

    def collect(self) -> Iterator[Metric]:
        return gauge("live_page_info", "Always 1.", ["url"], [([self._url], 1)])


class Exporter:
    """Takes its port at once, so that a clash is found before any work starts."""

    def __init__(self, host: str, port: int) -> None:
        self.registry = CollectorRegistry()
        self._shown: tuple[Collector, ...] = ()
        ProcessCollector(registry=self.registry)
        try:
            start_http_server(port, host, self.registry)
        except OSError as error:
            raise RunError(
                f"cannot serve metrics on {host}:{port}: {error.strerror}. "
                "Choose another --metrics-port."
            ) from error

    def show(self, *collectors: Collector) -> None:
        """In the place of those that were shown before."""
        for collector in self._shown:
            self.registry.unregister(collector)
        self._shown = collectors
        for collector in collectors:
            self.registry.register(collector)

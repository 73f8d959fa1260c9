"""Prometheus metrics, made from plain data at each scrape. docs/metrics.md is the reference."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from phimesh.engine.errors import RunError
from phimesh.engine.faults.kinds import KINDS
from phimesh.engine.wire.devices import OUTCOMES
from phimesh.engine.wire.state import REASONS
from phimesh.locate.observe import metrics as track_metrics

if TYPE_CHECKING:  # an agent keeps no record, and its memory is tight
    from phimesh.lab.results.record import Record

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


class AgentMetrics(Collector):
    def __init__(self, tallies: Callable[[], Mapping[str, Tally]]) -> None:
        self._tallies = tallies

    def collect(self) -> Iterator[Metric]:
        tallies = self._tallies()
        for name, (kind, key, text) in _SINGLE.items():
            family = kind(f"phimesh_{name}", text, labels=["node"])
            for node, tally in tallies.items():
                if tally[key] is not None:
                    family.add_metric([node], tally[key])
            yield from [family] * bool(family.samples)
        for name, (kind, label, values, text) in _LABELLED.items():
            family = kind(f"phimesh_{name}", text, labels=["node", label])
            for node, tally in tallies.items():
                for value, number in values(tally).items():
                    family.add_metric([node, value], number)
            yield from [family] * bool(family.samples)
        for name, key, text in (
            ("round_duration", "durations", "Time from one round to the next."),
            ("broker_round_trip", "round_trips", "Time for the node's heartbeat to come back."),
        ):
            histogram = HistogramMetricFamily(f"phimesh_{name}_seconds", text, labels=["node"])
            for node, tally in tallies.items():
                histogram.add_metric([node], *tally[key])
            yield histogram
        yield from track_metrics.of_agents(tallies)


class NetworkMetrics(Collector):
    """What needs the whole network. A node that is down has no series but `phimesh_node_up`."""

    def __init__(self, record: "Record", up: Callable[[], Mapping[str, bool]]) -> None:
        self._record = record
        self._up = up

    def collect(self) -> Iterator[Metric]:
        up = self._up()
        scorer = self._record.scorer
        nodes = list(up)
        latest = scorer.latest if any(up.values()) else dict.fromkeys(scorer.columns, math.nan)
        for name, value, text in (
            ("nodes", len(nodes), "Nodes in the scenario, and any that have joined."),
            ("round", scorer.latest["round"], "The latest round that was scored."),
            ("phi", latest["total_phi"], "The live nodes' total phi."),
            ("disagreement", latest["consensus_error"], "Farthest node from the nodes' mean."),
            ("path_variation", scorer.path_variation, "Distance that the optimum has travelled."),
            ("violation", latest.get("round_violation", math.nan), "Excess over the worst limit."),
            ("average_violation", latest.get("average_violation", math.nan), "Its mean so far."),
        ):
            if math.isfinite(value):
                yield _GAUGE(f"phimesh_network_{name}", text, value=value)

        def of_live(values: Any) -> Tally:
            return {node: value for node, value in zip(nodes, values, strict=False) if up[node]}

        target = _coordinates(value for key, value in latest.items() if key.startswith("target"))
        for name, label, values, text in (
            ("node_up", "node", up, "1 while the node is online and broadcasting."),
            (
                "node_regret",
                "node",
                of_live(scorer.regret),
                "Regret against the live nodes' costs.",
            ),
            (
                "node_average_regret",
                "node",
                of_live(scorer.average_regret),
                "That regret per round.",
            ),
            ("node_error", "node", of_live(scorer.error), "Distance from the target's position."),
            ("truth", "coordinate", target, "The target, or the optimum."),
        ):
            samples = (([key], value) for key, value in values.items())
            yield from track_metrics.gauge(name, text, [label], samples)
        yield from track_metrics.of_network(self._record, up)


class PageAddress(Collector):
    """So that a dashboard can link to the live page, whatever its port."""

    def __init__(self, url: str) -> None:
        self._url = url

    def collect(self) -> Iterator[Metric]:
        return track_metrics.gauge("live_page_info", "Always 1.", ["url"], [([self._url], 1)])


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

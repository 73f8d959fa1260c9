"""The metrics that need the whole network. docs/metrics.md is the reference."""

import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from phimesh.deploy.observe.families import DISAGREEMENT, NETWORK_POSITION, by_axis, gauge
from phimesh.deploy.observe.watched import Watched


class NetworkMetrics(Collector):
    """A node that is down has no series but `phimesh_node_up`."""

    def __init__(self, watched: Watched) -> None:
        self._watched = watched
        self._record = watched.record

    def collect(self) -> Iterator[Metric]:
        """An application's family takes the place of one of the same name."""
        up = self._watched.up()
        families = [*self._figures(up), *self._of_nodes(up)]
        if any(up.values()):
            families += self._targets()
        for observer in self._watched.observers:
            families += observer.metrics(self._watched)
        return iter({family.name: family for family in families}.values())

    def _figures(self, up: Mapping[str, bool]) -> Iterator[Metric]:
        scorer = self._record.scorer
        latest = scorer.latest if any(up.values()) else dict.fromkeys(scorer.columns, math.nan)
        for name, value, text in (
            ("nodes", len(up), "Nodes in the scenario, and any that have joined."),
            ("round", scorer.latest["round"], "The latest round that was scored."),
            ("phi", latest["total_phi"], "The live nodes' total phi."),
            ("path_variation", scorer.path_variation, "Distance that the optimum has travelled."),
            ("violation", latest.get("round_violation", math.nan), "Excess over the worst limit."),
            ("average_violation", latest.get("average_violation", math.nan), "Its mean so far."),
        ):
            if math.isfinite(value):
                yield GaugeMetricFamily(f"phimesh_network_{name}", text, value=value)
        if not self._record.scenario.problem.owned:
            yield from gauge(*DISAGREEMENT, [], [([], latest["consensus_error"])])

    def _of_nodes(self, up: Mapping[str, bool]) -> Iterator[Metric]:
        def of_live(name: str, text: str, values: Iterable[float]) -> Iterator[Metric]:
            samples = (([node], value) for node, value in zip(up, values, strict=False) if up[node])
            return gauge(name, text, ["node"], samples)

        scorer = self._record.scorer
        running = (([node], value) for node, value in up.items())
        yield from gauge(
            "node_up", "1 while the node is online and broadcasting.", ["node"], running
        )
        yield from of_live("node_regret", "Regret against the live nodes' costs.", scorer.regret)
        yield from of_live("node_average_regret", "That regret per round.", scorer.average_regret)
        yield from of_live("node_error", "Distance from the target's position.", scorer.error)

    def _targets(self) -> Iterator[Metric]:
        problem = self._record.scenario.problem
        scorer = self._record.scorer
        latest = scorer.latest
        target = [value for key, value in latest.items() if key.startswith("target")]
        coordinates = (([f"x{k + 1}"], value) for k, value in enumerate(target))
        yield from gauge("truth", "The target, or the optimum.", ["coordinate"], coordinates)

        position = list(problem.position)
        tags = [(tag,) for tag in problem.tags or ("",)]
        x = scorer.x[:, position]
        x = x[np.isfinite(x).all(axis=1)]
        if not len(x) or len(position) // len(tags) not in (2, 3):
            return
        truth = np.array([latest[f"target{k + 1}"] for k in position])
        for (name, text), point in (
            (NETWORK_POSITION, np.median(x, axis=0)),
            (("true_position", "The true position, or the optimum."), truth),
        ):
            samples = by_axis(zip(tags, point.reshape(len(tags), -1), strict=True))
            yield from gauge(name, text, ["tag", "axis"], samples)

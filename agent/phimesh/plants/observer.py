"""What `monitor`, `run` and `serve` follow of a plant."""

from collections.abc import Iterator

from prometheus_client.core import Metric

from phimesh.deploy.observe.families import gauge
from phimesh.deploy.observe.seam import Observer, Post
from phimesh.deploy.observe.watched import Watched
from phimesh.engine.core.messages import Refused
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.engine.wire import topics
from phimesh.engine.wire.status import decode
from phimesh.lab.results.record import Record
from phimesh.plants.present import Present
from phimesh.plants.problem import plant_of
from phimesh.plants.results.applied import AppliedRecord
from phimesh.plants.wire import APPLIED, Applied


class PlantObserver(Observer):
    def __init__(self, scenario: BuiltScenario, post: Post) -> None:
        name = scenario.spec.name
        self._plant = plant_of(scenario)
        self._senders = {topics.of_node(name, node, APPLIED): node for node in scenario.nodes}
        self._record: AppliedRecord | None = None
        # Only `run` has lockstep nodes beside it, and their costs come by its pipes.
        if scenario.clocked or not post.beside_nodes:
            self.topics = [topics.of_node(name, None, APPLIED)]

    def begin(self, record: Record) -> None:
        self._record = record.part(AppliedRecord)

    def hear(self, topic: str, payload: bytes, retained: bool) -> None:
        if retained or (node := self._senders.get(topic)) is None:
            return
        try:
            applied = decode(Applied, payload)
        except Refused:
            return
        if applied.cost is not None and self._record is not None:
            self._record.add_note(node, (applied.round, applied.cost))

    def metrics(self, watched: Watched) -> Iterator[Metric]:
        now = Present.of(watched)
        owners = {k: node for node, own in self._plant.owned.items() for k in own.tolist()}
        yield from gauge(
            "applied_setting",
            "What each actuator was last given, probing included.",
            ["setting", "node"],
            (((str(k + 1), owners[k]), value) for k, value in enumerate(now.settings)),
        )
        yield from gauge(
            "measured_cost",
            "Each node's latest measured cost.",
            ["node"],
            (((node,), cost) for node, cost in now.costs.items()),
        )
        yield from gauge(
            "measured_total", "The sum of the latest measured costs.", [], [((), now.total)]
        )
        yield from gauge(
            "node_blind",
            "1 while a node has no readings, and so does not probe.",
            ["node"],
            (((node,), node in now.blind) for node in now.costs),
        )
        yield from gauge(
            "no_effect",
            "1 while the settings make no measurable difference.",
            [],
            [((), now.has_no_effect)],
        )

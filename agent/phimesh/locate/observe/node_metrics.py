"""An agent's metrics of how far it trusts each position. A lone target has no `tag`."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from prometheus_client.core import Metric

from phimesh.deploy.estimate import Estimate, as_estimate
from phimesh.deploy.observe.families import by_axis, gauge
from phimesh.locate.estimate import DOUBTS


def trust(
    prefix: str, labels: Sequence[str], found: Mapping[tuple[str, ...], Estimate]
) -> Iterator[Metric]:
    sd = by_axis((key, track.sd) for key, track in found.items() if track.sd is not None)
    yield from gauge(f"{prefix}sd", "The position's standard deviation.", [*labels, "axis"], sd)
    lost = ((key, track.lost) for key, track in found.items())
    yield from gauge(f"{prefix}lost", "1 while the position is only a guess.", labels, lost)
    doubts = (((*key, why), why in track.doubt) for key, track in found.items() for why in DOUBTS)
    yield from gauge(f"{prefix}doubt", "1 while this reason holds.", [*labels, "reason"], doubts)


def of_agents(tallies: Mapping[str, Mapping[str, Any]]) -> Iterator[Metric]:
    estimates = {node: as_estimate(tally["estimate"]) for node, tally in tallies.items()}
    tracking = {node: estimate for node, estimate in estimates.items() if estimate.sensor}
    found: dict[tuple[str, ...], Estimate] = {
        (node, part.tag or ""): part
        for node, estimate in tracking.items()
        for part in estimate.by_tag(())
        if not part.tentative
    }
    yield from trust("", ["node", "tag"], found)
    own = (((node,), bool(estimate.suspect)) for node, estimate in tracking.items())
    yield from gauge("suspect", "1 while the node suspects its own sensor.", ["node"], own)

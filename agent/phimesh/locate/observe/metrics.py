"""Prometheus metrics of positions and how far they can be trusted. A lone target has no `tag`."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from prometheus_client.core import GaugeMetricFamily, Metric

from phimesh.deploy.estimate import Estimate
from phimesh.locate.estimate import DOUBTS
from phimesh.locate.observe.tracks import suspects, tracks
from phimesh.locate.sensors.problem import discover_of

if TYPE_CHECKING:  # an agent keeps no record, and its memory is tight
    from phimesh.lab.results.record import Record

AXES = "x", "y", "z"
_POSITION = "network_position", "The median of the nodes' positions."

Samples = Iterable[tuple[Sequence[str], float]]


def gauge(name: str, text: str, labels: Sequence[str], samples: Samples) -> Iterator[Metric]:
    """The samples that are known, or nothing if none is."""
    family = GaugeMetricFamily(f"phimesh_{name}", text, labels=labels)
    for values, number in samples:
        if math.isfinite(number):
            family.add_metric(values, float(number))
    if family.samples:
        yield family


def _by_axis(points: Iterable[tuple[Sequence[str], Iterable[float]]]) -> Samples:
    return (((*key, a), v) for key, point in points for a, v in zip(AXES, point, strict=False))


def _trust(
    prefix: str, labels: Sequence[str], found: Mapping[tuple[str, ...], Estimate]
) -> Iterator[Metric]:
    sd = _by_axis((key, track.sd) for key, track in found.items() if track.sd is not None)
    yield from gauge(f"{prefix}sd", "The position's standard deviation.", [*labels, "axis"], sd)
    lost = ((key, track.lost) for key, track in found.items())
    yield from gauge(f"{prefix}lost", "1 while the position is only a guess.", labels, lost)
    doubts = (((*key, why), why in track.doubt) for key, track in found.items() for why in DOUBTS)
    yield from gauge(f"{prefix}doubt", "1 while this reason holds.", [*labels, "reason"], doubts)


def of_agents(tallies: Mapping[str, Mapping[str, Any]]) -> Iterator[Metric]:
    estimates = {n: t["estimate"] for n, t in tallies.items() if t["estimate"].noise is not None}
    found: dict[tuple[str, ...], Estimate] = {
        (node, part.tag or ""): part
        for node, e in estimates.items()
        for part in e.by_tag(())
        if not part.tentative
    }
    yield from _trust("", ["node", "tag"], found)
    own = (((node,), bool(e.suspect)) for node, e in estimates.items())
    yield from gauge("suspect", "1 while the node suspects its own sensor.", ["node"], own)


def of_network(record: "Record", up: Mapping[str, bool]) -> Iterator[Metric]:
    # Each passer-by would leave series of its own behind in Prometheus.
    agreed = {tag: own for tag, own in tracks(record, up).items() if not own.tentative}
    yield from _trust("network_", ["tag"], {(tag,): track for tag, track in agreed.items()})
    blamed = set(suspects(record, up))
    judged = (
        ((node,), node in blamed)
        for node, running in up.items()
        if running and record.sensing.estimates
    )
    yield from gauge("node_suspect", "1 while the sensor looks wrong.", ["node"], judged)
    places = record.sensing.layout()["sensors"]
    for name, own in record.sensing.sensors().items():
        if own.position and name in places:
            places[name][: len(own.position)] = own.position
    sensors = _by_axis(((name,), at) for name, at in places.items())
    yield from gauge("sensor_position", "Where the sensor is.", ["node", "axis"], sensors)
    zones = (((tag, own.zone), own.zone_probability) for tag, own in agreed.items() if own.zone)
    yield from gauge("network_zone", "The probability of the tag's zone.", ["tag", "zone"], zones)
    if discover_of(record.scenario.problem):
        samples = _by_axis(((tag,), own.x) for tag, own in agreed.items())
        yield from gauge(*_POSITION, ["tag", "axis"], samples)
    elif any(up.values()):
        yield from _positions(record)


def _positions(record: "Record") -> Iterator[Metric]:
    problem = record.scenario.problem
    latest = record.scorer.latest
    position = list(problem.position)
    tags = [(tag,) for tag in problem.tags or ("",)]
    x = record.scorer.x[:, position]
    x = x[np.isfinite(x).all(axis=1)]
    if not len(x) or len(position) // len(tags) not in (2, 3):
        return
    truth = np.array([latest[f"target{k + 1}"] for k in position])
    for name, text, point in (
        (*_POSITION, np.median(x, axis=0)),
        ("true_position", "The true position, or the optimum.", truth),
    ):
        samples = _by_axis(zip(tags, point.reshape(len(tags), -1), strict=True))
        yield from gauge(name, text, ["tag", "axis"], samples)

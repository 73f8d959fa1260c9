"""Making families of Prometheus metrics."""

import math
from collections.abc import Iterable, Iterator, Sequence

from prometheus_client.core import GaugeMetricFamily, Metric

AXES = "x", "y", "z"
DISAGREEMENT = "network_disagreement", "Farthest node from the nodes' mean."
NETWORK_POSITION = "network_position", "The median of the nodes' positions."

Samples = Iterable[tuple[Sequence[str], float]]
"""The values of the labels, and the number."""


def gauge(name: str, text: str, labels: Sequence[str], samples: Samples) -> Iterator[Metric]:
    """The samples that are known, or nothing if none is."""
    family = GaugeMetricFamily(f"phimesh_{name}", text, labels=labels)
    for values, number in samples:
        if math.isfinite(number):
            family.add_metric(values, float(number))
    if family.samples:
        yield family


def by_axis(points: Iterable[tuple[Sequence[str], Iterable[float]]]) -> Samples:
    """A sample for each coordinate of each point, with its axis as the last label."""
    for labels, point in points:
        for axis, value in zip(AXES, point, strict=False):
            yield (*labels, axis), value

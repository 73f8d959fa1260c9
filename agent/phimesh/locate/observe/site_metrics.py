"""The monitor's metrics of tags and sensors. A lone target has no `tag`."""

from collections.abc import Iterator, Mapping

from prometheus_client.core import Metric

from phimesh.deploy.observe.families import DISAGREEMENT, NETWORK_POSITION, by_axis, gauge
from phimesh.locate.observe.node_metrics import trust
from phimesh.locate.observe.overview import Overview


def of_sensors(site: Overview) -> Iterator[Metric]:
    def by_node(name: str, text: str, values: Mapping[str, bool]) -> Iterator[Metric]:
        return gauge(name, text, ["node"], (([node], value) for node, value in values.items()))

    working = {name: why is None for name, why in site.failures.items()}
    yield from by_node("sensor_up", "0 while the sensor is offline or dead.", working)
    yield from by_node("node_suspect", "1 while the sensor looks wrong.", site.suspects)
    yield from by_node("node_behind", "1 while the node cannot keep up.", site.behind)
    places = by_axis(([name], at) for name, at in site.places.items())
    yield from gauge("sensor_position", "Where the sensor is.", ["node", "axis"], places)


def of_tags(site: Overview, discovers: bool) -> Iterator[Metric]:
    # Each passer-by would leave series of its own behind in Prometheus.
    tracks = {tag: own for tag, own in site.tracks.items() if not own.tentative}
    yield from trust("network_", ["tag"], {(tag,): own for tag, own in tracks.items()})
    zones = (([tag, own.zone], own.zone_probability) for tag, own in tracks.items() if own.zone)
    yield from gauge("network_zone", "The probability of the tag's zone.", ["tag", "zone"], zones)
    if discovers:
        positions = by_axis(([tag], own.x) for tag, own in tracks.items())
        yield from gauge(*NETWORK_POSITION, ["tag", "axis"], positions)
        yield from gauge(*DISAGREEMENT, [], [([], site.disagreement)])

"""The monitor's metrics of tags and sensors. A lone target has no `tag`."""

from collections.abc import Iterator, Mapping

from prometheus_client.core import Metric

from phimesh.deploy.observe.families import NETWORK_POSITION, by_axis, gauge
from phimesh.lab.results.record import Record
from phimesh.locate.observe.node_metrics import trust
from phimesh.locate.observe.tracks import suspects, tracks
from phimesh.locate.sensors.problem import discover_of


def of_network(record: Record, up: Mapping[str, bool]) -> Iterator[Metric]:
    # Each passer-by would leave series of its own behind in Prometheus.
    agreed = {tag: own for tag, own in tracks(record, up).items() if not own.tentative}
    yield from trust("network_", ["tag"], {(tag,): track for tag, track in agreed.items()})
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
    sensors = by_axis(((name,), at) for name, at in places.items())
    yield from gauge("sensor_position", "Where the sensor is.", ["node", "axis"], sensors)
    zones = (((tag, own.zone), own.zone_probability) for tag, own in agreed.items() if own.zone)
    yield from gauge("network_zone", "The probability of the tag's zone.", ["tag", "zone"], zones)
    if discover_of(record.scenario.problem):
        samples = by_axis(((tag,), own.x) for tag, own in agreed.items())
        yield from gauge(*NETWORK_POSITION, ["tag", "axis"], samples)

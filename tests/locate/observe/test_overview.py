"""What the monitor makes of the nodes' estimates, in its metrics and on the page."""

import json
import time

import numpy as np
import pytest

from phimesh.deploy.estimate import Estimate, SensorState
from phimesh.deploy.observe.network_metrics import NetworkMetrics
from phimesh.deploy.observe.seam import Post, observers_for
from phimesh.deploy.observe.watched import Watched
from phimesh.deploy.page.settings import PageSettings
from phimesh.lab.results.record import Record
from phimesh.locate.estimate import of_tags
from phimesh.locate.observe import tracks
from phimesh.locate.page.part import SitePart
from tests.building import load_built

WELL = SensorState(0.0, 0.1, None, age=0.1)


class Watching:
    """The monitor of `serve` on the example `home`, in virtual time."""

    def __init__(self):
        scenario = load_built("home")
        self.nodes = scenario.nodes
        self.now = 1000.0
        record = Record(scenario)
        (self.observer,) = observers_for(scenario, Post(beside_nodes=True))
        self.observer.begin(record)
        self.watched = Watched(
            record, lambda: dict.fromkeys(self.nodes, True), dict, [self.observer]
        )

    def publish(self, node, x=(1, 1), sensor=WELL, **keys):
        def part(tag):
            return Estimate(np.array(x, float), 1, 0.2, np.ones(2), tag=tag, sensor=sensor, **keys)

        whole = of_tags([part(None)], [part("phone:kim")])
        self.observer.hear_estimate(node, json.dumps(whole.to_json()).encode())

    def wait(self):
        self.now += 1
        self.watched.update()

    def metric(self, name):
        families = {family.name: family for family in NetworkMetrics(self.watched).collect()}
        return {s.labels.get("node"): s.value for s in families[f"phimesh_{name}"].samples}

    def fields(self):
        return SitePart(self.watched, PageSettings(0)).fields()


@pytest.fixture
def home(monkeypatch):
    watching = Watching()
    monkeypatch.setattr(time, "monotonic", lambda: watching.now)
    for node in watching.nodes:
        watching.publish(node)
    return watching


def test_disagreement_counts_a_discovered_tag_at_a_node_that_has_lost_it(home):
    home.publish(home.nodes[0], x=(9, 1), lost=True)
    home.wait()
    assert home.metric("network_disagreement") == {None: pytest.approx(6)}


def test_a_tag_that_has_left_is_no_disagreement():
    views = [Estimate(np.array([x, 0.0]), 1, 0.2, away=True) for x in (0, 7)]
    assert np.isnan(tracks.disagreement({"kim": views}))


def test_the_agreed_position_is_the_median_however_many_nodes_know_the_tag():
    draw = np.random.default_rng(0)
    points = {str(n): draw.normal(size=(n, 3)) for n in range(1, 7)}
    views = {tag: [Estimate(x, 1, 0.2, abs(x)) for x in own] for tag, own in points.items()}
    for tag, agreed in tracks.agreed(views).items():
        assert agreed.x == pytest.approx(np.median(points[tag], axis=0))
        assert agreed.sd == pytest.approx(np.median(abs(points[tag]), axis=0))


def test_a_sensor_is_down_from_its_status_until_a_later_reading(home):
    home.observer.hear("espresense/rooms/kitchen/status", b"offline", True)
    home.wait()
    assert home.metric("sensor_up") == {node: node != "Kitchen" for node in home.nodes}
    for age in range(1, 6):
        home.publish("Kitchen", sensor=WELL._replace(age=age))
        home.wait()
    assert list(home.fields()["sensors_down"]) == ["Kitchen"]
    home.publish("Kitchen")
    home.wait()
    assert all(home.metric("sensor_up").values())


@pytest.mark.parametrize(("doubt", "up"), [((), 0), (("behind",), 1)])
def test_silence_is_the_sensors_fault_unless_its_node_is_behind(home, doubt, up):
    for second in range(45):
        for node in home.nodes:
            if node == "Kitchen" and second >= 20:
                home.publish(node, sensor=WELL._replace(hears={}), doubt=doubt)
            else:
                home.publish(node, sensor=WELL._replace(hears={"phone:kim": -70}))
        home.wait()
    assert home.metric("sensor_up")["Kitchen"] == up
    assert home.metric("node_behind")["Kitchen"] == up


@pytest.mark.parametrize("displaced", [False, True])
def test_a_suspect_moves_on_the_map_only_if_it_has_surely_been_moved(home, displaced):
    home.wait()
    stated = home.fields()["map"]["sensors"]["Kitchen"]
    shifted = WELL._replace(suspect="wrong", position=[11.0, -2.0], shift=2.0, displaced=displaced)
    home.publish("Kitchen", sensor=shifted)
    home.wait()
    assert home.fields()["map"]["sensors"]["Kitchen"] == ([11, -2] if displaced else stated)


def test_beside_the_nodes_only_each_ones_latest_estimate_is_decoded(home, monkeypatch):
    decoded = []
    loads = json.loads
    monkeypatch.setattr(json, "loads", lambda payload: decoded.append(payload) or loads(payload))
    for x in range(10):
        for node in home.nodes:
            home.publish(node, x=(x, 1))
    home.wait()
    assert len(decoded) == len(home.nodes)
    assert home.observer.overview.tracks["phone:kim"].x.tolist() == [9, 1]

"""A locked testbed of live range sensors, which the bundled one does not have."""

import contextlib
import itertools
import json
import math
import sys
import threading

import paho.mqtt.client as paho
import pytest

from phimesh.engine.scenario.model import RawScenario
from tests.boards import queries
from tests.containers.shell import run, until_none
from tests.containers.stack import Stack
from tests.pages import ask

TARGET = 2.0, 3.0, 1.0
SENSORS = {n: row.coordinates for n, row in RawScenario.read("live").build().problem.rows.items()}


@contextlib.contextmanager
def feeding(stack, working):
    """Publishes the ranges of the sensors that are in `working`, ten times a second."""
    client, done = paho.Client(paho.CallbackAPIVersion.VERSION2), threading.Event()
    client.username_pw_set("sensors", (stack.folder / "secrets/sensors").read_text().strip())
    client.connect("127.0.0.1", stack.ports["BROKER"])
    client.loop_start()

    def feed():
        for k in itertools.takewhile(lambda _: not done.wait(0.1), itertools.count()):
            for name in list(working):
                centimetres = 100 * math.dist(SENSORS[name], TARGET) + 3 * math.sin(k)
                client.publish(
                    f"tele/{name}/SENSOR", json.dumps({"SR04": {"Distance": centimetres}})
                )

    threading.Thread(target=feed, daemon=True).start()
    try:
        yield
    finally:
        done.set()
        client.disconnect()


class SensorsStack(Stack):
    def troubles(self):
        """With no truth there is no error, and with no readings yet the position is in doubt."""
        return [t for t in super().troubles() if "node_error" not in t and "ALERTS" not in t]


@pytest.mark.long
def test_the_sensing_panels_and_the_alert_follow_real_readings(images, tmp_path):
    run(sys.executable, "-m", "phimesh", "compose", "live", "--locked", "--out", tmp_path / "out")
    working = list(SENSORS)
    with (
        SensorsStack(tmp_path / "out", images, tmp_path).running() as stack,
        feeding(stack, working),
    ):

        def panel(title, label):
            asked = sorted(q for q in queries(lambda p: p.get("title") == title) if "2|5" not in q)
            return [stack.values(query, label) for query in asked]

        stack.wait_for("max(phimesh_network_doubt) == 0 and max(phimesh_network_sd) < 0.5")
        stack.wait_for('abs(phimesh_network_position{axis="y"} - 3) < 0.2')
        stack.wait_for('rate(phimesh_readings_total{outcome="accepted"}[4s]) > 0')
        x, y = panel("Map", "series")
        assert x.keys() == y.keys() == {"estimate ", "sensors"}
        assert (x["estimate "], y["estimate "]) == pytest.approx(TARGET[:2], abs=0.3)
        assert panel("Doubt", "reason") == [{"no doubt": -1}]
        assert panel("Suspects", "node") == [{"no suspects": -1}]
        assert panel("Active faults", "kind") == [{"no faults": -1}]
        assert 0 < panel("Uncertainty", "tag")[0][None] < 0.5
        assert "accepted" in panel("Readings", "outcome")[0]
        assert ask(stack.page)[1]["tags"][0]["x"] == pytest.approx(TARGET[:2], abs=0.3)

        del working[1:]
        stack.wait_for('ALERTS{alertname="EstimateInDoubt", alertstate="firing"}')
        assert "too_few_sensors" in panel("Doubt", "reason")[0]
        working[:] = SENSORS
        until_none(lambda: stack.values('ALERTS{alertname="EstimateInDoubt"}'))

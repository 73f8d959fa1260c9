"""The metrics of real agents and a real monitor."""

import contextlib
import re
import subprocess
import sys
from http.client import HTTPConnection

import pytest
from prometheus_client.parser import text_string_to_metric_families

from phimesh.deploy.launch.private_broker import PrivateBroker, free_port
from phimesh.deploy.testbed.health import complaint
from tests.deploy.testbed.conftest import ROOT, eventually, listening, tool


@contextlib.contextmanager
def serving(*words):
    port = free_port()
    command = [sys.executable, "-m", "phimesh", *words, f"--metrics-port={port}"]
    with subprocess.Popen(command) as process:
        try:
            eventually(lambda: listening(port))
            yield port
        finally:
            process.terminate()


def scrape(port, *holding):
    def attempt():
        with contextlib.closing(HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
            connection.request("GET", "/metrics")
            text = connection.getresponse().read().decode()
        return text if all(part in text for part in holding) else None

    return eventually(attempt)


@pytest.fixture(scope="module")
def scrapes(tmp_path_factory):
    with PrivateBroker() as broker, contextlib.ExitStack() as stack:
        shared = "--set=rate_hz=20", f"--broker={broker.address}"
        five = [f"--id={k}" for k in range(1, 6)]
        agents = stack.enter_context(serving("node", "testbed", *five, *shared))
        monitor = stack.enter_context(serving("monitor", "testbed", "--web-port=0", *shared))
        live = stack.enter_context(serving("node", "live", "--id=door", *shared))
        one = "--processes=1", "--set=timing=clocked", *shared, "--out"
        zone = "--set=zones=[{name='room', polygon=[[0,0],[6,0],[6,5],[0,5]]}]"
        walk = stack.enter_context(
            serving("run", "walk", zone, *one, tmp_path_factory.mktemp("walk"))
        )
        limits = stack.enter_context(serving("run", "chargers", *one, tmp_path_factory.mktemp("c")))
        return {
            "walk": scrape(walk, "phimesh_network_zone", "phimesh_sd"),
            "limits": scrape(limits, "phimesh_network_violation"),
            "agents": scrape(agents, 'phimesh_regret{node="5"}'),
            "monitor": scrape(monitor, 'phimesh_node_error{node="5"}'),
            "live": scrape(live, "phimesh_readings_total"),
        }


def test_promtool_accepts_them(scrapes):
    for text in scrapes.values():
        subprocess.run([tool("promtool"), "check", "metrics"], input=text, text=True, check=True)


def test_the_reference_lists_exactly_these(scrapes):
    served = set(re.findall(r"# TYPE (phimesh_\w+)", "".join(scrapes.values())))
    page = (ROOT / "docs/metrics.md").read_text()
    assert set(re.findall(r"^\| `(phimesh_\w+)`", page, re.MULTILINE)) == served


def test_a_node_that_is_down_has_no_series_but_that_one(scrapes):
    samples = [s for f in text_string_to_metric_families(scrapes["monitor"]) for s in f.samples]
    of_six = [(s.name, s.value) for s in samples if s.labels.get("node") == "6"]
    assert of_six == [("phimesh_node_up", 0)]


def test_no_regret_is_shown_where_no_optimum_is_known(scrapes):
    assert "regret" not in scrapes["live"]


def test_the_health_check_follows_the_broker():
    with PrivateBroker() as broker:
        with serving("node", "testbed", "--id=1", f"--broker={broker.address}") as port:
            eventually(lambda: complaint(port) is None)
            broker.stop()
            assert "broker" in eventually(lambda: complaint(port))
        assert "do not answer" in complaint(port)

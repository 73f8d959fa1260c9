"""The app for Home Assistant OS, built from its folder, beside a mock Supervisor and Mosquitto."""

import contextlib
import json
import secrets
import subprocess
import urllib.request

import pytest

from phimesh.deploy.launch.private_broker import free_port
from phimesh.deploy.testbed.mosquitto import password_file
from phimesh.locate.service.app import INGRESS_PROXY
from tests.containers.shell import ROOT, run, succeeds
from tests.containers.supervisor import INGRESS
from tests.live import Spy, until
from tests.locate.rooms.phones import SEATS, carrying, events

SUBNET = "172.30.32.0/23"
PASSWORD = "the Supervisor's"
# The app must log in. The test's own client has a port that asks for nothing.
BROKER = """\
per_listener_settings true
listener 1883
password_file /mosquitto/config/passwords
listener 1884
allow_anonymous true
"""
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@pytest.fixture
def launch():
    """Starts containers on a network like the Supervisor's."""
    network = f"phimeshtest{secrets.token_hex(4)}"
    with contextlib.ExitStack() as stack:
        run("docker", "network", "create", f"--subnet={SUBNET}", network)
        stack.callback(run, "docker", "network", "rm", network)

        def start(alias, *words):
            place = f"--network={network}", f"--network-alias={alias}", "--dns=127.0.0.1"
            container = run("docker", "run", "--detach", "--init", *place, *words).strip()
            stack.callback(run, "docker", "rm", "--force", "--volumes", container)
            stack.callback(subprocess.run, ["docker", "logs", "--tail=30", container])
            return container

        yield start


@pytest.fixture
def image(images):
    tag = f"phimeshtest{secrets.token_hex(4)}-app"
    run("docker", "build", f"--build-arg=PYTHON_IMAGE={images['PYTHON']}", f"--tag={tag}", ROOT)
    yield tag
    run("docker", "rmi", "--no-prune", tag)


def test_the_app_finds_the_broker_tells_rooms_and_shows_its_page(images, image, launch, tmp_path):
    broker, data = tmp_path / "broker", tmp_path / "data"
    broker.mkdir(mode=0o755)
    data.mkdir()
    (broker / "mosquitto.conf").write_text(BROKER)
    (broker / "passwords").write_text(password_file({"addons": PASSWORD}))
    receivers = [{"name": room} for room in SEATS]
    (data / "options.json").write_text(json.dumps({"receivers": receivers, "follow": ["phone:*"]}))
    mqtt, web = free_port(), free_port()
    launch(
        "supervisor",
        *(f"--ip={INGRESS_PROXY}", f"--publish=127.0.0.1:{web}:80"),
        f"--volume={ROOT / 'tests/containers/supervisor.py'}:/supervisor.py:ro",
        *(images["PYTHON"], "python", "/supervisor.py", "token", PASSWORD),
    )
    mount = f"--volume={broker}:/mosquitto/config:ro"
    port = f"--publish=127.0.0.1:{mqtt}:1884"
    launch("core-mosquitto", "--user=1883", mount, port, images["MOSQUITTO"])
    app = launch("app", "--env=SUPERVISOR_TOKEN=token", f"--volume={data}:/data", image)

    def through_ingress(path):
        url = f"http://127.0.0.1:{web}{INGRESS}/{path}"
        return _DIRECT.open(urllib.request.Request(url, headers={"Host": "homeassistant:8123"}))

    spy = Spy(mqtt)
    with carrying(spy.publish, {"phone:kim": "Kitchen"}):
        until(lambda: events(spy) and any("3Akim_room" in topic for topic in list(spy.messages)))
        assert events(spy) == [("phone:kim", "enter", "Kitchen")]
        until(lambda: b"phone:kim" in through_ingress("api/state").read())
    spy.close()
    assert "frame-ancestors 'self'" in through_ingress("").headers["Content-Security-Policy"]
    directly = "import urllib.request as u; u.urlopen('http://127.0.0.1:8099/')"
    assert not succeeds("docker", "exec", app, "python", "-c", directly)
    run("docker", "stop", app)
    assert json.loads(run("docker", "inspect", app))[0]["State"]["ExitCode"] == 0
    assert "phone:kim" in (data / "state/state.json").read_text()

"""`phimesh compose --broker`: the service, on a broker that is no part of its project."""

import json
import shlex
import sys

import pytest

from phimesh.deploy.launch.private_broker import free_port
from tests.containers.shell import ROOT, run
from tests.containers.stack import Stack
from tests.live import Spy, blocks, until
from tests.locate.rooms.phones import carrying, events
from tests.pages import ask


class HomeStack(Stack):
    def troubles(self):
        try:
            return [] if self.values("sum(phimesh_node_up) == 4") else ["the nodes are not up"]
        except OSError as error:
            return [str(error)]


@pytest.fixture
def broker(images):
    """Its ports on the host: one on loopback, and one where `host.docker.internal` leads."""
    resolve = "python", "-c", "import socket; print(socket.gethostbyname('host'))"
    gateway = run(
        "docker", "run", "--rm", "--add-host=host:host-gateway", images["PYTHON"], *resolve
    )
    port = free_port()
    ports = (f"--publish={host}:{port}:1883" for host in ("127.0.0.1", gateway.strip()))
    mount = f"--volume={ROOT / 'broker'}:/mosquitto/config:ro"
    container = run(
        "docker", "run", "--detach", "--user=1883", mount, *ports, images["MOSQUITTO"]
    ).strip()
    yield port
    run("docker", "rm", "--force", "--volumes", container)


@pytest.mark.long
def test_the_service_follows_a_phone_reloads_and_keeps_its_state(images, broker, tmp_path):
    words = "compose", "home", f"--broker=mqtt://localhost:{broker}", "--home-assistant"
    run(sys.executable, "-m", "phimesh", *words, "--out", tmp_path / "out")
    with HomeStack(tmp_path / "out", images, tmp_path).running() as stack:
        spy = Spy(broker)
        with carrying(spy.publish, {"phone:kim": "Kitchen"}):
            stack.wait_for('phimesh_network_zone{tag="phone:kim", zone="Kitchen"}')
            assert ask(stack.page)[1]["tags"][0]["zone"] == "Kitchen"
            file = stack.folder / "scenario/scenario.toml"
            file.write_text(file.read_text().replace('name = "Kitchen"', 'name = "Galley"'))
            reload = blocks("service.md", "sh")[-1].removeprefix("docker compose exec")
            stack.compose("exec", "-T", *shlex.split(reload))
            until(lambda: ("phone:kim", "enter", "Galley") in events(spy))
        stack.wait_until_healthy(*stack.services)
        # It still restarts by itself, which it would not after `docker compose kill --signal HUP`.
        stack.inside("phimesh", "sh", "-c", "kill -TERM 1")
        until(lambda: stack.inspect("phimesh")["RestartCount"] == 1)
        until(lambda: stack.inspect("phimesh")["State"]["Status"] == "running")
        state = stack.inside("phimesh", "python", "-c", "print(open('/state/state.json').read())")
        assert "phone:kim" in json.loads(state)["nodes"]["Office"]["tags"]
        assert any(topic.startswith("homeassistant/") for topic in list(spy.messages))
        spy.close()

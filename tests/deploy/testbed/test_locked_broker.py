"""The generated passwords and access rules, in a real Mosquitto."""

import contextlib
import getpass
import queue
import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml
from paho.mqtt.client import CallbackAPIVersion, Client, MQTTv5

from phimesh.deploy.launch.private_broker import free_port
from phimesh.deploy.testbed.folder import configuration, write_testbed
from phimesh.engine.errors import InputError
from phimesh.engine.inputs.source import EXAMPLES
from phimesh.engine.scenario.model import RawScenario
from phimesh.engine.wire import topics
from phimesh.locate import topics as site_topics
from phimesh.locate.site import home_assistant
from tests.deploy.testbed.conftest import eventually, tool
from tests.live import Process, blocks, metric, until
from tests.pages import address, ask, down

NETWORK = "my #lab"
SENSORS = "sensor,x,y,topic\n%u,0,0,tele/one two\nb,1,0,#\nc,0,1,tele/c\n"
SHAPE = home_assistant.Shape(2, True, True)
RING = [[["%u", "b"], ["b", "c"], ["c", "%u"]]]


def scenario(folder, sensors, **more):
    (folder / "sensors.csv").write_text(sensors)
    keys = {"name": NETWORK, "problem.sensors": str(folder / "sensors.csv"), "network.graphs": RING}
    return RawScenario.read("live").having(keys | more).build()


class User:
    """Speaks MQTT 5, in which the broker says when it refuses a message."""

    def __init__(self, port, name, password):
        self._answers, self.heard = queue.Queue(), []
        self.client = client = Client(CallbackAPIVersion.VERSION2, protocol=MQTTv5)
        client.username_pw_set(name, password)
        client.on_connect = client.on_publish = lambda _c, _d, _x, code, _p: self._answers.put(code)
        client.on_subscribe = lambda _c, _d, _m, codes, _p: self._answers.put(codes[0])
        client.on_message = lambda _c, _d, message: self.heard.append(message.topic)
        client.connect("127.0.0.1", port)
        client.loop_start()
        self.admitted = self._allowed()

    def _allowed(self):
        return not self._answers.get(timeout=60).is_failure

    def may_publish(self, topic):
        self.client.publish(topic, b"1", qos=1)
        return self._allowed()

    def listen_to_everything(self):
        self.client.subscribe("#")
        assert self._allowed()


@contextlib.contextmanager
def running(out):
    """The broker's own command and configuration, with the container's paths moved to the host."""
    port, users, private = free_port(), [], Path(tempfile.mkdtemp(dir=out.parent))
    places = {
        "/given/broker/mosquitto.conf": private / "here.conf",
        "/given/broker": out / "broker",
        "/given": out / "secrets",
        "/run/secrets": private,
        "/mosquitto/config": private,
        "exec mosquitto": f"exec {tool('mosquitto')}",
        "listener 1883": f"user {getpass.getuser()}\nlistener {port} 127.0.0.1",
        "log_dest stdout": "log_dest stderr",  # which is not buffered
    }

    def here(text):
        return re.sub("|".join(map(re.escape, places)), lambda found: str(places[found[0]]), text)

    def connect(name, password_of=None):
        password = name and (out / "secrets" / (password_of or name)).read_text().strip()
        users.append(User(port, name, password))
        return users[-1]

    (private / "here.conf").write_text(here((out / "broker/mosquitto.conf").read_text()))
    service = yaml.safe_load((out / "docker-compose.yml").read_text())["services"]["broker"]
    with Process(map(here, service["command"]), private / "log") as broker:
        try:
            broker.says(" running")
            yield SimpleNamespace(log_in=connect, private=private, output=broker.output, port=port)
        finally:
            for user in users:
                user.client.disconnect()
            broker.terminate()


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    folder = tmp_path_factory.mktemp("locked")
    write_testbed(scenario(folder, SENSORS), folder / "out", locked=True, force=False)
    with running(folder / "out") as started:
        yield started


@pytest.fixture
def log_in(broker):
    return broker.log_in


def test_mosquitto_is_given_files_that_only_it_can_read(broker):
    """From 2.0.18 on, it warns of any others."""
    assert "Future versions will refuse" not in broker.output
    assert {(broker.private / n).stat().st_mode & 0o777 for n in ("passwords", "acl")} == {0o600}


def of(node, leaf="state"):
    return topics.of_node(NETWORK, node, leaf)


def test_only_a_users_own_password_admits_it(log_in):
    assert log_in("agent-b").admitted
    assert not log_in("agent-b", password_of="agent-c").admitted
    assert not log_in(None).admitted


@pytest.mark.parametrize(
    ("name", "allowed"),
    [
        ("agent-u", {of("%u", leaf) for leaf in ("state", "status", "estimate")}),
        ("agent-b", {of("b", leaf) for leaf in ("state", "status", "estimate")}),
        ("operator", {topics.control(NETWORK)}),
        ("sensors", {"tele/one two"}),
        ("monitor", set()),
        ("health", set()),
    ],
)
def test_each_user_publishes_only_its_own_topics(log_in, name, allowed):
    tried = [of(n, leaf) for n in ("%u", "b", "c") for leaf in ("state", "status", "estimate")]
    user = log_in(name)
    assert (
        set(filter(user.may_publish, [*tried, topics.control(NETWORK), "tele/one two"])) == allowed
    )


def test_a_node_hears_only_its_neighbours_its_sensor_and_the_operator(log_in):
    node = log_in("agent-u")
    node.listen_to_everything()
    for name, topic in [
        ("agent-b", of("b")),
        ("agent-b", of("b", "status")),
        ("agent-c", of("c")),
        ("agent-c", of("c", "estimate")),
        ("sensors", "tele/c"),
        ("sensors", "tele/one two"),
        ("operator", topics.control(NETWORK)),
    ]:
        assert log_in(name).may_publish(topic)
    eventually(lambda: topics.control(NETWORK) in node.heard)
    assert node.heard == [of("b", "status"), of("c"), "tele/one two", topics.control(NETWORK)]


def test_a_topic_cannot_add_a_line_to_the_rules(tmp_path):
    built = scenario(tmp_path, SENSORS.replace("tele/c", '"tele/c\ntopic more"'))
    with pytest.raises(InputError, match="control characters"):
        configuration(built, locked=True)


def test_a_node_speaks_to_home_assistant_of_its_own_tags_only(tmp_path):
    built = scenario(
        tmp_path, SENSORS, **{"problem.tags": ["cat", "a/b"], "problem.live.match": {"id": "{tag}"}}
    )
    write_testbed(built, tmp_path / "out", locked=True, force=False)

    def said_by(node):
        config = home_assistant.of_node(NETWORK, node, "a/b", SHAPE)
        steady = site_topics.of_tag(NETWORK, node, "steady", "a/b")
        return [*config, steady, site_topics.of_tag(NETWORK, node, "estimate", "a/b")]

    with running(tmp_path / "out") as broker:
        listener, node = broker.log_in("home-assistant"), broker.log_in("agent-b")
        listener.listen_to_everything()
        assert list(filter(node.may_publish, said_by("c") + said_by("b"))) == said_by("b")
        eventually(lambda: listener.heard == said_by("b")[:-1])


def test_any_node_may_speak_for_a_network_that_discovers_tags(tmp_path):
    keys = {"problem.discover": "*", "problem.live.match": {"id": "{tag}"}}
    write_testbed(scenario(tmp_path, SENSORS, **keys), tmp_path / "out", locked=True, force=False)
    said = [
        *home_assistant.of_site(NETWORK, "bc", "new", "new", SHAPE),
        site_topics.of_site(NETWORK, "where", "new"),
    ]
    with running(tmp_path / "out") as broker:
        listener, node, device = map(broker.log_in, ("home-assistant", "agent-b", "sensors"))
        listener.listen_to_everything()
        assert all(map(node.may_publish, said)) and not device.may_publish(said[-1])
        eventually(lambda: listener.heard == said)


@pytest.mark.slow
def test_a_node_that_is_admitted_as_the_docs_say_joins_and_is_followed(tmp_path, start):
    keys, out = {"network.rewire": True, "rate_hz": 10, "control": True}, tmp_path / "out"
    write_testbed(RawScenario.read("live").having(keys).build(), out, locked=True, force=False)
    (recipe,) = blocks("testbed.md", "bash")
    subprocess.run(["bash", "-ec", recipe], cwd=out, check=True)
    longer = Path(shutil.copy(EXAMPLES / "live-sensors.csv", tmp_path))
    longer.write_text(longer.read_text() + "e,3,2.5,2\n")

    with running(out) as broker:

        def launch(user, command, *words):
            login = f"--username={user}", f"--password-file={out / 'secrets' / user}"
            there = f"--broker=mqtt://127.0.0.1:{broker.port}"
            return start(command, out / "scenario", there, *login, *words)

        port = free_port()
        monitor = launch("monitor", "monitor", "--web-port=0", f"--metrics-port={port}")
        url = address(monitor)
        launch("agent-door", "node", "--id=door")
        launch(
            "agent-e",
            "node",
            "--id=e",
            f"--set=problem.sensors={longer}",
            '--set=network.nodes=["door", "e"]',
        )
        until(lambda: ask(url)[1]["nodes"].get("e", {}).get("links") == {"door": "ok"})
        until(lambda: ask(url)[1]["nodes"]["e"]["phi"])
        assert ask(url)[1]["map"]["sensors"]["e"] == [3, 2.5]
        assert len(down(url)) == 3
        assert metric(port, "phimesh_node_up", node="e") == 1
        assert metric(port, "phimesh_network_nodes") == 5
        assert broker.log_in("sensors").may_publish("tele/e/SENSOR")
        assert broker.log_in("sensors").may_publish("tele/door/SENSOR")
        assert not broker.log_in("agent-e").may_publish("phimesh/live/door/state")

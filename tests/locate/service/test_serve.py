"""`phimesh serve` as a real process on a real broker."""

import json
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
import yaml

from phimesh import cli
from phimesh.deploy.launch.private_broker import free_port
from tests.live import blocks, command, metric, table, until
from tests.locate.rooms.phones import carrying, events
from tests.pages import address, ask

KIM = "phone:kim"


def phimesh(*words):
    cli.phimesh([*map(str, words)], standalone_mode=False)


@pytest.fixture
def home(tmp_path, monkeypatch):
    (tmp_path / "home").mkdir()
    monkeypatch.chdir(tmp_path / "home")
    phimesh("init", "home")
    return Path("home.toml")


@pytest.mark.slow
def test_it_reloads_keeps_its_state_through_a_power_cut_and_records(
    home, start, private_broker, spy
):
    port = free_port()
    words = "serve", home, "--broker", private_broker.address, "--state=state", "--record=days"
    service = start(*words, "--home-assistant", "--web-port=0", f"--metrics-port={port}")
    url, good = address(service), home.read_text()
    with carrying(spy.publish, {KIM: "Kitchen"}):
        until(lambda: metric(port, "phimesh_network_zone", tag=KIM, zone="Kitchen") and events(spy))
        assert "another phimesh command is writing there" in command(*words, status=2)
        home.write_text(good.replace("[[5, 0], [9, 0]", "[[4, 0], [9, 0]"))
        service.send_signal(signal.SIGHUP)
        service.says("nothing changes: home.toml: zones.1: 'Kitchen' overlaps")
        home.write_text(f'name = "flat"\n{good}')
        service.send_signal(signal.SIGHUP)
        service.says("nothing changes: name: the topics have 'home'")
        home.write_text(good.replace('"Kitchen"', '"Galley"'))
        service.send_signal(signal.SIGHUP)
        until(lambda: len(events(spy)) == 3 and '"Galley"' in Path("state/state.json").read_text())
        until(lambda: [tag["zone"] for tag in ask(url)[1]["tags"]] == ["Galley"])
        until(lambda: metric(port, "phimesh_readings_total", outcome="accepted"))
        assert psutil.Process(service.pid).memory_info().rss < 120 * 2**20
    service.kill(), service.wait()
    said = spy.messages["phimesh/home/@site/where/phone%3Akim"]
    said.clear()
    service = start(*words)
    assert json.loads(until(lambda: said and said[-1]))["zone"] == "Galley"
    service.terminate(), service.ends()
    assert events(spy) == [
        (KIM, "enter", "Kitchen"),
        (KIM, "leave", "Kitchen"),
        (KIM, "enter", "Galley"),
    ]

    assert {path.name for path in Path().iterdir()} == {
        "home.toml",
        "home-sensors.csv",
        "state",
        "days",
    }
    phimesh("sim", home, f"--set=problem.readings={min(Path('days').iterdir())}", "--out=replay")
    last = table(Path("replay/estimates.csv"))[-1]
    assert (last["tag"], last["zone"]) == (KIM, "Galley")


@pytest.mark.slow
def test_run_speaks_to_home_assistant_and_its_folder_replays(home, start, private_broker, spy):
    keys = "--set=problem.tags=['a', 'b']", "--processes=1", "--out=out", "--home-assistant"
    running = start("run", home, "--broker", private_broker.address, *keys)
    with carrying(spy.publish, {KIM: "Office"}):
        until(lambda: events(spy) and any("3Akim_room" in topic for topic in list(spy.messages)))
        running.terminate(), running.ends()
    phimesh("sim", "out", "--out=replay", "--report")
    for folder in "out", "replay":
        zones = {row["tag"]: row["zone"] for row in table(Path(folder, "estimates.csv"))}
        assert zones == {"a": "", "b": "", KIM: "Office"}


def test_the_manuals_unit_is_valid(tmp_path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("systemd is not installed")
    unit = blocks("service.md", "ini")[0]
    words = re.search("ExecStart=(.*)", unit.replace("\\\n", ""))[1].split()
    known = {name for one in cli.phimesh.get_command(None, words[1]).params for name in one.opts}
    assert {word for word in words if word.startswith("--")} <= known
    (tmp_path / "phimesh.service").write_text(unit.replace(words[0], sys.executable))
    done = subprocess.run(
        ["systemd-analyze", "verify", tmp_path / "phimesh.service"], capture_output=True, text=True
    )
    assert (done.returncode, "phimesh.service" in done.stderr) == (0, False), done.stderr


@pytest.mark.parametrize(
    ("given", "used"),
    [("mqtts://nas", "mqtts://nas:8883"), ("localhost:1884", "mqtt://host.docker.internal:1884")],
)
def test_compose_uses_the_homes_broker_and_starts_none(home, given, used):
    phimesh("compose", home, "--out=out")
    phimesh("compose", home, "--out=out", "--force", "--broker", given, "--home-assistant")
    services = yaml.safe_load(Path("out/docker-compose.yml").read_text())["services"]
    assert (
        services.keys() == {"phimesh", "prometheus", "grafana"} and not Path("out/broker").exists()
    )
    assert services["phimesh"]["environment"]["PHIMESH_BROKER"] == used
    assert {"serve", "--home-assistant"} <= set(services["phimesh"]["command"])
    assert "control = false" in Path("out/scenario/scenario.toml").read_text()


def test_compose_writes_no_password(home):
    with pytest.raises(ValueError, match="PHIMESH_PASSWORD") as refusal:
        phimesh("compose", home, "--out=out", "--broker=mqtt://kim:secret@nas")
    assert "secret" not in str(refusal.value) and not Path("out").exists()


@pytest.mark.slow
def test_a_node_removes_the_device_of_a_tag_that_it_no_longer_has(start, private_broker, spy):
    spy.publish("phimesh/live/door/steady/red", "{}", qos=1, retain=True).wait_for_publish()
    start("node", "live", "--id=door", "--broker", private_broker.address, "--home-assistant")
    until(lambda: b"" in spy.messages["homeassistant/sensor/phimesh_live_-door_-red/x/config"])
    until(lambda: b"" in spy.messages["phimesh/live/door/steady/red"])

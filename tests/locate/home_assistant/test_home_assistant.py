"""The real Home Assistant, a real broker and `phimesh serve`: `make test-home-assistant`."""

import json
import os
import shlex
import signal
from pathlib import Path

import pytest

from phimesh.deploy.launch.private_broker import free_port
from tests.live import blocks, command, until
from tests.locate.rooms.phones import SEATS, STATIONS, carrying

pytestmark = pytest.mark.long
ROOM, TRACKER = "sensor.phone_kim_room", "device_tracker.phone_kim_presence"
LIGHTS = [room.lower().replace(" ", "_") for room in SEATS]
# Not paho's, which may log the end of the connection that tries out the broker.
OWN_LOG = "ERROR:homeassistant", "WARNING:homeassistant"
CONFIGURATION = """\
homeassistant:
  unit_system: us_customary
http:
  server_host: 127.0.0.1
  server_port: {port}
automation: !include automations.yaml
person:
  - {{name: Kim, id: kim, device_trackers: [device_tracker.phone_kim_presence]}}
"""


class HomeAssistant:
    def __init__(self, start, folder, broker):
        python = os.environ.get("PHIMESH_HOME_ASSISTANT_PYTHON") or pytest.skip(
            "Home Assistant is absent"
        )
        folder.mkdir()
        (folder / "configuration.yaml").write_text(CONFIGURATION.format(port=free_port()))
        (folder / "automations.yaml").write_text(blocks("guides/rooms.md", "yaml")[0])
        program = [python, Path(__file__).with_name("instance.py")]
        self._start = lambda: start(folder, broker.port, program=program)
        self.process = self._start()
        self.process.says("started")

    def restart(self):
        self.process.terminate()
        self.process.ends()
        self.process = self._start()
        self.process.says("started")

    @property
    def changes(self):
        return [
            json.loads(line) for line in self.process.output.split("\n")[:-1] if line[:1] == "{"
        ]

    def history(self, entity):
        return [change["state"] for change in self.changes if change["entity"] == entity]

    def shows(self, entity, state):
        until(lambda: self.history(entity)[-1:] == [state], f"{entity} to be {state}")

    def complaints(self):
        return [line for line in self.process.output.splitlines() if line.startswith(OWN_LOG)]


@pytest.fixture
def hass(start, tmp_path, private_broker, spy):
    for light in LIGHTS:
        keys = {"name": light, "unique_id": light, "command_topic": f"light/{light}"}
        spy.publish(f"homeassistant/light/{light}/config", json.dumps(keys), retain=True)
    return HomeAssistant(start, tmp_path / "hass", private_broker)


@pytest.fixture
def serve(start, tmp_path, private_broker, monkeypatch):
    """The guide's own commands."""
    monkeypatch.chdir(tmp_path)
    lines = "".join(blocks("guides/rooms.md", "sh")).replace("\\\n", "").splitlines()
    init, check, words, *_ = (shlex.split(line)[1:] for line in lines if line.startswith("phimesh"))
    command(*init)
    command(*check[:2])
    given = "--broker", private_broker.address, "--web-port=0"
    return lambda *more: start(*words, *given, *more)


def announce(spy, state):
    for station in STATIONS:
        spy.publish(f"espresense/rooms/{station}/status", state, retain=True)


def test_a_light_follows_a_phone_through_restarts_and_a_power_cut(hass, serve, spy, private_broker):
    service = serve()
    with carrying(spy.publish, {"phone:kim": "Kitchen"}, gap=1) as phones:
        for room, light in zip(SEATS, LIGHTS, strict=True):
            phones["phone:kim"] = room
            hass.shows(ROOM, room)
            for one in LIGHTS:
                hass.shows(f"light.{one}", "on" if one == light else "off")
        hass.shows(TRACKER, "home")
        hass.shows("zone.home", "1")
        assert hass.changes[-1]["devices"] == ["phone:kim"]
        assert hass.history("sensor.phone_kim_x") == []
        assert hass.complaints() == []

        # The Wi-Fi restarts.
        del phones["phone:kim"]
        announce(spy, "offline")
        hass.shows(TRACKER, "unavailable"), hass.shows(ROOM, "unavailable")
        announce(spy, "online")
        phones["phone:kim"] = "Office"
        hass.shows(TRACKER, "home"), hass.shows(ROOM, "Office")
        assert "not_home" not in hass.history(TRACKER)

        hass.restart()
        hass.shows(ROOM, "Office"), hass.shows(TRACKER, "home")
        since = len(hass.history(ROOM))
        service.terminate(), service.ends()
        hass.shows(TRACKER, "unavailable")
        service = serve()
        hass.shows(TRACKER, "home")
        assert hass.history(ROOM)[since:] == []

        # The power fails, so that nothing says goodbye.
        service.send_signal(signal.SIGSTOP)
        hass.restart()
        # By the time that this sensor is there, all that the broker retains has come.
        hass.shows(ROOM, "unavailable")
        late = {"name": "late", "state_topic": "late"}
        spy.publish("late", "there", retain=True)
        spy.publish("homeassistant/sensor/late/config", json.dumps(late), retain=True)
        hass.shows("sensor.late", "there")
        assert "Office" not in hass.history(ROOM) and "home" not in hass.history(TRACKER)
        service.kill(), service.wait()
        private_broker.stop(), private_broker.start()
        phones["phone:kim"], service = "Kitchen", serve()
        hass.shows(ROOM, "Kitchen"), hass.shows("light.kitchen", "on")

    hass.shows(ROOM, "away"), hass.shows(TRACKER, "not_home"), hass.shows("light.kitchen", "off")
    hass.shows("zone.home", "0")
    Path("rooms.toml").write_text(Path("rooms.toml").read_text().replace('"phone:*"', '"watch:*"'))
    service.send_signal(signal.SIGHUP)
    hass.shows(ROOM, None), hass.shows(TRACKER, None)
    assert [line for line in hass.complaints() if "phimesh" in line] == []


def test_a_plan_adds_a_position_in_metres(hass, start, spy, private_broker):
    start("serve", "home", "--broker", private_broker.address, "--home-assistant")
    with carrying(spy.publish, {"phone:kim": "Office"}, gap=1):
        hass.shows(ROOM, "Office")

        def positions():
            own = (change for change in hass.changes if change["entity"] == "sensor.phone_kim_x")
            return [change for change in own if change["state"] not in ("unavailable", "unknown")]

        until(lambda: any(5 < float(x["state"]) < 9 for x in positions()), "the position")
    assert positions()[-1]["attributes"]["unit_of_measurement"] == "m"
    assert hass.complaints() == []


def test_a_nodes_own_devices_expire_and_go_with_their_tag(hass, start, private_broker):
    def node(tags, *flags):
        keys = f"--set=problem.tags={tags}", "--set=problem.live.topic=x/{tag}/{node}"
        return start("node", "live", "--id=door", "--broker", private_broker.address, *keys, *flags)

    blue, red = (f"binary_sensor.live_door_{tag}_lost" for tag in ("blue", "red"))
    running = node('["blue", "red"]', "--home-assistant")
    hass.shows(blue, "on"), hass.shows(red, "on")
    running.terminate(), running.ends()
    running = node('["blue"]', "--home-assistant")
    hass.shows(red, None), hass.shows(blue, "on")
    running.terminate(), running.ends()
    hass.shows(blue, "unavailable")
    node('["blue"]')
    until(
        lambda: (
            hass.history(blue)[-2:] == ["on", "unavailable"] and hass.history(blue).count("on") > 2
        )
    )
    assert hass.complaints() == []

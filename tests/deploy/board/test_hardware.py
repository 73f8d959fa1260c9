"""Wi-Fi, the watchdog and old firmware, under MicroPython with mocks of a board's modules."""

import os
import subprocess

import pytest

from tests.deploy.board.folders import FAR, device, write_scenario

MACHINE = """
import sys
class WDT:
    fed = 0
    def __init__(self, timeout):
        assert timeout <= 8388
        print("watchdog")
    def feed(self):
        WDT.fed += 1
def reset():
    print("reset")
    sys.exit()
"""
# Like a Pico W: a join that finds no router is not tried again.
NETWORK = """
STA_IF = 0
class WLAN:
    router = False
    joined = False
    on = {on}
    def __init__(self, interface): pass
    def active(self, on=None):
        WLAN.on = WLAN.on or bool(on)
        return WLAN.on
    def isconnected(self): return WLAN.joined and WLAN.router
    def disconnect(self): WLAN.joined = False
    def connect(self, ssid, key): WLAN.joined = WLAN.router and (ssid, key) == ("home", "secret")
"""
# The real agent, with no broker, on a clock that leaps a tenth of a second at each look.
STORY = """
import machine, network, sys
from main import agent
def clock():
    agent.now += 100_000
    agent.awake = agent.now
    seconds = agent.now // 1_000_000
    network.WLAN.router = seconds >= {router_at}
    if seconds >= 200:
        print("joined" if network.WLAN.joined else "offline", machine.WDT.fed > 100)
        sys.exit()
    return agent.now
agent.clock = clock
agent.receive = lambda milliseconds: False
agent.run()
"""
OLD_FIRMWARE = """
from umqtt.simple import MQTTClient
connect = MQTTClient.connect
MQTTClient.connect = lambda self, clean_session=True: connect(self, clean_session)
from main import agent
agent.run()
"""


@pytest.mark.parametrize(
    ("has_login", "is_on", "router_at", "ending"),
    [
        (True, False, 50, "joined True"),
        (True, False, 999, "reset"),
        (False, True, 50, "reset"),  # boot.py joins, and has failed
        (False, False, 999, "offline True"),  # a board on Ethernet
    ],
)
def test_a_board_that_starts_before_its_router(
    tmp_path, micropython, umqtt, has_login, is_on, router_at, ending
):
    folder = device(write_scenario(tmp_path), tmp_path / "board")
    (folder / "machine.py").write_text(MACHINE)
    (folder / "network.py").write_text(NETWORK.format(on=is_on))
    (folder / "story.py").write_text(STORY.format(router_at=router_at))
    if has_login:
        (folder / "wifi.py").write_text('SSID = "home"\nPASSWORD = "secret"\n')
    done = subprocess.run(
        [micropython, "story.py"],
        cwd=folder,
        env=os.environ | umqtt,
        capture_output=True,
        text=True,
        timeout=60,
    )
    lines = done.stdout.splitlines()
    assert lines[-1] == ending and lines.count("watchdog") == 1, done.stdout + done.stderr


@pytest.mark.usefixtures("mosquitto_path")
def test_firmware_whose_connect_takes_no_timeout_runs(
    tmp_path, micropython, umqtt, start, private_broker
):
    folder = device(write_scenario(tmp_path), tmp_path / "board", broker=private_broker.address)
    (folder / "sensor.py").write_text(FAR)
    (folder / "old.py").write_text(OLD_FIRMWARE)
    start(folder / "old.py", program=[micropython], env=umqtt).says("is running")

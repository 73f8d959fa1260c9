"""Statuses under a service's name that are not its own nodes'."""

import json
import signal
from pathlib import Path

import pytest

from phimesh.deploy.strangers import Strangers
from tests.building import load_built
from tests.live import command, until


def hear(strangers, node, retained=False, now=0, **fields):
    payload = json.dumps({"v": 1, "state": "online", "lease": 5} | fields).encode()
    strangers.hear(f"phimesh/live/{node}/status", payload, retained, now)


@pytest.mark.parametrize(
    ("node", "keys", "warns"),
    [
        ("attic", {}, True),
        ("door", {"process": 8}, True),
        ("door", {"process": 7}, False),
        ("attic", {"retained": True}, False),
        ("attic", {"state": "offline"}, False),
    ],
)
def test_only_a_living_node_of_another_process_is_a_namesake(caplog, node, keys, warns):
    strangers = Strangers(load_built("live", {}), {7})
    hear(strangers, node, **keys)
    hear(strangers, node, **keys)
    assert caplog.text.count("also named 'live'") == warns


def test_a_node_that_may_join_is_none(caplog):
    built = load_built("live", {"network.rewire": True})
    hear(Strangers(built, {7}), "attic", scenario=built.fingerprint)
    assert not caplog.text


def test_a_strangers_status_lapses_unless_it_is_renewed():
    strangers = Strangers(load_built("live", {}), {7})
    hear(strangers, "door", retained=True, state="offline")
    hear(strangers, "renamed", retained=True, state="offline")
    hear(strangers, "unplugged", retained=True)
    hear(strangers, "alive", retained=True)
    assert strangers.lapsed(1) == ["phimesh/live/renamed/status"]
    hear(strangers, "alive", now=9)
    assert strangers.lapsed(11) == ["phimesh/live/renamed/status", "phimesh/live/unplugged/status"]


@pytest.mark.slow
def test_two_services_warn_of_each_other_and_a_renamed_sensor_leaves_nothing(
    tmp_path, start, private_broker, spy
):
    services = []
    for place in "house", "barn":
        (tmp_path / place).mkdir()
        command("init", "live", cwd=tmp_path / place)
        sensors = Path(tmp_path, place, "live-sensors.csv")
        sensors.write_text(f"sensor,x,y\n{place}-a,0,0\n{place}-b,5,0\n{place}-c,0,4\n")
        words = "--broker", private_broker.address, "--set=rate_hz=2"
        services.append(start("serve", tmp_path / place / "live.toml", *words))
    for service, other in zip(services, ("barn", "house"), strict=True):
        service.says(f"also named 'live', and has a node '{other}-")
    sensors.write_text(sensors.read_text().replace("barn-a", "barn-z"))
    services[1].send_signal(signal.SIGHUP)
    until(lambda: spy.messages["phimesh/live/barn-a/status"][-1] == b"")
    assert b"" not in spy.messages["phimesh/live/house-a/status"]

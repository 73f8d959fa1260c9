"""`phimesh teach` and `phimesh check --broker`, as real processes on a real broker."""

import asyncio
import json
import signal

import pytest

import phimesh
from phimesh.deploy.launch.private_broker import PrivateBroker
from phimesh.locate.live.unlisted import MAX_UNLISTED, Unlisted
from tests.building import load_built
from tests.live import Spy, command, until
from tests.locate.rooms.phones import carrying

KIM = "phone:kim"
WHERE = "phimesh/rooms/@site/where/phone%3Akim"


def zone(spy):
    said = list(spy.messages[WHERE])
    return json.loads(said[-1])["zone"] if said else None


@pytest.mark.slow
def test_a_lesson_outlives_a_kill_and_the_broker(tmp_path, start, private_broker, spy):
    serve = "serve", "rooms", "--control", "--state", tmp_path / "state"
    teach = "teach", "rooms", "--broker", private_broker.address, "--tag", KIM
    service = start(*serve, "--broker", private_broker.address)
    with carrying(spy.publish, {KIM: "Hall"}):
        until(lambda: zone(spy))
        interrupted = start(*teach, "--zone", "Cellar")
        interrupted.says("Walk about")
        interrupted.send_signal(signal.SIGINT)
        assert interrupted.wait() == 1
        assert "Learnt Hall" in command(*teach, "--zone", "Hall", "--seconds", 5)
        service.kill()
        service.wait()
    with PrivateBroker() as fresh:
        spy = Spy(fresh.port)
        start(*serve, "--broker", fresh.address)
        with carrying(spy.publish, {KIM: "Kitchen"}) as phones:
            until(lambda: zone(spy) == "Kitchen")
            phones[KIM] = "Hall"
            until(lambda: zone(spy) == "Hall")
            assert "x" not in json.loads(spy.messages[WHERE][-1])
            (line,) = command("teach", "rooms", "--broker", fresh.address, "--list").splitlines()
            assert line.endswith("5 s  Hall")
            rooms = phimesh.Scenario.load("rooms")
            assert asyncio.run(phimesh.unteach(rooms, fresh.address, lesson=line.split()[0]))
            until(lambda: zone(spy) != "Hall")
            asyncio.run(phimesh.teach(rooms, fresh.address, "Landing", KIM, seconds=3))
            until(lambda: zone(spy) == "Landing")
        spy.close()


@pytest.mark.slow
def test_it_says_why_nothing_can_be_taught(start, private_broker, spy):
    teach = "teach", "rooms", "--broker", private_broker.address, "--tag", KIM, "--zone", "Hall"
    assert "no network named 'rooms' is running" in command(*teach, status=1)
    start("serve", "rooms", "--broker", private_broker.address)
    until(lambda: spy.messages["phimesh/rooms/@site/speaker"])
    assert "pass --control" in command(*teach, status=1)


@pytest.mark.slow
def test_check_names_a_receiver_that_is_heard_and_not_listed(tmp_path, private_broker, spy):
    sensors = tmp_path / "s.csv"
    sensors.write_text("sensor,zone\nLiving Room,Lounge\nkitchen,Kitchen\nbedrom,Bedroom\n")
    with carrying(spy.publish, {KIM: "Hall"}, gap=0.2):
        words = "--set", f"problem.sensors={sensors}", "--broker", private_broker.address
        said = command("check", "rooms", *words, "--listen", 2)
    assert "are not in problem.sensors: bedroom, office." in said
    assert "published no reading in 2 s: bedrom." in said


def test_a_receiver_is_known_by_its_status_too_and_their_number_is_limited():
    unlisted = Unlisted(load_built("home"))
    assert unlisted.topics == ["espresense/devices/+/+", "espresense/rooms/+/status"]
    for room, status in ("living_room", "online"), ("attic", "online"), ("gone", "offline"):
        unlisted.hear(f"espresense/rooms/{room}/status", status.encode())
    unlisted.hear("espresense/devices/watch:x/office", b"{}")
    unlisted.hear("espresense/devices/watch:x/shed", b"{}")
    assert unlisted.names == ["attic", "shed"]
    for k in range(100):
        unlisted.hear(f"espresense/devices/watch:x/{k}", b"{}")
    assert len(unlisted.names) == MAX_UNLISTED


def test_a_receiver_may_be_named_in_the_payload():
    keys = {"problem.live.topic": "ble/{tag}", "problem.live.match": {"gateway": "{node}"}}
    unlisted = Unlisted(load_built("rooms", keys))
    for gateway in "kitchen", "attic":
        unlisted.hear("ble/phone:kim", json.dumps({"gateway": gateway, "rssi": -70}).encode())
    assert (unlisted.topics, unlisted.names) == (["ble/+"], ["attic"])

"""The page of a home, on a phone, against a real `phimesh serve`."""

import contextlib
import json
import random
import threading

import pytest
from playwright.sync_api import expect

from phimesh.deploy.launch.private_broker import free_port
from tests.live import metric, until
from tests.pages import PHONE, address, ask, chromium, visiting

SCENARIO = """
rate_hz = 5
method.name = "information"
problem.kind = "rssi"
problem.sensors = "sensors.csv"
problem.discover = "phone:*"
problem.live = { topic = "espresense/devices/{tag}/{node}", field = "rssi" }
"""
LEVELS = {"kitchen": -55, "hall": -75, "bedroom": -85, "garage": -90}
NEW_ROOM = "<b>Pantry</b>"


@contextlib.contextmanager
def phone_in_the_kitchen(spy, levels):
    stop = threading.Event()
    draw = random.Random(0)

    def publish():
        while not stop.wait(0.5):
            for receiver, level in levels.copy().items():
                reading = json.dumps({"rssi": level + draw.gauss(0, 2)})
                spy.publish(f"espresense/devices/phone:kim/{receiver}", reading)

    thread = threading.Thread(target=publish)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@pytest.mark.slow
def test_a_home_is_seen_taught_and_warned_of_on_a_phone(start, private_broker, spy, tmp_path):
    rooms = "sensor,zone\nkitchen,Kitchen\nhall,Hall\nbedroom,Bedroom\n"
    (tmp_path / "sensors.csv").write_text(rooms)
    (tmp_path / "flat.toml").write_text(SCENARIO)
    port = free_port()
    options = "--control", "--web-port=0", "--web-token=key", f"--metrics-port={port}"
    url = address(
        start("serve", tmp_path / "flat.toml", "--broker", private_broker.address, *options)
    )
    levels = dict(LEVELS)
    with (
        phone_in_the_kitchen(spy, levels),
        chromium() as browser,
        visiting(browser, f"{url}#token=key", has_touch=True, **PHONE) as page,
    ):
        expect(page.locator("#tags tbody tr")).to_contain_text(["phone:kimKitchen"])
        expect(page.locator("#health")).to_have_text("3 receivers, none down")
        expect(page.locator("#findings")).to_contain_text("not in the sensors file: garage.")
        expect(page.locator("#map")).to_be_hidden()
        expect(page.locator("#graph")).to_be_hidden()

        page.get_by_role("combobox", name="Room").select_option("Another room…")
        page.get_by_label("Its name").fill(NEW_ROOM)
        page.get_by_role("button", name="I am in this room").tap()
        expect(page.get_by_role("progressbar")).to_be_visible()
        page.get_by_role("button", name="Cancel").tap()
        expect(page.locator("#lesson-answer")).to_contain_text("is taken back")

        def hurried(route):
            route.continue_(post_data=json.dumps(route.request.post_data_json | {"seconds": 3}))

        page.route("**/api/lessons", hurried)
        page.get_by_role("button", name="I am in this room").tap()
        expect(page.locator("#lesson-answer")).to_have_text(f"{NEW_ROOM} is learnt.")
        expect(page.locator("#lessons li")).to_contain_text([f"{NEW_ROOM}: 1 lesson"])
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        page.get_by_role("button", name="Take back").tap()
        expect(page.locator("#lessons li")).to_have_count(0)

        del levels["hall"]
        spy.publish("espresense/rooms/hall/status", "offline", retain=True)
        expect(page.locator("#health")).to_have_text("1 of 3 receivers down")
        expect(page.locator("#receiver-rows li").first).to_contain_text("halldown")
        until(lambda: metric(port, "phimesh_sensor_up") == 2)

        page.get_by_role("button", name="Network details").tap()
        expect(page.locator("#graph .node")).to_have_count(3)

    key = {"Authorization": "Bearer key"}
    for lesson, words in (
        ({"tag": "phone:kim"}, "zone"),
        ({"tag": "phone:kim", "room": "Hall"}, "no key 'room'"),
        ({"tag": "phone:kim", "zone": "Hall", "seconds": "long"}, "seconds"),
    ):
        status, answer = ask(url, "POST", "/api/lessons", lesson, **key)
        assert status == 400 and words in answer["error"]
    assert ask(url, "DELETE", "/api/lessons", **key)[0] == 400
    assert ask(url, "POST", "/api/lessons", {"zone": "Hall"})[0] == 401

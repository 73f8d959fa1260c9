"""The map and the list of tags, in a real Chromium."""

import json
import re
from itertools import combinations, product

import pytest
from playwright.sync_api import expect

from tests.live import sets, until
from tests.locate.installations import Installation, loops
from tests.pages import PHONE, address, ask, chromium, visiting

MARKUP = "<script>f()</script><img src=x onerror=f()>"
ROOM = """
rate_hz = 20
timing = "clocked"
control = true
problem = { kind = "ranges", sensors = "sensors.csv", readings = "readings.csv", height = 1.0 }
constraint = { kind = "box", lower = [0, 0], upper = [6, 5] }
method = { name = "information" }
"""
PLAN = '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 6 5"><path d="M0 0H3V1H0Z"/></svg>'


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def run(start, tmp_path):
    out = "--out", tmp_path / "out", "--force"
    return lambda *words, port=0: start("run", *words, "--processes=1", *out, f"--web-port={port}")


def two_tags_in_a_room(folder, seconds=300):
    sensors = {MARKUP: (0, 0), "b": (6, 0), "c": (6, 5), "d": (0, 5)}
    tags = {"<b>cat</b>": lambda t: (1 + abs(t / 4 % 8 - 4), 1), "__proto__": lambda t: (4, 4)}
    rows = (
        f"{t / 4},{name},{tag},{abs(complex(*at(t / 4)) - complex(*place)):.3f}\n"
        for t in range(4 * seconds)
        for name, place in sensors.items()
        for tag, at in tags.items()
    )
    places = (f"{name},{x},{y},1\n" for name, (x, y) in sensors.items())
    (folder / "readings.csv").write_text("time,sensor,tag,value\n" + "".join(rows))
    (folder / "sensors.csv").write_text("sensor,x,y,z\n" + "".join(places))
    (folder / "room.toml").write_text(f"name = {json.dumps(MARKUP)}{ROOM}")
    (folder / "plan.svg").write_text(PLAN)
    return folder / "room.toml"


@pytest.mark.slow
def test_tags_move_on_a_phones_map_and_markup_stays_text(browser, run, tmp_path):
    url = address(run(two_tags_in_a_room(tmp_path), "--web-plan", tmp_path / "plan.svg"))
    with visiting(browser, url, **PHONE) as page:
        expect(page.locator("#health")).to_have_text("4 of 4 nodes up")
        expect(page.locator("#map .tag")).to_have_count(2)
        expect(page.locator("#map .sensor")).to_have_count(4)
        expect(page.locator("#map image")).to_be_visible()
        cat = page.locator("#map .tag", has_text="<b>cat</b>")
        expect(cat).not_to_have_attribute("style", cat.get_attribute("style"))
        expect(page.locator("#tags")).to_contain_text("<b>cat</b>")

        for name in (MARKUP, "b", "c"):
            page.locator("#rows").get_by_role("button", name=f"Crash node {name}").click()
        expect(page.locator("#faults")).to_contain_text(MARKUP)
        expect(page.locator("#findings")).to_contain_text("do not fix a position")
        expect(page.locator("h1")).to_have_text(MARKUP)
        assert page.locator("body script, main img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 360


@pytest.mark.slow
def test_a_misplaced_sensor_is_explained_and_the_map_follows_it(browser, run, tmp_path):
    hurried = Installation(path=lambda t: loops(3 * t), hz=10, mistyped={"c": (1.5, -1.5)})
    hurried.write(tmp_path)
    (tmp_path / "room.toml").write_text(ROOM.replace("[6, 5]", "[9, 6]"))
    url = address(run(tmp_path / "room.toml"))
    with visiting(browser, url, **PHONE) as page:
        words = "Look at sensor c: it is about 2."
        expect(page.locator("#findings")).to_contain_text(words, timeout=30_000)
        expect(page.locator("#sensor-rows tr").first).to_contain_text("csuspect")
        assert ask(url)[1]["map"]["sensors"]["c"] == pytest.approx([9, 6], abs=0.5)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360


FLOORS = """
name = "home"
rate_hz = 5
constraint = { kind = "box", lower = 0, upper = [9, 8, 5.4] }
method = { name = "information" }
problem.kind = "rssi"
problem.sensors = "sensors.csv"
problem.discover = "*"
problem.live = { topic = "{tag}/{node}" }
[[zones]]
name = "<i>Hall</i>"
polygon = [[0, 0], [5, 0], [5, 8], [0, 8]]
heights = [0, 2.7]
floor = "<u>down"
[[zones]]
name = "Kitchen"
polygon = [[5, 0], [9, 0], [9, 8], [5, 8]]
heights = [0, 2.7]
floor = "<u>down"
[[zones]]
name = "Loft"
polygon = [[0, 0], [9, 0], [9, 8], [0, 8]]
heights = [2.7, 5.4]
floor = "up"
"""
LABELS = """() => [...document.querySelectorAll("#map .label")].filter((label) => label.textContent)
  .map((label) => [label.textContent, label.getBoundingClientRect().toJSON()])"""


@pytest.mark.slow
def test_zones_floors_and_who_is_where_at_a_phones_width(
    browser, start, private_broker, spy, tmp_path
):
    (tmp_path / "sensors.csv").write_text("sensor,x,y,z\nhall,2.5,4,1\nkitchen,7,4,1\nloft,4,4,4\n")
    (tmp_path / "home.toml").write_text(FLOORS)
    url = address(
        start("serve", tmp_path / "home.toml", "--broker", private_broker.address, "--web-port=0")
    )
    nearest = {"<img src=x>": "hall", "kim": "hall", "a rather long name": "hall", "cat": "loft"}

    def everyone_is_listed():
        for (tag, near), node in product(nearest.items(), ("hall", "kitchen", "loft")):
            spy.publish(f"{tag}/{node}", "-55" if node == near else "-85")
        return sum(bool(tag["zone"]) for tag in ask(url)[1]["tags"]) == len(nearest)

    until(everyone_is_listed)
    with visiting(browser, url, **PHONE) as page:
        rows = page.locator("#tags tbody tr")
        expect(rows.filter(has_text="<img src=x>")).to_contain_text(
            re.compile(r"<i>Hall</i>, <u>down.*\d:\d\d")
        )
        expect(page.locator("#map .zone")).to_have_count(2)
        expect(page.locator("#map .tag")).to_have_count(3)
        page.emulate_media(reduced_motion="reduce")  # labels cross as they glide
        labels = dict(page.evaluate(LABELS))
        assert {text.removesuffix(" ?") for text in labels} >= {
            "<i>Hall</i>",
            "Kitchen",
            *nearest,
        } - {"cat"}
        for a, b in combinations(labels.values(), 2):
            across = min(a["right"], b["right"]) - max(a["left"], b["left"])
            assert min(across, min(a["bottom"], b["bottom"]) - max(a["top"], b["top"])) <= 0
        page.get_by_role("button", name="up · 1").click()
        expect(page.locator("#map .zone")).to_have_text(["Loft"])
        expect(page.locator("#map .tag")).to_have_text(["cat"])
        expect(page.locator("#map .sensor")).to_have_count(1)
        assert page.locator("main img, main i, main u").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["viewport"]["width"]


@pytest.mark.slow
def test_a_button_silences_a_sensor_and_the_headline_says_so(browser, run, tmp_path):
    url = address(run(two_tags_in_a_room(tmp_path), *sets(rate_hz=5)))
    until(lambda: ask(url)[1]["time"] > 15)  # its habits are learnt by then
    with visiting(browser, url) as page:
        page.get_by_role("button", name="Silence sensor d").click()
        expect(page.locator("#health")).to_have_text("1 of 4 sensors down")
        expect(page.locator("#findings")).to_contain_text("Sensor d is down: it has gone silent")
        page.get_by_role("button", name="Clear faults").click()
        expect(page.locator("#health")).to_have_text("4 of 4 nodes up")


@pytest.mark.slow
def test_a_floor_plan_gives_a_map_to_a_problem_with_no_sensors(browser, run, tmp_path):
    (tmp_path / "plan.svg").write_text(PLAN)
    keys = sets(timing="clocked", rate_hz=10)
    url = address(run("custom", *keys, "--web-plan", tmp_path / "plan.svg"))
    with visiting(browser, url) as page:
        expect(page.locator("#map image")).to_be_visible()
        expect(page.locator("#map .tag")).to_have_count(1)

"""Fifty tags on the page. The browser is given the state, so that no tracker has to keep up."""

import re

import pytest
from playwright.sync_api import expect

from tests.live import sets, until
from tests.pages import PHONE, address, ask, chromium, visiting

TAGS = [f"tag{k}" for k in range(50)]
LOOKS = """() => [...document.querySelectorAll("#map .tag")]
  .map((tag) => getComputedStyle(tag).color + tag.querySelector(".estimate").getAttribute("d"))"""


def crowd(doubt=(), names=TAGS):
    trust = {"sd": [0.1, 0.1], "lost": False, "away": False, "doubt": doubt, "discovered": True}
    places = {name: [0.3 + 0.6 * (k % 10), 0.5 + k // 10] for k, name in enumerate(TAGS)}
    return [{"name": name, "x": places[name], "truth": [None, None], **trust} for name in names]


@pytest.mark.slow
def test_fifty_tags_can_be_told_apart_and_each_warning_comes_once(start, tmp_path):
    keys = sets(timing="clocked", rate_hz=5, control="true")
    url = address(
        start("run", "walk", *keys, "--processes=1", "--out", tmp_path / "out", "--web-port=0")
    )
    state = until(lambda: (state := ask(url, route="/api/state?since=0")[1])["sensors"] and state)
    state |= {"tags": crowd(["poor_fit"]), "round": 9}
    for node in state["nodes"].values():
        node["up"] = True
    with chromium() as browser, visiting(browser, url, **PHONE) as page:
        page.route("**/api/state*", lambda route: route.fulfill(json=state))
        warnings = page.locator("#findings li")
        expect(warnings).to_have_text([re.compile("All 50 tags: the readings disagree")])
        looks = page.evaluate(LOOKS)
        assert len(set(looks)) == 30
        state["tags"] = crowd(names=TAGS[1:])
        expect(warnings).to_have_count(0)
        assert page.evaluate(LOOKS) == looks[1:]

        page.get_by_role("searchbox", name="Find a tag").fill("g37")
        page.get_by_role("button", name="tag37").click()
        expect(page.locator("#map .tag:not(.faded)")).to_have_text(["tag37"])
        assert page.evaluate("document.documentElement.scrollWidth") <= 360

        nodes = list(state["nodes"])
        state |= {"time": 60, "suspects": []}
        for k, sensor in enumerate(state["sensors"].values()):
            sensor["age"] = 0.1 if k else None
        expect(page.locator("#health")).to_have_text("1 sensor not heard yet")
        state |= {"tags": crowd(["behind", "too_few_sensors"]), "behind": nodes, "suspects": nodes}
        expect(warnings).to_have_text([re.compile("The nodes cannot keep up.*Lower rate_hz")])
        expect(page.locator("#health")).to_have_text("Cannot keep up")

"""The live page in a real Chromium, against a real `phimesh run`."""

import signal

import pytest
from playwright.sync_api import expect

from phimesh.deploy.launch.private_broker import free_port
from tests.live import sets, until
from tests.pages import address, ask, chromium, visiting


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def run(start, tmp_path):
    out = "--out", tmp_path / "out", "--force"
    return lambda *words, port=0: start("run", *words, "--processes=1", *out, f"--web-port={port}")


@pytest.mark.slow
def test_a_click_crashes_a_node_and_clearing_brings_it_back(browser, run):
    url = address(run("testbed", *sets(rate_hz=20)))
    with visiting(browser, url) as page:
        health, node = page.locator("#health"), page.get_by_role("checkbox", name="Node 3")
        expect(health).to_have_text("6 of 6 nodes up")
        estimate = page.locator("#decisions b").first
        expect(estimate).not_to_have_text(estimate.inner_text())

        page.get_by_role("button", name="Crash node 3").click()
        expect(node).to_contain_text("down")
        expect(health).to_have_text("5 of 6 nodes up")
        expect(page.locator("#faults")).to_contain_text("crash")
        expect(page.locator("#charts .shade rect").first).to_be_visible()
        expect(page.locator("#graph .link.down")).to_have_count(4)

        page.get_by_role("button", name="Clear faults").click()
        expect(health).to_have_text("6 of 6 nodes up")
        expect(node).to_contain_text("φ")
        expect(page.locator("#faults")).to_be_empty()

        node.click()
        page.get_by_role("button", name="Partition").click()
        expect(page.locator("#graph .link.silent")).to_have_count(4)
        page.get_by_role("button", name="End").click()
        page.get_by_role("button", name="Lose messages").click()
        expect(page.locator("#graph .link.faulty")).to_have_count(14)


@pytest.mark.slow
def test_the_page_says_when_the_server_is_lost_and_follows_the_next_run(browser, run):
    port = free_port()
    first = run("testbed", *sets(rate_hz=20), port=port)
    with visiting(browser, address(first), allowed_errors="net::ERR_") as page:
        expect(page.locator("#health")).to_have_text("6 of 6 nodes up")
        first.send_signal(signal.SIGINT)
        expect(page.get_by_role("alert")).to_contain_text("Lost the connection")
        expect(page.get_by_role("button", name="Partition")).to_be_disabled()
        first.ends()
        run("walk", *sets(rate_hz=20, timing="clocked"), port=port)
        expect(page.locator("#health")).to_have_text("4 of 4 nodes up")
        expect(page.get_by_role("alert")).to_be_hidden()
        expect(page.locator("#map .truth")).to_be_visible()
        expect(page.locator("#no-orders")).to_be_visible()


@pytest.mark.slow
def test_beyond_loopback_the_printed_address_carries_the_token(browser, run):
    port = free_port()
    beyond = "--web-host=0.0.0.0", f"--web-url=http://127.0.0.1:{port}/"
    url = address(run("testbed", *sets(rate_hz=20), *beyond, port=port))
    assert ask(url, "DELETE", "/api/faults")[0] == 401
    with visiting(browser, url) as page:
        page.get_by_role("button", name="Pause node 2").click()
        expect(page.locator("#health")).to_have_text("5 of 6 nodes up")
        assert "token" not in page.url


@pytest.mark.long
def test_one_of_500_nodes_can_be_found_and_crashed(browser, run):
    keys = sets(network__nodes=500, timing="clocked", rate_hz=1, rounds=600, control="true")
    url = address(run("custom", *keys))
    until(lambda: ask(url)[1]["round"])
    with visiting(browser, url) as page:
        expect(page.locator("#health")).to_have_text("500 of 500 nodes up")
        expect(page.locator("#graph .node")).to_have_count(500)
        page.get_by_role("searchbox").fill("437")
        page.get_by_role("button", name="Crash node 437").click()
        expect(page.locator("#health")).to_have_text("499 of 500 nodes up")
        assert page.locator("*").count() < 4000


@pytest.mark.slow
def test_nodes_that_walk_move_on_the_page(browser, run):
    walking = '{nodes=6, topology="radio", range=0.6, positions="waypoints", speed=0.2}'
    url = address(run("custom", *sets(timing="clocked", rate_hz=10, network=walking)))
    with visiting(browser, url) as page:
        expect(page.locator("#health")).to_have_text("6 of 6 nodes up")
        node = page.get_by_role("checkbox", name="Node 3")
        for _ in range(3):
            expect(node).not_to_have_attribute("transform", node.get_attribute("transform"))

"""The repository's own Dockerfile and compose file. Each test leaves the stack settled."""

import math
import signal
import time

import pytest
from playwright.sync_api import expect

from tests.boards import BOARDS, OF_A_PLANT, SENSING, queries
from tests.containers.shell import ROOT, run, succeeds, until_none
from tests.containers.stack import ON_TARGET, Stack, fetch
from tests.live import command, last_round, summary, until, written
from tests.pages import ask, chromium, visiting

MAX_RESIDENT_BYTES = 64 * 2**20
KILL_THE_AGENT = """
import os, pathlib
for status in pathlib.Path("/proc").glob("[0-9]*/status"):
    if status.read_text().startswith("Name:\\tphimesh\\n"):
        os.kill(int(status.parent.name), 9)
"""


@pytest.fixture(scope="module")
def whole_stack(images, tmp_path_factory):
    with Stack(ROOT, images, tmp_path_factory.mktemp("stack")).running() as stack:
        yield stack


@pytest.fixture
def stack(whole_stack):
    if whole_stack.values("sum(phimesh_active_faults) > 0"):  # left by a test that failed
        whole_stack.fault("clear")
    whole_stack.wait_until_settled()
    return whole_stack


def test_nothing_runs_as_root_or_listens_beyond_loopback(stack):
    for service in stack.services:
        details = stack.inspect(service)
        assert details["Config"]["User"].partition(":")[0] not in ("", "0", "root")
        bindings = details["HostConfig"]["PortBindings"] or {}
        assert all(b["HostIp"] == "127.0.0.1" for port in bindings.values() for b in port)


def test_weight_held_up_in_slow_links_raises_an_alert(stack):
    """First of the faults: the others leave spare weight behind, which would shorten it."""
    stack.inside("monitor", "phimesh", "fault", "delay", "--rounds=25")
    stack.wait_for_alert("PhiDraining")
    stack.fault("clear")
    stack.wait_until_settled()


def test_a_killed_agent_raises_an_alert_and_rejoins_when_started(stack):
    run("docker", "kill", stack.container("agent-3"))
    stack.wait_for_alert("NodeDown", "3")
    stack.wait_for(f"count(phimesh_node_error < {ON_TARGET}) == 5")
    assert "3" not in stack.values("phimesh_node_regret")
    before = stack.values("phimesh_round")["1"]
    stack.compose("start", "agent-3")
    stack.wait_until_settled()
    assert stack.values("phimesh_round")["3"] > before


def test_the_live_page_crashes_a_node_with_no_set_up_and_links_to_grafana(stack):
    with chromium() as browser, visiting(browser, stack.page) as page:
        page.get_by_role("button", name="Crash node 2").click()
        expect(page.locator("#health")).to_have_text("5 of 6 nodes up")
        stack.wait_for('phimesh_node_up{node="2"} == 0')
        page.get_by_role("button", name="Clear faults").click()
        expect(page.locator("#health")).to_have_text("6 of 6 nodes up")
        grafana = f"http://localhost:{stack.ports['GRAFANA']}"
        expect(page.get_by_role("link", name="Grafana")).to_have_attribute("href", grafana)
    assert stack.ask("label/url/values") == [stack.page]
    assert ask(stack.page, "DELETE", "/api/faults", Origin=grafana)[0] == 403
    assert ask(stack.page, Host="elsewhere.example")[0] == 421
    stack.wait_until_settled()


def test_docker_restarts_an_agent_whose_process_dies(stack):
    before = stack.values("process_start_time_seconds")["2"]
    # The container ends under this command, so its status says nothing.
    succeeds("docker", "exec", stack.container("agent-2"), "python", "-c", KILL_THE_AGENT)
    stack.wait_for(f'process_start_time_seconds{{node="2"}} > {before + 1}')
    stack.wait_until_settled()


@pytest.mark.long
def test_a_paused_container_raises_an_alert_and_catches_up(stack):
    # On a busy machine the kernel sometimes fails to freeze a container at the first attempt.
    until_none(lambda: not succeeds("docker", "pause", stack.container("agent-4")))
    try:
        stack.wait_for_alert("NodeDown", "4")
    finally:
        run("docker", "unpause", stack.container("agent-4"))
    stack.wait_until_settled()


@pytest.mark.long
def test_an_agent_cut_off_the_network_raises_an_alert_and_comes_back(stack):
    place = f"{stack.project}_default", stack.container("agent-5")
    run("docker", "network", "disconnect", *place)
    try:
        stack.wait_for_alert("NodeDown", "5")
    finally:
        run("docker", "network", "connect", "--alias=agent-5", *place)
    stack.wait_until_settled()


@pytest.mark.long
def test_a_monitor_records_what_compose_kills_and_pauses_and_sim_replays_it(stack, start, tmp_path):
    out, broker = tmp_path / "seen", f"--broker=mqtt://127.0.0.1:{stack.ports['BROKER']}"
    monitor = start("monitor", "testbed", broker, "--out", out, "--report")
    until(lambda: last_round(out) > 0)
    outages = [
        ("kill", "start", "agent-3"),
        ("pause", "unpause", "agent-4"),
        ("kill", "start", "broker"),
    ]
    for count, (harm, cure, service) in enumerate(outages, 1):
        stack.compose(harm, service)
        try:
            until(lambda count=count: len(written(out)) >= count)
        finally:
            stack.compose(cure, service)
        until(lambda: all("stop" in fault for fault in written(out)))
        stack.wait_until_settled()
    monitor.send_signal(signal.SIGINT)
    monitor.ends()
    seen = summary(out)["faults"]
    assert [f["description"] for f in seen] == ["crash nodes=[3]", "freeze nodes=[4]", "broker"]
    assert all(fault["recovery_seconds"] is not None for fault in seen)
    assert "crash nodes=[3]" in (out / "report.html").read_text()
    command("sim", out, "--out", tmp_path / "again")
    replayed = summary(tmp_path / "again")["faults"]
    assert [(f["start"], f["stop"]) for f in replayed] == [(f["start"], f["stop"]) for f in seen]


def test_the_agents_outlive_the_broker(stack):
    before = stack.values("process_start_time_seconds"), stack.values("phimesh_reconnects_total")
    run("docker", "stop", stack.container("broker"))
    try:
        stack.wait_for('count(ALERTS{alertname="NodeDown", alertstate="firing"}) == 6')
        check = stack.inspect("agent-1")["Config"]["Healthcheck"]["Test"][1:]
        assert not succeeds("docker", "exec", stack.container("agent-1"), *check)
    finally:
        run("docker", "start", stack.container("broker"))
    stack.wait_until_settled()
    assert stack.values("process_start_time_seconds") == pytest.approx(before[0], abs=2, rel=0)
    assert all(n > before[1][node] for node, n in stack.values("phimesh_reconnects_total").items())


def test_a_frozen_node_and_a_partition_raise_their_alerts(stack):
    stack.fault("pause", "--nodes=3")
    stack.fault("partition", "--groups=1,2/3,4,5,6")
    stack.wait_for_alert("RoundsStalled", "3")
    stack.wait_for_alert("ConsensusLost")
    stack.fault("clear")
    stack.wait_until_settled()


def test_the_agents_go_on_without_the_monitor(stack):
    run("docker", "stop", stack.container("monitor"))
    try:
        stack.wait_for_alert("MonitorDown")
        stack.wait_for("count(increase(phimesh_rounds_total[4s]) > 0) == 6")
    finally:
        run("docker", "start", stack.container("monitor"))
    stack.wait_until_settled()


def test_every_query_of_every_panel_returns_data(stack):
    asked = queries(lambda panel: panel.get("title") not in SENSING | OF_A_PLANT)
    assert len(asked) > 40

    def has_data(query):
        # The dashboards' own range, which reaches back to an earlier test's alert.
        now = time.time()
        found = stack.ask("query_range", query=query, start=now - 120, end=now, step=1)
        return any(math.isfinite(float(v)) for s in found["result"] for _, v in s["values"])

    stack.fault("garbage", "--probability=0.2")
    stack.fault("loss", "--probability=0.2")
    if not has_data('ALERTS{alertstate="firing"}'):
        stack.fault("pause", "--nodes=6")
    try:
        until_none(lambda: [query for query in asked if not has_data(query)])
        stack.wait_for('rate(phimesh_messages_total{outcome="lost"}[4s]) > 0')
    finally:
        stack.fault("clear")


def test_every_target_is_up_and_every_container_healthy(stack):
    until_none(lambda: [t for t in stack.ask("targets")["activeTargets"] if t["health"] != "up"])
    assert len(stack.ask("targets")["activeTargets"]) == 7
    stack.wait_until_healthy(*stack.services)


def test_the_selectors_have_values(stack):
    for variable in (v for board in BOARDS for v in board["templating"]["list"] if v.get("multi")):
        metric, label = variable["query"].removeprefix("label_values(")[:-1].split(", ")
        assert len(stack.ask(f"label/{label}/values", **{"match[]": metric})) > 1


def test_an_agent_never_took_more_than_64_mib(stack, record_property):
    peaks = stack.values('max_over_time(process_resident_memory_bytes{job="agents"}[1h])')
    record_property("resident_mib", max(peaks.values()) / 2**20)
    assert len(peaks) == 6
    assert max(peaks.values()) <= MAX_RESIDENT_BYTES


def test_grafana_opens_on_the_home_dashboard_with_data(stack, images):
    if not succeeds("docker", "image", "inspect", images["GRAFANA"]):
        pytest.skip(f"there is no stand-in for Grafana: run `docker pull {images['GRAFANA']}`")
    stack.compose("up", "--detach", "--no-deps", "grafana")
    stack.wait_until_healthy("grafana")
    api = f"http://127.0.0.1:{stack.ports['GRAFANA']}/api"
    assert fetch(f"{api}/dashboards/home")["dashboard"]["title"] == "phimesh"
    uids = {board["uid"] for board in BOARDS}
    until_none(lambda: uids - {found["uid"] for found in fetch(f"{api}/search")})
    proxy = f"{api}/datasources/proxy/uid/phimesh-prometheus/api/v1"
    assert len(fetch(f"{proxy}/query?query=phimesh_phi")["data"]["result"]) == 6


def test_sigterm_ends_an_agent_cleanly(stack, record_property):
    """Status 0 shows that Docker did not have to kill it."""
    container, started = stack.container("agent-1"), time.monotonic()
    run("docker", "stop", container)
    record_property("stop_seconds", time.monotonic() - started)
    assert stack.inspect("agent-1")["State"]["ExitCode"] == 0
    run("docker", "start", container)

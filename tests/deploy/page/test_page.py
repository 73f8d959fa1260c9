"""The live page's routes, and what they refuse."""

import contextlib
import socket
import subprocess
import sys
from urllib.parse import urlsplit

import psutil
import pytest
from aiohttp import web
from aiohttp.test_utils import make_mocked_request

from phimesh.deploy.page.guard import Guard
from phimesh.deploy.page.settings import FloorPlan, PageSettings
from phimesh.engine.errors import InputError
from tests.live import PHIMESH, Process, command, sets, until
from tests.pages import address, ask, down

TOKEN = "let-me-in"
KEY = {"Authorization": f"Bearer {TOKEN}"}
CRASH = {"kind": "crash", "nodes": ["3"]}


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    words = "run", "testbed", *sets(rate_hz=10), "--processes=1", "--out", folder / "out"
    page = "--web-port=0", f"--web-token={TOKEN}", "--web-url=https://lab.example/phimesh/"
    with Process([*PHIMESH, *words, *page], folder / "log") as process:
        try:
            address(process)
            yield process
        finally:
            process.terminate()
        process.ends()
    assert TOKEN not in process.output


@pytest.fixture(scope="module")
def url(running):
    sockets = psutil.Process(running.pid).net_connections()
    (listening,) = [s.laddr for s in sockets if s.status == psutil.CONN_LISTEN]
    assert listening.ip == "127.0.0.1"
    url = f"http://127.0.0.1:{listening.port}"
    until(lambda: not down(url))
    return url


def test_an_order_is_obeyed_and_cleared(url):
    status, answer = ask(url, "POST", "/api/faults", CRASH, Origin=url, **KEY)
    assert (status, answer["taken"]) == (200, ["3"])
    until(lambda: down(url) == {"3"})
    assert ask(url, "DELETE", "/api/faults/loss", **KEY)[1]["taken"] == []
    assert ask(url, "DELETE", f"/api/faults/{answer['id']}", **KEY)[1]["taken"] == ["3"]
    until(lambda: not down(url))


@pytest.mark.parametrize("method", ["POST", "DELETE"])
@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({**KEY, "Origin": "http://elsewhere.example"}, 403),
        ({**KEY, "Origin": "http://127.0.0.1:1"}, 403),
        ({**KEY, "Origin": "null"}, 403),
        ({**KEY, "Origin": "http://elsewhere.example", "Host": "elsewhere.example"}, 421),
        ({}, 401),
        ({"Authorization": f"Bearer {TOKEN}é"}, 401),
        ({"Authorization": f"Basic {TOKEN}"}, 401),
    ],
)
def test_a_strangers_order_is_refused(url, method, headers, status):
    assert ask(url, method, "/api/faults", CRASH, **headers)[0] == status


@pytest.mark.parametrize(
    ("host", "status"),
    [
        *((host, 200) for host in ("localhost:1", "LOCALHOST", "[::1]:80", "lab.example")),
        *((host, 421) for host in ("elsewhere.example", "localhost.example", "192.0.2.1", "")),
        *((host, 421) for host in ("a@localhost", "localhost/x", "[")),
    ],
)
def test_only_the_servers_own_names_are_answered(url, host, status):
    assert ask(url, Host=host)[0] == status


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        (b"", 400, "JSON object"),
        (b"\xff{", 400, "JSON object"),
        (b"[" * 50_000, 400, "JSON object"),
        (b'{"kind": "crash", "nodes": ["\\ud800"]}', 400, "JSON object"),
        (b'{"kind": "loss", "probability": NaN}', 400, "probability"),
        ([CRASH], 400, "JSON object"),
        ({}, 400, "kind"),
        ({"kind": ["crash"]}, 400, "kind"),
        ({"kind": "crush"}, 400, "crash"),
        ({"kind": "crash"}, 400, "which nodes"),
        ({"kind": "crash", "nodes": ["33"]}, 400, "no node '33'"),
        (CRASH | {"stop": 9}, 400, "duration"),
        *((CRASH | {"duration": d}, 400, "duration") for d in (0, "5", True, 10**400)),
        (CRASH | {"padding": "x" * 70_000}, 413, "at most"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_order_gets_its_reason(url, body, status, words):
    got, answer = ask(url, "POST", "/api/faults", body, **KEY)
    assert got == status
    assert words in answer["error"]


def test_an_order_of_another_application_is_not_found(url):
    status, answer = ask(url, "POST", "/api/lessons", {"zone": "Hall"}, **KEY)
    assert (status, answer["error"]) == (404, "This network takes orders at /api/faults.")


def test_the_state_of_any_network_has_the_released_fields(url):
    state = until(lambda: (state := ask(url)[1])["tags"] and state)
    assert (state["map"], state["suspects"], state["sensors"]) == (None, [], {})
    assert state["tags"][0].keys() == {"name", "x", "truth", "sd", "lost", "doubt", "away"}


@pytest.mark.parametrize(
    ("peer", "method", "headers", "refused"),
    [
        ("172.30.32.2", "GET", {}, False),
        ("172.30.32.3", "GET", {"X-Forwarded-For": "172.30.32.2"}, True),
        ("172.30.32.2", "POST", {"Origin": "http://home.example:8123"}, False),
        ("172.30.32.2", "POST", {"Origin": "http://elsewhere.example"}, True),
        ("172.30.32.2", "POST", {"Origin": "https://a.b", "Sec-Fetch-Site": "same-origin"}, False),
        ("172.30.32.2", "POST", {"Sec-Fetch-Site": "cross-site"}, True),
    ],
)
def test_behind_a_proxy_only_it_is_answered(peer, method, headers, refused):
    request = make_mocked_request(method, "/", {"Host": "home.example:8123", **headers})
    with pytest.raises(web.HTTPForbidden) if refused else contextlib.nullcontext():
        Guard(PageSettings(0, proxy="172.30.32.2")).check(request.clone(remote=peer))


def test_history_is_given_from_a_sample_on(url):
    samples = until(lambda: ask(url, route="/api/state?since=0")[1]["history"][2:])
    later = ask(url, route=f"/api/state?since={samples[0]['n']}")[1]["history"]
    assert all(sample["n"] > samples[0]["n"] for sample in later)
    assert ask(url, route="/api/state?since=soon")[0] == 400


def test_a_client_that_stops_reading_costs_little_and_holds_nothing_up(running, url):
    memory, request = psutil.Process(running.pid).memory_info, "GET /page.css HTTP/1.1\r\n"
    before = memory().rss
    with socket.create_connection(("127.0.0.1", urlsplit(url).port), timeout=1) as greedy:
        with contextlib.suppress(TimeoutError):  # 300 MB of answers, if they were all kept
            greedy.sendall(f"{request}Host: localhost\r\n\r\n".encode() * 50_000)
        t = ask(url)[1]["round"]
        until(lambda: ask(url)[1]["round"] > t + 20)
        assert memory().rss - before < 30 * 2**20


def test_idle_connections_cannot_use_up_the_runs_descriptors(running, url):
    with contextlib.ExitStack() as stack:
        for _ in range(300):
            stack.enter_context(socket.create_connection(("127.0.0.1", urlsplit(url).port)))
        until(lambda: ask(url)[0] == 200 and psutil.Process(running.pid).num_fds() < 100)


def test_what_is_not_http_leaves_no_traceback(running, url):
    with socket.create_connection(("127.0.0.1", urlsplit(url).port)) as client:
        client.sendall(b"GET / HTTP/1.1\r\nno colon\r\n\r\n")
        assert b" 400 " in client.recv(100)
    assert "Traceback" not in running.output


def test_a_taken_port_is_named_before_anything_is_written(url, tmp_path):
    port = urlsplit(url).port
    output = command("run", f"--web-port={port}", "--out", tmp_path / "out", status=1)
    assert f"127.0.0.1:{port}" in output and "--web-port" in output
    assert not (tmp_path / "out").exists()


def test_a_network_that_takes_no_orders_refuses_the_pages(start, tmp_path):
    keys = sets(rate_hz=10, control="false")
    url = address(
        start("run", "testbed", *keys, "--processes=1", "--web-port=0", "--out", tmp_path)
    )
    until(lambda: not down(url))
    status, answer = ask(url, "POST", "/api/faults", CRASH)
    assert status == 403
    assert "--control" in answer["error"]


def test_bad_settings_are_refused(tmp_path):
    (tmp_path / "plan.pdf").write_text("%PDF")
    (tmp_path / "plan.svg").write_text("<svg/>")
    with pytest.raises(InputError, match="not an image"):
        FloorPlan.read(tmp_path / "plan.pdf", None)
    for extent in ("0,0,6", "6,0,0,5", "0,0,inf,5", "0,0,nan,5", "wide"):
        with pytest.raises(InputError, match="not a rectangle"):
            FloorPlan.read(tmp_path / "plan.svg", extent)
    for keys in (
        {"token": ""},
        {"grafana_url": "javascript:alert(1)"},
        {"url": "http://a:b"},
        {"proxy": "a"},
    ):
        with pytest.raises(InputError):
            PageSettings(0, **keys)


def test_without_a_port_no_web_library_is_loaded():
    code = "import sys, phimesh.cli.node, phimesh.cli.run, phimesh.deploy.launch.worker as w\n"
    subprocess.run([sys.executable, "-c", f"{code}sys.exit('aiohttp' in sys.modules)"], check=True)

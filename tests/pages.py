"""A real Chromium and a plain HTTP client, for the live page's tests."""

import contextlib
import json
import os
import re
import shutil
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.live import DEADLINE_SECONDS

expect.set_options(timeout=1000 * DEADLINE_SECONDS)
PHONE = {"viewport": {"width": 360, "height": 700}, "color_scheme": "dark"}


@contextlib.contextmanager
def chromium():
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if found is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found)


@contextlib.contextmanager
def visiting(browser, url, allowed_errors="(?!)", **keys):
    """The page at `url`. It must log no error, and ask no other address for anything."""
    page, errors, asked = browser.new_page(**keys), [], set()
    page.set_default_timeout(1000 * DEADLINE_SECONDS)
    page.on("console", lambda m: m.type in ("error", "warning") and errors.append(m.text))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("request", lambda request: asked.add(urlsplit(request.url).netloc))
    try:
        page.goto(url)
        yield page
    finally:
        page.close()
    assert [error for error in errors if not re.search(allowed_errors, error)] == []
    assert asked == {urlsplit(url).netloc}


def address(process):
    """The page's address, as the command printed it."""
    process.says("Live page: ")
    return re.search(r"Live page: (\S+)", process.output)[1]


def ask(url, method="GET", route="/api/state", body=None, **headers):
    """The status and the JSON of the answer. A `body` that is not bytes is sent as JSON."""
    data = body if body is None or isinstance(body, bytes) else json.dumps(body)
    connection = HTTPConnection("127.0.0.1", urlsplit(url).port, timeout=DEADLINE_SECONDS)
    with contextlib.closing(connection):
        connection.request(method, route, data, headers)
        answer = connection.getresponse()
        return answer.status, json.load(answer)


def down(url):
    return {name for name, node in ask(url)[1]["nodes"].items() if not node["up"]}

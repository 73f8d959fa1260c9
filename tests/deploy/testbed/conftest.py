import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]


def tool(name):
    """Debian keeps Mosquitto in a folder that only root has on its PATH."""
    found = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    if found is None and os.environ.get("CI"):
        pytest.fail(f"{name} is not installed")
    return found or pytest.skip(f"{name} is not installed")


def eventually(find, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := find()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return found


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.fixture
def compose(tmp_path):
    """Runs `phimesh compose … --out out` in the test's folder."""

    def run(*words, status=0, **keys):
        command = [sys.executable, "-m", "phimesh", "compose", "--out=out", *words]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, **keys)
        assert done.returncode == status, done.stderr
        return done.stdout + done.stderr

    return run

"""The code of the earlier releases, for tests that run it."""

import io
import subprocess
import tarfile

import pytest

from tests.live import ROOT

COMMITS = {"0.1.0": "04bd400", "0.2.0": "6a50eb3", "0.4.0": "d530ec2"}


def release(version, folder):
    """The environment in which `python -m phimesh` is that release."""
    try:
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", COMMITS[version], "agent"])
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("earlier releases are taken from git, and this is not a full clone")
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / version, filter="data")
    return {"PYTHONPATH": str(folder / version / "agent")}

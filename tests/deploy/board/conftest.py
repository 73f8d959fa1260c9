import os
import shutil
import subprocess

import pytest


@pytest.fixture(scope="session")
def micropython():
    return shutil.which("micropython") or pytest.skip("MicroPython is not on PATH")


@pytest.fixture(scope="session")
def umqtt(micropython):
    """The environment in which MicroPython finds umqtt.simple, which is not part of the project."""
    folder = os.environ.get("PHIMESH_UMQTT")
    env = {"MICROPYPATH": f".frozen:{os.path.realpath(folder)}"} if folder else {}
    probe = [micropython, "-c", "import umqtt.simple"]
    if subprocess.run(probe, env=os.environ | env, capture_output=True).returncode:
        pytest.skip("umqtt.simple is absent; PHIMESH_UMQTT names the folder that holds umqtt/")
    return env

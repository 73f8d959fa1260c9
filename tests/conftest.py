import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

from phimesh.deploy.launch.private_broker import PrivateBroker
from phimesh.lab.sim import single
from tests.live import PHIMESH, Process, Spy

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Drawing takes longer than most tests' runs, so those that read the report ask for it.
os.environ["PHIMESH_REPORT"] = "0"
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def private_broker():
    with PrivateBroker() as server:
        yield server


@pytest.fixture
def use_nodes(monkeypatch):
    """Once this is called, `simulate` runs real nodes even where it could batch them."""
    return lambda: monkeypatch.setattr(single, "can_batch", lambda built: False)


@pytest.fixture
def mosquitto_path():
    return shutil.which("mosquitto") or pytest.skip("Mosquitto is not on PATH")


@pytest.fixture
def start(tmp_path):
    """Starts `phimesh`, or another program, and kills it after the test."""
    processes = []

    def start(*arguments, program=PHIMESH, env=None):
        processes.append(Process([*program, *arguments], tmp_path / f"{len(processes)}.log", env))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.wait()


@pytest.fixture
def spy(private_broker):
    client = Spy(private_broker.port)
    yield client
    client.close()


@pytest.fixture
def recordings():
    """The folder of scenarios for the public recordings, which are not part of the project."""
    folder = Path(os.environ.get("PHIMESH_RECORDINGS", ""))
    if not (folder / "uwb-indoor.toml").is_file():
        pytest.skip("the public recordings are absent; PHIMESH_RECORDINGS says where they are")
    return folder

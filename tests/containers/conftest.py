"""These tests pull no image. They use an official one if the engine has it, or else a stand-in."""

import secrets
from concurrent.futures import ThreadPoolExecutor

import pytest

from phimesh.deploy.testbed.services import IMAGES
from tests.containers import stand_ins
from tests.containers.shell import run, succeeds
from tests.containers.users_project import build


@pytest.fixture(scope="session")
def images(tmp_path_factory):
    run("docker", "info")
    token, folder = secrets.token_hex(4), tmp_path_factory.mktemp("stand-ins")
    missing = [
        n for n in stand_ins.RECIPES if not succeeds("docker", "image", "inspect", IMAGES[n])
    ]
    try:
        with ThreadPoolExecutor() as pool:
            made = list(pool.map(lambda name: stand_ins.make(name, folder / name, token), missing))
        yield IMAGES | dict(zip(missing, made, strict=True))
    finally:
        stand_ins.remove(token)


@pytest.fixture(scope="session", autouse=True)
def users_project(images, tmp_path_factory):
    """A future. A build uses one core, so this one goes on beside the bundled stack's."""
    with ThreadPoolExecutor() as pool:
        yield pool.submit(build, images, tmp_path_factory.mktemp("user"))

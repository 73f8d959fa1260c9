"""What a program could rely on in an earlier release, asked of that release itself."""

import json
import os
import subprocess
import sys

import pytest

from tests import as_released
from tests.releases import COMMITS, release


def asked_of(version, what, folder):
    environment = os.environ | release(version, folder)
    words = [sys.executable, "-P", as_released.__file__, what]
    return json.loads(subprocess.check_output(words, env=environment))


@pytest.mark.slow
@pytest.mark.parametrize("version", COMMITS)
def test_public_names_arguments_and_flags_are_kept(version, tmp_path):
    then = {name for name in asked_of(version, "names", tmp_path) if not name.endswith("$None")}
    assert "sweep --trials" in then
    assert then - set(as_released.names()) == set()


@pytest.mark.slow
def test_trajectories_are_those_of_release_0_4_0_to_the_last_bit(tmp_path):
    assert as_released.trajectories() == asked_of("0.4.0", "trajectories", tmp_path)

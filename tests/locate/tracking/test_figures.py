"""The figures that the README and docs/tracking.md give for recordings and drawn halls."""

import numpy as np
import pytest

import phimesh
from tests.locate.installations import Outcome
from tests.locate.tracking import halls

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("path", "most_rmse", "most_flagged"),
    [
        ("uwb-indoor.toml", 0.09, 0.01),
        ("uwb-outdoor.toml", 0.44, 0.01),
        ("../data/labyrinth/case.toml", 0.17, 0.01),
        ("../data/rtt-mall/case.toml", 0.62, 0.01),
        ("../data/roh/case.toml", 0.6, 0.42),
        ("ble-loop.toml", 2.6, 0.01),
        ("ble-line.toml", 2.35, 0.01),
        ("ble-flat.toml", 2.05, 0.1),
    ],
)
def test_real_recordings(tmp_path, recordings, path, most_rmse, most_flagged):
    scenario = phimesh.Scenario.load(recordings / path, {"method.name": "information"})
    outcome = Outcome(scenario, tmp_path)
    assert outcome.rmse(10) <= most_rmse
    assert outcome.misleading < 0.001 and outcome.flagged.mean() <= most_flagged


@pytest.mark.parametrize(
    ("trouble", "most_rmse"),
    [("sound", 0.08), ("mistyped", 0.09), ("moved", 0.11), ("swapped", 0.085)],
)
def test_drawn_halls(trouble, most_rmse):
    rmse, misled, flagged, _ = np.transpose([halls.measure(seed, trouble) for seed in range(1, 6)])
    assert np.median(rmse) <= most_rmse
    assert misled.mean() < 0.001 and np.median(flagged) < 0.02

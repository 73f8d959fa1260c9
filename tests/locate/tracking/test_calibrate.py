"""`phimesh calibrate`, and sensors whose positions are only roughly right."""

import numpy as np
import pytest
from click.testing import CliRunner

from phimesh.cli.calibrate import calibrate
from phimesh.engine.errors import InputError
from phimesh.locate.tables.sensor_file import read_sensors, with_positions
from tests.building import built_from
from tests.locate.installations import Installation

TYPO = Installation(seconds=30, hz=4, mistyped={"c": (1.5, -1.0)})
SCENARIO = """
problem = { kind = "ranges", height = 1, sensors = "sensors.csv", readings = "readings.csv" }
constraint = { kind = "box", lower = 0, upper = [9, 6] }
"""


def run(folder, room, out="fitted.csv", *options):
    room.write(folder)
    (folder / "room.toml").write_text(SCENARIO)
    arguments = [str(folder / "room.toml"), "--out", str(folder / out), *options]
    return CliRunner().invoke(calibrate, arguments, catch_exceptions=False).output


def test_one_walk_gives_a_corrected_sensors_file(tmp_path):
    said = run(tmp_path, TYPO)
    rows = read_sensors(tmp_path / "fitted.csv", "places")
    truth = [(0, 0, 2.4), (9, 0, 2.4), (9, 6, 2.4), (0, 6, 2.4)]
    np.testing.assert_allclose([row.coordinates for row in rows.values()], truth, atol=0.25)
    assert "c  moved 1." in said and "a  moved 0.0" in said


@pytest.mark.parametrize(
    ("path", "flaw"),
    [(lambda t: (0.5, 0.5), "too short"), (lambda t: (0.1 + t / 15, 0.4), "too straight")],
)
def test_a_poor_walk_is_refused(tmp_path, path, flaw):
    with pytest.raises(InputError, match=flaw):
        run(tmp_path, TYPO.but(path=path, seconds=12))
    assert not (tmp_path / "fitted.csv").exists()


@pytest.mark.parametrize("out", ["sensors.csv", "readings.csv", "room.toml"])
def test_an_input_is_never_overwritten(tmp_path, out):
    with pytest.raises(InputError, match=out):
        run(tmp_path, TYPO.but(seconds=1), out, "--force")


def test_the_rest_of_the_file_stays_as_it_was(tmp_path):
    text = 'My hall\nnote;Sensor;X;Y\n"two\nlines";a;1,5;2\n# spare\nø;b;3;4,125\n'
    (tmp_path / "s.csv").write_text(text, encoding="utf-8")
    moved = {"a": np.array([1.754, 2.0]), "b": np.array([3.0, 4.125])}
    assert with_positions(tmp_path / "s.csv", moved) == text.replace("1,5", "1,75")


def test_a_column_overrides_how_sure_the_positions_are(tmp_path):
    scenario = TYPO.but(seconds=1).write(tmp_path)
    lines = (tmp_path / "sensors.csv").read_text().split()
    cells = "position_sd", "0", "", "2", ""
    (tmp_path / "sensors.csv").write_text("\n".join(map("{},{}".format, lines, cells)))
    setup = built_from(scenario.having({"problem.position_sd": 0.3})).config.setting.options[
        "setup"
    ]
    assert setup.position_sd.tolist() == [0, 0.3, 2, 0.3]


def test_a_mistyped_sensor_is_named_with_its_distance_and_then_trusted(tmp_path):
    outcome = TYPO.track(tmp_path, {"expect.misled": 0.03})
    summary = outcome.summary
    assert summary["suspects"] == ["c"] and outcome.rmse() < 0.15
    assert "m from where the file puts it" in summary["suspicions"]["c"]["detail"]
    np.testing.assert_allclose(summary["sensors"]["c"]["position"], (9, 6), atol=0.3)
    assert (
        summary["sensors"]["a"]["rate"] == pytest.approx(4)
        and summary["expect"]["misled"]["passed"]
    )


def test_misled_is_the_share_of_estimates_that_are_sure_and_wrong(tmp_path):
    keys = {"problem.calibrate": False, "expect.misled": 0.03}
    outcome = TYPO.but(seconds=14, mistyped=dict.fromkeys("abcd", (0.8, 0))).track(tmp_path, keys)
    assert (
        outcome.summary["misled"] == pytest.approx(outcome.misleading) and outcome.misleading > 0.9
    )
    assert not outcome.summary["expect"]["misled"]["passed"]

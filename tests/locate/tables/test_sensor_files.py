"""Readings as they come: wide, in other units, of several tags, or for a user's own misfit."""

import io
import shutil

import numpy as np
import pytest

import phimesh
from phimesh.engine.inputs.source import read_toml
from phimesh.lab.results.record import Record
from phimesh.locate.results.readings_log import ReadingsLog
from phimesh.locate.results.sensing import sensing_of
from phimesh.locate.tables.recordings import MAX_TAGS
from tests.building import built_from

SENSORS = "sensor,x,y\nDoor,0,0\nb,4,0\nc,0,3\n"
SCALED_SENSORS = "sensor,x,y,scale,offset\nDoor,0,0,0.001,\nb,4,0,0.001,0.5\nc,0,3,,\n"
LONG = "time,sensor,value\n0,Door,1\n0,b,3\n1,Door,1.5\n1,c,2\n"
VALUES = [[1, 1.5], [3], [2]]


def load(folder, readings, sensors=SENSORS, truth=None, **problem):
    files = {"sensors": sensors, "readings": readings, "truth": truth}
    for name, text in files.items():
        if text is not None:
            (folder / f"{name}.csv").write_text(text)
            problem[name] = f"{name}.csv"
    keys = {
        "problem": {"kind": "ranges", **problem},
        "constraint": {"kind": "box", "lower": 0, "upper": 4},
    }
    return phimesh.Scenario(keys, folder)


def values(scenario):
    return [values.tolist() for _, values in built_from(scenario).problem.recordings]


@pytest.mark.parametrize(
    "wide",
    [
        "time,Door,b,c\n0,1,3,\n1,1.5,,2\n",
        "Log of Monday\nC (m);Time (s);DOOR;B;note\n;0;1;3;\n2;1;1,5;;fine\n",
    ],
)
def test_a_wide_file_gives_what_a_long_one_does(tmp_path, wide):
    scenario = load(tmp_path, wide)
    assert values(scenario) == VALUES and not built_from(scenario).problem.skipped


def test_a_wide_file_must_name_a_sensor(tmp_path):
    with pytest.raises(phimesh.InputError, match="a column for each sensor: Door, b, c"):
        load(tmp_path, "time,left,right\n0,1,2\n")


def test_a_blank_time_is_a_skipped_row(tmp_path):
    scenario = load(tmp_path, LONG + ",b,2\n", truth="time,x,y\n0,1,1\n,1,1\n1,1,1\n")
    assert (values(scenario), built_from(scenario).problem.skipped) == (VALUES, {"no_time": 1})


def test_scale_and_offset_columns_apply_once_and_the_folder_says_so(tmp_path):
    raw = "time,sensor,value\n0,Door,1000\n0,b,2500\n1,Door,1500\n1,c,2\n"
    scenario = load(tmp_path, raw, SCALED_SENSORS)
    phimesh.simulate(scenario, tmp_path / "run", report=False)
    assert values(scenario) == values(phimesh.Scenario.load(tmp_path / "run")) == VALUES
    assert read_toml(tmp_path / "run/scenario.toml")["problem"]["scaled"] is False


def test_a_recording_of_live_readings_is_never_scaled_again(tmp_path):
    live = load(tmp_path, None, SCALED_SENSORS, live={"topic": "{node}"})
    (tmp_path / "old.csv").write_text(LONG)
    replay = live.having({"problem.readings": "old.csv"})
    phimesh.simulate(replay, tmp_path / "run", report=False)
    assert values(replay) == values(phimesh.Scenario.load(tmp_path / "run")) == VALUES

    text = io.StringIO()
    ReadingsLog(text, built_from(live)).add("b", None, 3.0)
    assert values(load(tmp_path, text.getvalue(), SCALED_SENSORS)) == [[], [3], []]


def test_a_folder_of_the_first_release_holds_scaled_readings(tmp_path):
    (tmp_path / "files").mkdir()
    load(tmp_path / "files", LONG, SCALED_SENSORS, scaled=True)
    files = {name: f"files/{name}.csv" for name in ("sensors", "readings")}
    keys = {
        "problem": {"kind": "ranges", "huber": 0.3, "calibrate": True, **files},
        "constraint": {"kind": "box", "lower": 0, "upper": 4},
    }
    assert values(phimesh.Scenario(keys, tmp_path)) == VALUES


TAGGED = "time,sensor,value,tag\n0,b,1,red\n0,b,2,blue\n1,c,3,red\n1,c,3,\n"


def test_a_tag_column_splits_the_readings(tmp_path):
    both = load(tmp_path, TAGGED)
    assert (both.dimension, values(both)) == (4, [[], [], [2], [1], [], [3]])
    assert built_from(both).problem.skipped == {"no_tag": 1}
    chosen = built_from(load(tmp_path, TAGGED, tags=["red", "green"])).problem
    assert (chosen.tags, chosen.skipped["unknown_tag"]) == (("red", "green"), 1)


def test_the_papers_method_follows_each_tag(tmp_path):
    places = {"blue": (1, 1), "red": (3, 2)}
    rows = [
        f"{t},{name},{np.hypot(*np.subtract(at, place))},{tag}"
        for t in range(11)
        for name, at in {"Door": (0, 0), "b": (4, 0), "c": (0, 3)}.items()
        for tag, place in places.items()
    ]
    scenario = load(tmp_path, "\n".join(["time,sensor,value,tag", *rows]))
    last = phimesh.simulate(scenario.having({"method.name": "subgradient"})).x[-1]
    np.testing.assert_allclose(last, [[1, 1, 3, 2]] * 3, atol=0.05)


@pytest.mark.parametrize(
    ("readings", "keys", "words"),
    [
        (TAGGED, {"truth": "time,x,y\n0,1,1\n"}, "it has no tag column"),
        (LONG, {"tags": ["blue", "red"]}, "Add a tag column"),
        (TAGGED, {"tags": ["red", "red"]}, "red is listed twice"),
        (
            "time,sensor,value,tag\n" + "".join(f"0,b,1,{k}\n" for k in range(MAX_TAGS + 1)),
            {},
            f"line {MAX_TAGS + 2}: there are more than {MAX_TAGS} tags",
        ),
        (None, {"live": {"topic": "{tag}"}}, "List the tags' names"),
        (None, {"live": {"topic": "{node}"}, "tags": ["x", "y"]}, "the same readings"),
        (None, {"live": {"topic": "{tag}"}, "tags": ["#"]}, "would be a wildcard"),
        (None, {"live": {"each": "links"}}, "told apart by problem.live.match"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_mistakes_with_tags_and_lists(tmp_path, readings, keys, words):
    with pytest.raises(phimesh.InputError, match=words):
        load(tmp_path, readings, **keys)


MISFIT = """
def misfit(sensor, x, reading):
    if reading == 3:
        return 1 / 0
    if reading == 2 or x[0] > 3:
        return float("nan")
    return abs(x[0] - sensor["x"]) - reading
"""


def test_a_misfit_that_fails_is_no_reading_and_is_reported(tmp_path, caplog):
    (tmp_path / "m.py").write_text(MISFIT)
    scenario = load(tmp_path, LONG, kind="sensors", misfit="m.py:misfit", dimension=1)
    result = phimesh.simulate(scenario.having({"method.name": "information"}), tmp_path / "run")
    assert result.summary["skipped_readings"] == {"misfit_failed": 2}
    assert np.isfinite(result.x).all()
    assert "readings.csv, line 3, sensor b" in caplog.text and "(m.py, line 4)" in caplog.text
    assert "sensor Door: the reading 1 is not used" in caplog.text
    moved = shutil.move(tmp_path / "run", tmp_path / "moved")
    assert values(phimesh.Scenario.load(moved)) == [[1, 1.5], [], []]


def test_tags_that_the_truth_spells_differently_are_named(tmp_path):
    readings = "time,sensor,value,tag\n0,b,1,blue\n1,b,2,red\n"
    scenario = load(tmp_path, readings, truth="time,x,y,tag\n0,1,1,blue\n1,2,2,Red\n")
    no_truth, no_readings = built_from(scenario).problem.remarks
    assert no_truth.endswith("tags red.") and no_readings.endswith("no readings: Red.")


def test_the_terminal_names_a_tag_that_is_lost_while_another_is_not(tmp_path):
    record = Record(built_from(load(tmp_path, "time,sensor,value,tag\n0,b,1,blue\n1,b,2,red\n")))
    well = {"x": [2, 1.5], "sd": [0.1, 0.1], "lost": False, "doubt": []}
    tags = {"blue": well, "red": well | {"lost": True}}
    own = {"offset": 0, "noise": 0.1, "suspect": None}
    sensing_of(record).add_published("b", {**well, **own, "round": 9, "time": 0.4, "tags": tags})
    assert sensing_of(record).status(["b"]) == ["doubt: red (lost)"]

"""The sensors file with no coordinates, and the file of lessons."""

import numpy as np
import pytest

import phimesh
from phimesh.lab.advice.warnings import advice
from phimesh.locate.scenario import has_position, layout_of, room_names, sensors_of
from tests.building import built_from
from tests.live import table

SENSORS = "sensor,zone\na,Living Room\nb,Kitchen\n"
READINGS = "time,sensor,value\n" + "".join(f"{t},a,-80\n{t},b,-60\n" for t in range(10))
HALL = "".join(f"{t},a,-70,Hall\n{t},b,-72,Hall\n" for t in range(10))
LESSONS = "time,sensor,value,zone\n"


@pytest.fixture
def scenario(tmp_path):
    def scenario(sensors=SENSORS, lessons=None, problem=(), **tables):
        files = {"sensors": sensors, "readings": READINGS, "lessons": lessons}
        keys = {"kind": "rssi", **dict(problem)}
        for key, text in files.items():
            if text is not None:
                (tmp_path / f"{key}.csv").write_text(text)
                keys[key] = f"{key}.csv"
        usual = {"name": "flat", "rate_hz": 2, "method": {"name": "information"}}
        return phimesh.Scenario(usual | {"problem": keys} | tables, tmp_path)

    return scenario


def test_a_run_gives_zones_and_no_position_and_its_folder_runs_again(scenario, tmp_path):
    phimesh.simulate(scenario(lessons=LESSONS + HALL), out=tmp_path / "run")
    rows = table(tmp_path / "run/estimates.csv")
    assert rows[-1]["zone"] == "Kitchen" and not {"x1", "sd1"} & rows[-1].keys()
    (tmp_path / "lessons.csv").unlink()
    again = phimesh.Scenario.load(tmp_path / "run/scenario.toml")
    assert room_names(built_from(again)) == ["Living Room", "Kitchen", "Hall"]
    assert list(advice(built_from(again))) == []


@pytest.mark.parametrize(
    "sensors",
    [
        "Zone Name;Sensor ID\nLiving Room;a\nKitchen;b\n",
        "sensor,x,y,zone\na,,,Living Room\nb,,,Kitchen\n",
        SENSORS + "c,living_room\n",
    ],
)
def test_the_same_rooms_may_be_written_in_several_ways(scenario, sensors):
    built = built_from(scenario(sensors))
    assert not has_position(built) and room_names(built) == ["Living Room", "Kitchen"]


@pytest.mark.parametrize(
    "lessons",
    [
        LESSONS + HALL + "11,a,-50,\n12,a,0,Hall\n",
        "Time (ms),Zone,B,A\n" + "".join(f"{1000 * t},Hall,-72,-70\n" for t in range(10)),
        "Tag ID,time,sensor,value,zone\n" + "".join(f"kim,{row}\n" for row in HALL.split()[::-1]),
    ],
)
def test_the_same_lesson_may_be_written_in_several_ways(scenario, lessons):
    built = built_from(scenario(lessons=lessons))
    assert layout_of(built).lessons["Hall"].tolist() == [[-70, -72]] * 10
    assert list(advice(built)) == []


def test_recordings_of_single_rooms_may_be_joined_and_are_corrected_like_readings(scenario):
    kitchen = "".join(f"{t},a,-90,kitchen\n" for t in range(20))
    sensors = "sensor,zone,offset\na,Living Room,5\nb,Kitchen,\n"
    lessons = layout_of(built_from(scenario(sensors, LESSONS + HALL + LESSONS + kitchen))).lessons
    assert np.unique(lessons["Hall"], axis=0).tolist() == [[-65, -72]]
    assert np.unique(lessons["Kitchen"], axis=0).tolist() == [[-85, -105]]


BOX = {"kind": "box", "lower": 0, "upper": 5}
ZONE = {"name": "a", "polygon": [[0, 0], [1, 0], [1, 1]]}
PLACED = "sensor,x,y\na,0,0\nb,4,4\n"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"sensors": "sensor,room\na,Hall\n"}, "With no coordinates, the columns are sensor, zone"),
        ({"sensors": "sensor,zone\na,\nb,\n"}, "its column zone is empty"),
        ({"sensors": "sensor,x,y,zone\na,1,1,Hall\nb,,,Hall\n"}, "line 3: x of the sensor 'b'"),
        ({"sensors": "sensor,zone\na,\x1b[32mHall\n"}, "line 2: the zone is .* plain text"),
        ({"zones": [ZONE]}, "zones: a plan needs to know where the sensors stand"),
        ({"problem": {"truth": "readings.csv"}}, "problem.truth: sensors with no coordinates"),
        ({"method": {"name": "zeroth-order"}}, "only the tracker can do without coordinates"),
        ({"network": {"topology": "radio", "range": 3}}, "radio needs places"),
        ({"problem": {"kind": "ranges"}}, "header with the columns sensor, x, y"),
        ({"problem": {"lessons": "absent.csv"}}, "problem.lessons"),
        ({"lessons": READINGS}, "header with the columns time, sensor, value, zone"),
        ({"lessons": LESSONS + "0,c,-60,Hall\n"}, "no row has a zone and a signal strength"),
        ({"lessons": LESSONS + "noon,a,-60,Hall\n"}, "line 2: the time 'noon'"),
    ],
)
def test_what_cannot_work_is_refused(scenario, keys, words):
    with pytest.raises(phimesh.InputError, match=words):
        built_from(scenario(**keys))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"constraint": BOX}, "[constraint] has no effect"),
        ({"sensors": SENSORS + "c,\n"}, "these have no zone, and so serve only lessons: c."),
        ({"lessons": LESSONS + HALL + "3,c,-60,Hall\n"}, "line 22: these are not in problem."),
        ({"lessons": LESSONS + HALL + "11,a,-60,Hal\n"}, "only a few seconds of readings: Hal."),
        ({"lessons": LESSONS + HALL.replace("Hall", "Kitchn")}, "Did you mean 'Kitchen'?"),
        ({"sensors": "sensor,x,y,Sigma\na,0,0,1\nb,4,4,1\n", "constraint": BOX}, "'position_sd'?"),
    ],
)
def test_what_is_doubtful_gets_a_warning(scenario, keys, words):
    (warning,) = advice(built_from(scenario(**keys)))
    assert words in warning


def test_coordinates_with_lessons_and_no_plan_give_both(scenario):
    built = built_from(scenario(PLACED, LESSONS + HALL, constraint=BOX))
    assert has_position(built) and room_names(built) == ["Hall"]


@pytest.mark.parametrize("zones", [{}, {"zones": [ZONE]}])
@pytest.mark.parametrize(
    "sensors",
    [
        "sensor,x,y,zone\na,0,0,North\nb,4,4,\n",
        "sensor,x,y,zone\na,0,0,\nb,4,4,\n",
        f"sensor,x,y,zone\na,0,0,{'behind the sofa, ' * 4!r}\nb,4,4,7\n".replace("'", '"'),
        "sensor,x,y,zone,zone\na,0,0,1,2\nb,4,4,1,2\n",
    ],
)
def test_a_column_zone_that_was_once_ignored_does_not_stop_a_run(scenario, sensors, zones):
    result = phimesh.simulate(scenario(sensors, constraint=BOX, **zones))
    assert len(result.summary["solution"]) == 2


def test_a_plain_spelling_of_position_sd_is_read(scenario):
    built = built_from(scenario("sensor,x,y,Position SD\na,0,0,0.5\nb,4,4,\n", constraint=BOX))
    assert [row.position_sd for row in sensors_of(built).values()] == [0.5, None]


def test_the_fence_of_a_table_copied_from_markdown_is_no_receiver(tmp_path):
    (tmp_path / "pasted.csv").write_text(f"```csv\n{SENSORS}```\n")
    scenario = phimesh.Scenario.load("rooms", {"problem.sensors": tmp_path / "pasted.csv"})
    assert list(scenario.nodes) == ["a", "b"]

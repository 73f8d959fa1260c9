"""Headings and names as people and their devices spell them."""

import pytest

from phimesh.engine.errors import InputError
from phimesh.engine.inputs.names import Spellings, fits_glob, is_legible
from phimesh.engine.scenario.model import RawScenario

SENSORS = "sensor,x,y\nLiving Room,0,0\nKüche,4,0\nhall,0,3\n"
ROWS = "0,hall,1,kim\n0,hall,2,sam\n"


def build(folder, readings=None, sensors=SENSORS, more=""):
    (folder / "sensors.csv").write_text(sensors, encoding="utf-8")
    (folder / "readings.csv").write_text(readings or "", encoding="utf-8")
    source = 'readings = "readings.csv"' if readings else ""
    (folder / "s.toml").write_text(
        f'[problem]\nkind = "ranges"\nsensors = "sensors.csv"\n{source}\n{more}\n'
        '[constraint]\nkind = "box"\nlower = 0\nupper = 5\n'
    )
    return RawScenario.read(folder / "s.toml").build().problem


def counts(problem):
    return [len(times) for times, _ in problem.recordings]


@pytest.mark.parametrize("tag", ["Tag ID", "tag_id", "TagId", "TAG-NAME", "Tag\xa0ID", "Tag #"])
def test_a_plain_spelling_of_a_heading_is_read(tmp_path, tag):
    problem = build(tmp_path, f"Time (s),Sensor ID,Value,{tag}\n{ROWS}")
    assert problem.tags == ("kim", "sam") and not problem.warnings


@pytest.mark.parametrize("tag", ["Device", "MAC address", "BeaconID", "Tags", "BLE tag", "ID"])
def test_a_doubtful_heading_brings_a_warning_in_every_command(tmp_path, tag):
    (warning,) = build(tmp_path, f"time,sensor,value,{tag}\n{ROWS}").warnings
    assert f"{tag!r} is not used. Did you mean 'tag'?" in warning


def test_a_heading_like_none_of_ours_is_only_remarked_on(tmp_path):
    problem = build(tmp_path, f"time,sensor,value,Operator\n{ROWS}")
    assert not problem.warnings and "'Operator' is not used" in problem.remarks[0]


def test_an_exact_heading_comes_before_a_spelling(tmp_path):
    problem = build(tmp_path, "time,sensor,value,Tag ID,tag\n0,hall,1,7,kim\n")
    assert problem.tags == ("kim",)


def test_a_readings_file_may_spell_a_sensor_as_its_topic_does(tmp_path):
    long = "time,sensor,value\n0,living_room,1\n0,k_che,1\n0,HALL,1\n0,attic,1\n"
    problem = build(tmp_path, long)
    assert counts(problem) == [1, 1, 1] and problem.skipped == {"unknown_sensor": 1}
    problem = build(tmp_path, "time,living_room,k_che,Hall\n0,1,1,1\n")
    assert counts(problem) == [1, 1, 1] and not (problem.warnings or problem.remarks)


def test_two_spellings_in_one_file_bring_a_warning(tmp_path):
    (warning,) = build(tmp_path, "time,sensor,value\n0,hall,1\n1,Hall,1\n").warnings
    assert "all read as the sensor 'hall'" in warning


@pytest.mark.parametrize(
    ("names", "text"), [(["a b", "a-b"], "A_B"), (["1"], "-1"), (["Кухня 1"], "1"), (["Кухня"], "")]
)
def test_a_spelling_that_may_be_anothers_finds_nothing(names, text):
    assert Spellings(names).find(text) is None


@pytest.mark.parametrize(
    "name", ["Kim’s\xa0iPhone", "👨\u200d👩\u200d👧", "می\u200cخانه", "\uf8ff Watch", "\U0001fae9"]
)
def test_names_that_phones_have_are_legible(name):
    assert is_legible(name)


@pytest.mark.parametrize(
    "name", ["", " a", "a\n", "a\0b", "a\u2028b", "\u200d", "a\u202eb", "\uffff"]
)
def test_what_is_no_line_of_text_is_not(name):
    assert not is_legible(name)


def test_a_glob_as_it_is_typed_fits_a_name_as_a_phone_writes_it():
    assert fits_glob("Kim’s\xa0iPhone", "Kim's *") and not fits_glob("Sam’s\xa0iPhone", "Kim's *")


ESPRESENSE = 'live = { topic = "espresense/devices/kim/{node}", field = "distance" }'


@pytest.mark.parametrize("names", [("Кухня", "Спальня"), ("Кухня 1", "Зал 1"), ("a_b", "A B")])
def test_rooms_that_espresense_spells_alike_are_refused(tmp_path, names):
    sensors = "sensor,x,y\n{},0,0\n{},1,1\n".format(*names)
    with pytest.raises(InputError, match="would take each other's readings"):
        build(tmp_path, sensors=sensors, more=ESPRESENSE)


def test_such_rooms_may_be_told_apart_by_their_topics_or_payloads(tmp_path):
    sensors = "sensor,x,y,topic\nКухня,0,0,\nСпальня,1,1,espresense/devices/kim/bed\n"
    assert len(build(tmp_path, sensors=sensors, more=ESPRESENSE).devices) == 2
    matched = ESPRESENSE.replace("field =", 'match.room = "{node}", field =')
    assert build(tmp_path, sensors="sensor,x,y\nКухня,0,0\nЗал,1,1\n", more=matched).devices

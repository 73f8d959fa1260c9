"""Times and rows as devices and spreadsheets write them."""

import random

import pytest

import phimesh
from phimesh.lab.advice.warnings import advice
from tests.building import built_from
from tests.live import command
from tests.locate.tables.test_sensor_files import SENSORS, load, values

NAMES = "Door", "b", "c"
TIMES = [k / 5 for k in range(40)]


def rows(times=TIMES, names=NAMES):
    return [f"{t:.12g},{name},{1 + k / 100}" for k, t in enumerate(times) for name in names]


def file(lines, header="time,sensor,value"):
    return "\n".join([header, *lines]) + "\n"


def times(scenario):
    return built_from(scenario).problem.recordings[0][0].tolist()


def warnings(scenario):
    return [warning for warning in advice(built_from(scenario)) if ".csv" in warning]


@pytest.mark.parametrize(
    ("heading", "factor"),
    [
        *((heading, 1e3) for heading in ("time (ms)", "Time [ms]", "time_ms", "timeMs", "time/ms")),
        *((heading, 1e6) for heading in ("time_us", "Time (µs)", "time in microseconds")),
        *(("time_ns", 1e9), ("time_s", 1), ("time (min)", 1 / 60)),
    ],
)
def test_the_unit_is_read_from_the_heading(tmp_path, heading, factor):
    written = [(t + 5) * factor for t in TIMES]
    truth = file([f"{t:.12g},1,1" for t in written], f"{heading},x,y")
    long = file(rows(written), f"{heading},sensor,value")
    wide = file([f"{t:.12g},1,2,3" for t in written], f"{heading},Door,b,c")
    for readings in long, wide, long + long.partition("\n")[0]:
        scenario = load(tmp_path, readings, truth=truth)
        assert times(scenario) == TIMES == built_from(scenario).problem.tracks[0][0].tolist()
        assert not warnings(scenario) and not built_from(scenario).problem.remarks


def test_a_plain_time_column_comes_before_one_with_a_unit(tmp_path):
    readings = file([f"7,{row}" for row in rows()], "time_ms,time,sensor,value")
    assert times(load(tmp_path, readings)) == TIMES


def test_microseconds_since_boot_are_not_taken_for_unix_time(tmp_path):
    readings = file(rows([2e11 + t * 1e6 for t in TIMES]), "time_us,sensor,value")
    assert times(load(tmp_path, readings)) == TIMES


def test_milliseconds_since_boot_get_a_warning_and_a_key(tmp_path):
    readings = file(rows(range(5000, 13000, 200)))
    (warning,) = warnings(load(tmp_path, readings))
    assert "look like milliseconds" in warning and 'problem.time_unit = "ms"' in warning
    truth = file(["5000,1,1", "6000,1,1"], "time,x,y")
    mended = load(tmp_path, readings, truth=truth, time_unit="ms")
    assert times(mended) == TIMES and not warnings(mended)
    assert built_from(mended).problem.tracks[0][0].tolist() == [0, 1]
    assert not warnings(load(tmp_path, readings, time_unit="s"))
    assert not warnings(load(tmp_path, readings.replace("time", "time (s)")))
    assert not warnings(load(tmp_path, file(rows(range(1_700_000_000, 1_700_001_000, 60)))))


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (rows(TIMES + TIMES[:10]), "line 122: the time goes back by 7.8 s"),
        (rows([t + 3 for t in TIMES] + TIMES), "line 122: the time goes back by 10.8 s"),
        (rows(TIMES + [t + 3608 for t in TIMES]), "line 122: the time leaps by 3,600 s"),
        (rows([t + 3608 for t in TIMES] + TIMES), "line 122: the time leaps by 3,600 s"),
        (
            rows(range(0, 8000, 5), NAMES[:2])
            + rows([*range(0, 100, 5), *range(3700, 11600, 5)], ["c"]),
            "line 3222: the time leaps by 3,605 s",
        ),
    ],
    ids=["again", "again and earlier", "ahead", "back", "one sensor's"],
)
def test_a_clock_that_starts_again_or_leaps_is_named(tmp_path, lines, words):
    (warning,) = warnings(load(tmp_path, file(lines)))
    assert f"readings.csv, {words}" in warning


@pytest.mark.parametrize(
    "order",
    [
        lambda lines: random.Random(1).sample(lines, len(lines)),
        lambda lines: sorted(lines, key=lambda line: line.split(",")[1]),
        lambda lines: lines[::-1],
        lambda lines: lines[60:] + lines[:60],
        lambda lines: lines[:30] + lines[60:90] + lines[30:60] + lines[90:],
        lambda lines: lines[:9] + lines[10:80] + lines[9:10] + lines[80:],
    ],
    ids=["shuffled", "by sensor", "newest first", "halves swapped", "a backlog", "a late row"],
)
def test_a_file_that_is_merely_unsorted_reads_alike_and_in_silence(tmp_path, order):
    scenario = load(tmp_path, file(order(rows())))
    assert values(scenario) == values(load(tmp_path, file(rows()))) and not warnings(scenario)


def test_check_names_the_line_in_the_readings_and_in_the_truth(tmp_path):
    truth = file([f"{t},1,1" for t in TIMES * 2], "time,x,y")
    phimesh.simulate(
        load(tmp_path, file(rows(TIMES * 2)), truth=truth), tmp_path / "a", report=False
    )
    output = command("check", tmp_path / "a")
    assert "readings.csv, line 122: the time goes" in output and "truth.csv, line 42: " in output


@pytest.mark.parametrize("name", ["# 3", "Total", "sum"])
@pytest.mark.parametrize(
    "readings",
    [
        "time,sensor,value\n0,{},1\n0,b,2\n1,c,3\n",
        "sensor,time,value\n{},0,1\n# off,0,1\nb,0,2\nc,1,3\n",
        "time,{},b,c\n0,1,2,\n1,,,3\n",
    ],
)
def test_a_sensor_with_readings_may_have_any_name(tmp_path, name, readings):
    scenario = load(tmp_path, readings.format(name), SENSORS.replace("Door", name))
    assert scenario.nodes == (name, "b", "c") and values(scenario) == [[1], [2], [3]]
    assert not warnings(scenario) and not built_from(scenario).problem.skipped


def test_a_row_that_is_commented_out_stays_so(tmp_path):
    scenario = load(tmp_path, file(["# 0.1,b,9", *rows()]), SENSORS + "# 4,1,1\n# hall,2,2\n")
    (warning,) = warnings(scenario)
    assert scenario.nodes == NAMES and "line 5: the row '# 4' is taken for a comment" in warning


@pytest.mark.parametrize(
    ("readings", "line"),
    [
        ("time,Door,b,c\n0,1,2,3\n1,1,2,3\nTotal,2,4,6\n", 4),
        (file([*rows([0, 0]), "Total,,6"]).replace("1.01", "1"), 8),
        (file([*rows([0, 0]), ",TOTAL:,6"]).replace("1.01", "1"), 8),
    ],
)
def test_a_row_of_totals_is_skipped_and_named(tmp_path, readings, line):
    scenario = load(tmp_path, readings, SENSORS + "Total,4,3\n")
    in_sensors, in_readings = warnings(scenario)
    assert scenario.nodes == NAMES and values(scenario)[0] == [1, 1]
    assert "sensors.csv, line 5: the row 'Total' is taken for a total" in in_sensors
    assert f"readings.csv, line {line}: the row 'T" in in_readings


def test_a_misspelt_tag_is_named(tmp_path):
    def said(tag, count, **keys):
        lines = [f"{row},{name}" for name in ("phone 1", "keys") for row in rows()]
        lines += [f"{row},{tag}" for row in rows()[:count]]
        return warnings(load(tmp_path, file(lines, "time,sensor,value,tag"), **keys))

    assert "line 242: the tag 'kyes' has only 9" in said("kyes", 9)[0]
    assert "Did you mean 'phone 1'?" in said("Phone1", 9)[0]
    assert "the tag 'x' has only 2" in said("x", 2)[0]
    assert not said("phone 2", 9) and not said("kyes", 9, tags=["keys", "kyes"])

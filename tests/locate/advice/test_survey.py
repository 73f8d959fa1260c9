"""`check` as a site survey."""

import re

import numpy as np
import pytest

import phimesh
from phimesh import cli
from phimesh.locate.tables.clocks import clock_flaw

ROOM = "sensor,x,y,z\na,0,0,2\nb,8,0,2\nc,8,6,2\nd,0,6,2\n"


@pytest.fixture
def check(tmp_path, capsys):
    def check(sensors=ROOM, *sets, shift=0, header="time,sensor,value", value=5, more=""):
        rows = (f"{t + shift * (name == 'b')},{name},{value}" for t in range(60) for name in "abcd")
        (tmp_path / "r.csv").write_text("\n".join([header, *rows, more]))
        (tmp_path / "s.csv").write_text(sensors)
        (tmp_path / "room.toml").write_text(
            'problem = {kind="ranges", sensors="s.csv", readings="r.csv", height=1}\n'
            'constraint = {kind="box", lower=0, upper=[8, 6]}\nmethod = {name="information"}'
        )
        words = ["check", str(tmp_path / "room.toml"), *(f"--set={one}" for one in sets)]
        cli.phimesh(words, standalone_mode=False)
        return capsys.readouterr().out

    return check


def errors(output):
    return np.array([row.split() for row in re.findall(r"y = .*\|(.*)", output)], dtype=float)


def test_a_good_site_gets_a_table_and_no_warning(check):
    output = check()
    assert "warning" not in output
    # Four sensors that surround a place fix it about as well as one of them measures.
    np.testing.assert_allclose(errors(output), 0.11, atol=0.015)
    np.testing.assert_allclose(errors(check(ROOM, "method.noise=1")), 1.1, atol=0.15)


def test_it_shows_where_one_more_sensor_helps(check):
    output = check("sensor,x,y\na,0,0\nb,1,0\nc,0,1\n")
    assert errors(output)[0, -1] > 4 * errors(output)[-1, 0]
    assert re.search(r"One more sensor at \((8, 0|0, 6|8, 3|4, 6)\)", output)


@pytest.mark.parametrize(
    ("sensors", "sets", "words"),
    [
        ("sensor,x,y\na,0,3\nb,3,3.02\nc,5,3\nd,8,3\n", [], "one line, so .* mirror image"),
        ("sensor,x,y\na,0,0\nc,8,6\n", [], "mirror image"),
        (
            ROOM,
            [
                'problem={kind="ranges",sensors="s.csv",readings="r.csv"}',
                "constraint.upper=[8,6,4]",
            ],
            "one plane, so .* mirror image",
        ),
        ("sensor,x,y\na,0,0\n", [], "too few sensors"),
        (ROOM.replace("8", "8000").replace("6", "6000"), [], "millimetres"),
        (ROOM.replace(",z", ",Altitude"), [], "'Altitude' is not used. Did you mean 'z'"),
        (ROOM.replace(",z", ",ofset"), [], "'ofset' is not used. Did you mean 'offset'"),
        (ROOM.replace("\n", ",7\n").replace("z,7", "z,Z"), [], "columns 4 and 5 are both 'z'"),
        (ROOM.replace(",z", ","), [], "column 4 has no heading"),
        (ROOM + "Total,16,12,8\n", [], "'Total' is taken for a total"),
    ],
)
def test_warnings(check, sensors, sets, words):
    assert re.search(f"warning: .*{words}", check(sensors, *sets))


def test_sensors_along_a_wall_have_no_mirror_image_in_the_room(check):
    assert "mirror" not in check("sensor,x,y\na,0,0\nb,3,0\nc,5,0\nd,8,0\n")


def test_unused_columns_of_readings_and_links(check, tmp_path):
    (tmp_path / "l.csv").write_text("source,target,success\na,b,1\nb,c,1\nc,d,1\nd,a,1\n")
    output = check(ROOM, "network.links=l.csv", header="time,sensor,value,tags")
    assert "l.csv: the column 'success' is not used. Did you mean 'delivery'?" in output
    assert "r.csv: the column 'tags' is not used. Did you mean 'tag'?" in output


@pytest.mark.parametrize("upper", ["[8, 6]", "[0.001, 0.001]"])
def test_degrees_are_refused_with_the_way_to_convert_them(check, upper):
    sensors = "sensor,x,y\na,11.5,48.1\nb,11.5001,48.1\nc,11.5,48.1001\n"
    with pytest.raises(phimesh.InputError, match=r"degrees.*cos\(latitude\)"):
        check(sensors, f"constraint.upper={upper}", "problem.max=10")


def test_only_check_refuses_a_clock_that_disagrees(check, tmp_path, caplog):
    with pytest.raises(phimesh.InputError, match=r"clock of sensor b \(3,600 s ahead\)"):
        check(shift=3600)
    phimesh.simulate(phimesh.Scenario.load(tmp_path / "room.toml", {"rounds": 5}))
    assert "clock of sensor b" in caplog.text


@pytest.mark.parametrize(
    ("spans", "blamed"),
    [
        ([(0, 7200), (3600, 10_800), (0, 7200)], True),
        ([(3600, 3660), (0, 20), (3600, 3660)], True),
        ([(3600, 3660), (0, 60), (7200, 7260)], True),  # each counts from when it was switched on
        ([(0, 60), (0, 20), (0, 60)], False),  # it died
        ([(0, 60), (40, 60), (0, 60)], False),  # it joined
        ([(0, 60), (50, 110), (100, 160), (150, 210)], False),  # along a corridor
    ],
)
def test_which_clocks_are_blamed(spans, blamed):
    flaw = clock_flaw({str(k): np.arange(*span, dtype=float) for k, span in enumerate(spans)})
    assert (flaw and re.search(r"sensors? 1 \(", flaw)) if blamed else flaw is None


def test_a_clock_that_was_never_set_is_named(check):
    with pytest.raises(phimesh.InputError, match=r"clock of sensor b \(1,700,000,000 s ahead\)"):
        check(shift=1_700_000_000)


def test_a_row_that_is_no_sensor_is_named_even_if_it_has_no_place(check):
    with pytest.raises(phimesh.InputError, match="line 6: x of the sensor 'spare' is ''"):
        check(ROOM + "spare,,,\n")


def test_the_empty_columns_of_a_spreadsheet_are_not_worth_a_warning(check):
    assert "warning" not in check(ROOM.replace("\n", ",,\n"))


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("60,X,5", "unknown sensor (r.csv, line 242, has 'X')"),
        ("60,b,500", "out of range (r.csv, line 242, has '500' for b)"),
        ("NaT,b,5", "no time (r.csv, line 242)"),
    ],
)
def test_it_says_where_to_find_a_skipped_reading(check, row, words):
    assert f"1 reading is skipped: {words}." in check(more=row)


def test_skipped_rows_of_the_truth_are_counted(check, tmp_path):
    (tmp_path / "t.csv").write_text("time,x,y\n0,4,3\n,4,3\n2,,3\n59,4,3\n")
    assert "are skipped: 2, from line 3" in check(ROOM, "problem.truth=t.csv")


def test_a_height_among_sensors_that_have_none(check):
    assert "problem.height has no effect" in check("sensor,x,y\na,0,0\nb,8,0\nc,8,6\nd,0,6\n")


def test_readings_that_were_scaled_once_too_often(check):
    assert "the longest range is 0.005 m" in check(value=0.005)


@pytest.mark.parametrize(("place", "warned"), [("4000,3000", True), ("8.5,3", False)])
def test_a_truth_in_other_units(check, tmp_path, place, warned):
    (tmp_path / "t.csv").write_text(f"time,x,y\n0,{place}\n59,{place}\n")
    assert ("in or near Ω" in check(ROOM, "problem.truth=t.csv")) == warned


def test_columns_that_a_misfit_never_reads(check, tmp_path):
    code = "def f(sensor, x, reading):\n    return x[0] - sensor.get('Facing', 0) - reading"
    (tmp_path / "m.py").write_text(code)
    sensors = ROOM.replace("\n", ",1,1\n").replace("z,1,1", "z,Facing,Scael")
    keys = 'problem={kind="sensors",sensors="s.csv",readings="r.csv",misfit="m.py:f",dimension=2}'
    (remark,) = re.findall("the column (.*)", check(sensors, keys))
    assert remark == "'Scael' is not used. Did you mean 'scale'?"

"""The [[zones]] tables, and the zone of a tag whose position is sharp."""

import math

import numpy as np
import pytest

import phimesh
from phimesh import cli
from phimesh.lab.advice.warnings import advice
from phimesh.lab.results.report import write_report
from phimesh.locate.scenario import plan_of
from tests.building import load_built
from tests.live import table
from tests.locate.ranges import CORNERS, ranges


def box(name, west, south, east, north, **keys):
    return {
        "name": name,
        "polygon": [[west, south], [east, south], [east, north], [west, north]],
        **keys,
    }


def zoned(*zones, **keys):
    return load_built("live", {"zones": list(zones), **keys})


UPSTAIRS = {"problem.height": None, "constraint.lower": 0, "constraint.upper": [6, 5, 6]}
BOW_TIE = {"name": "hall", "polygon": [[0, 0], [2, 2], [2, 0], [0, 2]]}


@pytest.mark.parametrize(
    ("zones", "keys", "words"),
    [
        ([BOW_TIE], {}, "zones.0: 'hall' crosses itself"),
        (
            [box("a", 0, 0, 3, 3), box("b", 2, 0, 5, 3)],
            {},
            "zones.1: 'b' overlaps 'a', by about 3 m²",
        ),
        ([box("a", 0, 0, 5, 5), box("b", 1, 1, 2, 2)], {}, "'b' overlaps 'a'"),
        ([box("a", 0, 0, 3, 3), box("b", 0, 0, 3, 3)], UPSTAIRS, "give both their heights"),
        ([box("a", 0, 0, 3, 3), box("a", 3, 0, 5, 3)], {}, "'a' is the name of two zones"),
        ([box("shed", 7, 0, 9, 3)], {}, "'shed' lies outside Ω"),
        ([box("attic", 0, 0, 3, 3, heights=[7, 9])], UPSTAIRS, "'attic' lies outside Ω"),
        ([box("a", 0, 0, 3, 3, heights=[3, 0])], UPSTAIRS, "wrong order"),
        ([box("a", 0, 0, 3, 3, heights=[0, 3])], {}, "x has two coordinates"),
        ([box("a", 0, 0, 3, 0)], {}, "has no area"),
        ([{"name": "a", "polygon": [[0, 0], [1, 1]]}], {}, "zones.0.polygon"),
        ([box("a", 0, 0, 3, 3, flor="up")], {}, "Did you mean 'floor'"),
        ([box("a", 0, 0, 3, 3)], {"method.name": "zeroth-order"}, "zones: only the tracker"),
    ],
)
def test_a_wrong_zone_is_named(zones, keys, words):
    with pytest.raises(phimesh.InputError, match=words):
        zoned(*zones, **keys)


def test_walls_may_be_shared_slanted_or_a_little_off():
    ell = [[0, 0], [4, 0], [4, 2], [2, 2], [2, 4], [0, 4], [0, 0]]
    halves = [[2, 2], [4, 2], [4, 4]], [[2, 2], [2, 4], [4, 4]]
    zones = [{"name": k, "polygon": polygon} for k, polygon in enumerate([ell, *halves])]
    built = zoned(*zones, box("next door", 3.99, 0, 6, 4))
    assert list(advice(built)) == []
    points = np.array([[1, 3], [3.5, 2.5], [2.5, 3.5], [5, 1], [3, 4.5]])
    assert plan_of(built).locate(points).tolist() == [0, 1, 2, 3, 4]


def test_check_names_a_zone_that_is_partly_outside(capsys):
    zones = "--set=zones=[{name='porch', polygon=[[5,0],[7,0],[7,2],[5,2]]}]"
    cli.phimesh(["check", "live", zones], standalone_mode=False)
    assert "50% of 'porch' lies outside Ω" in capsys.readouterr().out


def zones_told(folder, path, seconds, sensors=CORNERS, **keys):
    keys |= {
        "rate_hz": 10,
        "rounds": 10 * seconds,
        "zones": [box("=west", 0, 0, 3, 5), box("east", 3, 0, 6, 4)],
    }
    phimesh.simulate(
        ranges(folder, sensors, path, seconds, noise=0.1, keys=keys), out=folder / "run"
    )
    rows = [row for row in table(folder / "run/estimates.csv") if row["node"] == "a"]
    changes = [
        row
        for before, row in zip([{}, *rows], rows, strict=False)
        if row["zone"] != before.get("zone", "")
    ]
    return [(row["zone"], float(row["time"])) for row in changes], rows


def test_a_walk_gives_each_zone_then_none_and_then_away(tmp_path):
    def path(t):
        return None if t > 16 else (min(1 + t / 2, 5), np.clip(t - 9, 2, 4.8))

    told, rows = zones_told(tmp_path, path, 25, **{"problem.away": 5})
    assert [zone for zone, _ in told] == ["'=west", "east", ""]
    assert 4 < told[1][1] < 6 and 13 < told[2][1] < 15.5
    assert list(rows[0])[-4:] == ["lost", "doubt", "zone", "zone_probability"]
    assert [round(float(rows[k]["zone_probability"])) for k in (90, 159, 249)] == [1, 1, 0]
    assert write_report(tmp_path / "run").is_file()


@pytest.mark.slow
def test_someone_who_sways_in_a_doorway_stays_in_one_room(tmp_path):
    told, _ = zones_told(tmp_path, lambda t: (min(1 + t, 3) + 0.25 * math.sin(1.5 * t), 2), 40)
    assert [zone for zone, _ in told] == ["'=west"]


def test_one_range_gives_a_room_though_no_position(tmp_path):
    told, rows = zones_told(tmp_path, lambda t: (1, 1), 8, {"a": (0.5, 0.5, 1)})
    assert [zone for zone, _ in told] == ["'=west"] and rows[-1]["doubt"] == "too_few_sensors"

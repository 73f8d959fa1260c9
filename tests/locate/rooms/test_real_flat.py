"""The README's figures for rooms, from a public recording of a real flat."""

import tomllib

import numpy as np
import pytest

import phimesh
from tests.live import table
from tests.locate.rooms.houses import loudest, score, zones_told


@pytest.fixture
def flat(recordings):
    folder = recordings.parent / "data/flat-rooms"
    return folder if folder.is_dir() else pytest.skip("the recording flat-rooms is absent")


def figures(flat, times, told):
    """Of each second from the 30th on."""
    visits = table(flat / "visits.csv")
    counted = (times >= 30) & (times % 1 == 0)
    visit = np.searchsorted([float(row["time"]) for row in visits], times[counted], "right") - 1
    return score(told[counted], np.array([row["zone"] for row in visits], dtype=object)[visit])


def run(flat, out, name, lessons):
    keys = tomllib.loads((flat / name).read_text()) | {"name": "flat"}
    keys["problem"].pop("lessons", None)
    if lessons:
        keys["problem"]["lessons"] = str(lessons)
    phimesh.simulate(phimesh.Scenario(keys, flat), out=out, report=False)
    return figures(flat, *zones_told(out))


def test_the_loudest_receiver_is_right_81_percent_of_the_time(flat):
    rooms = {row["sensor"]: row["zone"] for row in table(flat / "sensors.csv")}
    rows = table(flat / "readings.csv")
    readings = [(float(row["time"]), row["sensor"], float(row["value"])) for row in rows]
    times = np.arange(readings[-1][0])
    told = np.array([rooms[receiver] for receiver in loudest(readings, times)], dtype=object)
    right, changes = figures(flat, times, told)
    assert (right, changes) == pytest.approx((0.81, 1.75), abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "taught", "least_right", "most_changes"),
    [
        ("case.toml", False, 0.785, 1.4),
        ("plan.toml", False, 0.80, 1.2),
        ("case.toml", True, 0.825, 1.2),
        ("plan.toml", True, 0.845, 1.2),
    ],
)
def test_the_room_is_right(flat, tmp_path, name, taught, least_right, most_changes):
    right, changes = run(flat, tmp_path, name, flat / "lessons.csv" if taught else None)
    assert right >= least_right and changes <= most_changes

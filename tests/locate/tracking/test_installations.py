"""The tracker is right, or says that it may not be, with one set of defaults."""

import numpy as np
import pytest

import phimesh
from benchmarks import central_filter
from tests.building import built_from
from tests.locate.installations import (
    ACCURATE,
    CALM,
    DOUBTFUL,
    SUSPECT,
    Installation,
    Outcome,
    errands,
    hanging,
)

ROOMS = [
    pytest.param(Installation(), id="hall"),
    pytest.param(
        Installation(size=(10, 8), path=errands, hz=8, seconds=60, seed=1),
        id="errands",
        marks=pytest.mark.slow,
    ),
]


@pytest.mark.parametrize("room", ROOMS)
@pytest.mark.parametrize("case", ACCURATE)
def test_it_is_right_with_no_tuning(tmp_path, case, room):
    change, limit = ACCURATE[case]
    outcome = change(room).track(tmp_path)
    assert outcome.rmse() <= limit
    assert outcome.misleading <= 0.05
    assert np.median(outcome.sd) <= 3 * limit
    if case in CALM:
        assert outcome.flagged.mean() <= 0.02
        assert outcome.summary["suspects"] == []
        assert np.median(outcome.sd) <= 4 * outcome.rmse()


@pytest.mark.parametrize("room", ROOMS)
@pytest.mark.parametrize("case", DOUBTFUL)
def test_it_says_why_it_may_be_wrong(tmp_path, case, room):
    change, reason = DOUBTFUL[case]
    outcome = change(room).track(tmp_path)
    assert outcome.misleading <= 0.05
    assert outcome.share(reason) > 0.3


@pytest.mark.parametrize("room", ROOMS)
@pytest.mark.parametrize("case", SUSPECT)
def test_a_faulty_sensor_is_named_and_left_out(tmp_path, caplog, case, room):
    change, limit = SUSPECT[case]
    outcome = change(room).track(tmp_path)
    assert outcome.summary["suspects"] == ["b"]
    assert "sensor b is suspect" in caplog.text
    assert outcome.rmse() <= limit
    assert outcome.misleading <= 0.05


def test_a_sensor_that_behaves_again_is_taken_back(tmp_path):
    hang = hanging("b", after=8)
    room = Installation(seconds=20, spoil=lambda t, a, v: hang(t, a, v) if t < 15 else v)
    suspicion = room.track(tmp_path).summary["suspicions"]["b"]
    assert (suspicion["reason"], suspicion["at_the_end"]) == ("stuck", False)


def test_a_coarse_sensor_that_watches_a_still_target_is_not_stuck(tmp_path):
    room = Installation(seconds=25, noise=0.01, spoil=lambda t, a, v: round(v, 1))
    outcome = room.but(path=lambda t: room.path(min(t, 10))).track(tmp_path)
    assert outcome.summary["suspects"] == [] and not outcome.flagged.any()


def test_a_sensor_that_repeats_its_cached_value_is_not_stuck(tmp_path):
    cached = {}
    room = Installation(
        seconds=25, hz=10, spoil=lambda t, a, v: cached.setdefault((int(t / 0.75), a), v)
    )
    outcome = room.track(tmp_path)
    assert outcome.summary["suspects"] == [] and outcome.misleading <= 0.05


def test_anchors_at_one_height_leave_the_height_in_doubt(tmp_path):
    keys = {"problem": {"kind": "ranges", "sensors": "sensors.csv", "readings": "readings.csv"}}
    keys |= {"problem.truth": "truth.csv", "constraint.upper": [9, 6, 4.8]}
    assert Installation(seconds=15).track(tmp_path, keys).share("ambiguous") > 0.9


def test_a_tag_that_leaves_is_lost_and_the_other_goes_on(tmp_path):
    scenario = Installation(seconds=22, tags=("blue", "red")).write(tmp_path)
    header, *rows = (tmp_path / "readings.csv").read_text().splitlines()
    kept = [row for row in rows if "blue" in row or float(row.split(",")[0]) < 12]
    (tmp_path / "readings.csv").write_text("\n".join([header, *kept]))
    outcome = Outcome(scenario.having({}), tmp_path / "run")
    assert outcome.lost[(outcome.tag == "red") & (outcome.time > 17)].all()
    blue = outcome.tag == "blue"
    assert not outcome.flagged[blue].any() and outcome.error[blue].max() < 0.3


@pytest.mark.parametrize("late", [1.5, 2.5])
def test_a_still_tag_stays_put_when_calibration_begins(tmp_path, late):
    room = Installation(size=(6, 5), path=lambda t: (0.25, 0.7), seconds=9, hz=10, noise=0.04)
    scenario = room.but(spoil=lambda t, anchor, value: value if t > late else None).write(tmp_path)
    x = phimesh.simulate(scenario).x[80:]
    assert np.linalg.norm(x - room.place(0), axis=-1).max() < 0.2


@pytest.mark.long
def test_a_tag_that_lies_still_for_minutes_does_not_drift(tmp_path):
    room = Installation(seconds=360, seed=1, path=lambda t: (0.25, 0.7))
    assert room.track(tmp_path, {"rate_hz": 10}).rmse(300) < 0.1


@pytest.mark.long
def test_a_tag_that_one_sensor_has_heard_for_long_is_found_again(tmp_path):
    room = Installation(
        seconds=1220, hz=1, spoil=lambda t, a, v: v if a == "a" or t > 1200 else None
    )
    outcome = room.track(tmp_path, {"rate_hz": 1})
    assert outcome.misleading == 0 and outcome.rmse(1210) < 0.5


def test_a_skater_with_rare_readings_is_followed_and_nobody_is_blamed(tmp_path):
    outcome = ACCURATE["rink"][0](Installation(seconds=30, hz=2)).track(tmp_path)
    assert outcome.rmse(10) < 0.5 and not outcome.summary["suspects"] and not outcome.flagged.any()


def test_a_stated_value_is_obeyed(tmp_path):
    room = Installation(seconds=25)
    learnt = room.track(tmp_path)
    assert 0.07 < learnt.summary["nodes"]["a"]["noise"] < 0.15
    noisy = room.track(tmp_path, {"method.noise": 2.0})
    assert noisy.summary["nodes"]["a"]["noise"] == 2.0
    assert np.median(noisy.sd) > 5 * np.median(learnt.sd)
    assert room.track(tmp_path, {"method.acceleration": 1e-5}).rmse(10) > 3 * learnt.rmse(10)
    assert "acceleration" in (tmp_path / "run/scenario.toml").read_text()
    assert "noise = 2" not in (tmp_path / "run/scenario.toml").read_text()


@pytest.mark.parametrize(("example", "limit"), [("beacons", 1.6), ("bearings", 0.3)])
def test_other_kinds_of_sensor(tmp_path, example, limit):
    rounds = {"rounds": 300} if example == "bearings" else {}
    outcome = Outcome(phimesh.Scenario.load(example, rounds), tmp_path)
    assert outcome.rmse(10) <= limit
    assert outcome.misleading <= 0.05 and outcome.flagged.mean() <= 0.02


def test_estimates_are_recorded_as_seldom_as_the_trajectory(tmp_path):
    outcome = Installation(seconds=14).track(tmp_path, {"record_every": 20})
    assert outcome.time[outcome.node == "a"].tolist() == [10, 11, 12, 13]


@pytest.mark.long
@pytest.mark.parametrize("start", [[20, 20], [-20, -20]])
def test_a_start_on_either_side_of_the_anchors_ends_near_the_central_filter(recordings, start):
    scenario = phimesh.Scenario.load(recordings / "uwb-outdoor.toml", {"method.start": start})
    central = central_filter.rmse(built_from(scenario).problem, False)
    assert phimesh.simulate(scenario).summary["worst_rmse"] <= 1.5 * central


def test_where_every_sensor_has_bad_spells_a_longer_one_makes_no_suspect(tmp_path):
    spells = {"a": (10, 16), "c": (20, 26), "b": (30, 44.5)}

    def spoil(t, anchor, value):
        start, stop = spells.get(anchor, (0, 0))
        return value + 2 * (start < t < stop)

    assert Installation(seconds=46, spoil=spoil).track(tmp_path).summary["suspects"] == []


def test_a_huber_threshold_inside_the_noise_does_no_harm(tmp_path):
    room = Installation(noise=0.75, seconds=30)
    assert room.track(tmp_path, {"problem.huber": 0.3}).rmse() < 1.1 * room.track(tmp_path).rmse()

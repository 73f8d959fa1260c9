"""Rooms from signal strength: the parts, and drawn houses."""

from itertools import pairwise

import numpy as np
import pytest

from phimesh.locate.information import Information
from phimesh.locate.rooms.radio_map import SHARED, RadioMap, posterior
from phimesh.locate.rooms.stays import Stay, Stays
from phimesh.locate.tracking.setup import Measurement
from tests.building import load_built
from tests.locate.rooms.houses import House, mean_figures


def test_a_stay_lasts_through_noise_and_ends_with_a_move():
    rng, stays = np.random.default_rng(0), Stays(3, 0.0)
    for time in range(0, 110, 2):
        for receiver, level in enumerate((-60, -70, -80) if time < 100 else (-80, -70, -60)):
            stays.add(receiver, level + rng.normal(0, 3), time, 2)
        if time == 98:
            assert stays.began[stays.weights.argmax()] == 0 and stays.noise == pytest.approx(
                3, abs=0.7
            )
            assert stays.present.level[0] == pytest.approx([-60, -70, -80], abs=1.2)
    assert stays.began[stays.weights.argmax()] == 100


def test_a_receiver_misses_a_tag_only_while_others_hear_it():
    stays = Stays(2, 0.0)
    for time in (0, 2, 4, 60, 62):
        stays.add(0, -60, time, 2), stays.add(1, -60, time + 0.1, 2)
    assert not stays.present.missed.any()
    for time in range(64, 84, 2):
        stays.add(0, -60, time, 2)
    assert stays.present.missed[0] == pytest.approx([0, 9])


@pytest.fixture
def home():
    options = load_built("home").config.setting.options
    return (
        RadioMap(options["setup"], options["layout"].plan),
        options["layout"].plan,
        options["setup"],
    )


def test_the_level_the_walls_and_a_loud_receiver_are_learnt_from_stays_in_unknown_places(home):
    (radio, plan, setup), rng = home, np.random.default_rng(0)
    places = rng.uniform(0.5, (8.5, 7.5), (60, 1, 2))
    walls = ((places > (5, 4)) != (setup.positions > (5, 4))).sum(axis=2)
    levels = -70 - 20 * np.log10(np.linalg.norm(places - setup.positions, axis=2)) - 6 * walls
    levels += rng.normal([0, 15, 0, 0], 3, levels.shape)
    stays = Stay(levels, np.full(levels.shape, 20), 0 * levels)
    radio.learn([""] * 60, stays)
    gains = radio.fit.theta[SHARED:]
    assert gains[1] - np.median(gains) == pytest.approx(15, abs=2.5)
    assert radio.fit.theta[0] + radio.fit.tags[""] == pytest.approx(-10, abs=3)
    assert radio.fit.theta[2] > 3.5
    found = [
        plan.by_zone(cells).argmax()
        for cells in posterior(radio.log_likelihood("", stays), plan.prior)[0]
    ]
    assert np.mean(found == plan.locate(places[:, 0])) > 0.9


def test_silence_is_evidence_where_one_receiver_hears_a_tag(home):
    (radio, plan, _), heard = home, np.array([[0, 0, 0, 10.0]])

    def office(missed):
        stay = Stay(-68.0 * (heard > 0), heard, missed * (heard == 0))
        return plan.by_zone(posterior(radio.log_likelihood("", stay), plan.prior)[0][0])[3]

    assert office(missed=0) < 0.7 and office(missed=10) > 0.8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "knows", "least_right", "most_changes"),
    [
        ("sound", "lessons", 0.94, 1.8),
        ("sound", "plan", 0.92, 2.1),
        ("loud", "plan", 0.9, 1.8),
        ("sparse", "lessons", 0.84, 2.0),
        ("unplugged", "lessons", 0.84, 2.6),
    ],
)
def test_it_beats_the_loudest_receiver_in_drawn_houses(kind, knows, least_right, most_changes):
    figures = mean_figures(kind, knows, (1, 2), 450)
    assert figures["right"] > max(figures["loudest right"], least_right)
    assert figures["changes"] < most_changes


@pytest.mark.slow
def test_a_phone_that_leaves_is_away_within_a_minute(tmp_path):
    figures = House(2, 250, out=(100, 190)).figures(tmp_path)
    assert figures["falsely home"] == 0 and figures["right"] > 0.75


def test_one_stray_reading_does_not_change_what_silence_means(home):
    radio, levels = home[0], np.random.default_rng(0).uniform(-75, -55, (20, 4))
    levels[0, 0] = -127
    radio.learn([""] * 20, Stay(levels, np.ones((20, 4)), np.zeros((20, 4))))
    assert radio.faintest == pytest.approx(-75, abs=2)


@pytest.mark.slow
def test_a_phone_that_lies_in_a_doorway_hardly_changes_room():
    built = load_built("home", {"rate_hz": 1, "problem.averaged": 1})
    node, rng = Information(built.config.setting), np.random.default_rng(0)
    distances = np.linalg.norm(built.config.setting.options["setup"].positions - (5, 2), axis=1)
    levels, zones = -61 - 22 * np.log10(distances), []
    for t in range(600):
        for sensor, value in zip(built.nodes, rng.normal(levels, 4), strict=True):
            node.readings.add(Measurement(t, sensor, "phone:a", value))
        node.step(t, node.readings.drain())
        zones.append(node.estimates(["Office"], t)[0].tags["phone:a"].zone)
    assert sum(a != b for a, b in pairwise(zones[30:])) <= 2

"""When a silent sensor counts as dead. Time is virtual, with a look each second."""

import csv
from collections import defaultdict

import numpy as np
import pytest

from phimesh.locate.observe.silence import SilenceWatch
from phimesh.locate.observe.spots import RingSpots, SignalSpots

# What each receiver of a long flat reads of a tag in each room.
FLAT = {
    "kitchen": {"kitchen": -55, "hall": -72, "bedroom": -88, "office": -80},
    "hall": {"kitchen": -72, "hall": -55, "bedroom": -72, "office": -66},
    "bedroom": {"hall": -72, "bedroom": -55, "office": -80},
    "outside": {},
}
RECEIVERS = list(FLAT["hall"])


def down_each_second(seconds, receivers=RECEIVERS):
    """Each of `seconds` says what each receiver hears."""
    spots = SignalSpots(receivers)
    silences = {name: SilenceWatch() for name in receivers}
    down = []
    for now, hears in enumerate(seconds):
        spots.hear(now, hears)
        for name, silence in silences.items():
            silence.look(1, spots.visits(name), hears.get(name, {}))
        down.append({name for name, silence in silences.items() if silence.is_too_long})
    return down


def stay(seconds, dead=(), seed=0, **rooms):
    draw = np.random.default_rng(seed)
    story = [defaultdict(dict) for _ in range(seconds)]
    for hears in story:
        for tag, room in rooms.items():
            for name, level in FLAT[room].items():
                if name not in dead:
                    hears[name][tag] = level + draw.normal(0, 3)
    return story


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("dead", [{"kitchen"}, {"bedroom"}, {"kitchen", "hall"}])
def test_dead_receivers_are_found_soon_after_20_s_each_time(dead, seed):
    life_and_death = stay(40, seed=seed, kim="kitchen") + stay(30, dead, seed, kim="kitchen")
    down = down_each_second(2 * life_and_death)
    for start in (0, 70):
        assert not any(down[start : start + 59])
        assert down[start + 69] == dead


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("room", ["bedroom", "outside"])
def test_a_receiver_is_not_down_for_a_tag_that_is_out_of_its_reach(room, seed):
    walk = [("kitchen", 60), ("hall", 30), (room, 300)]
    story = [second for at, seconds in walk for second in stay(seconds, seed=seed, kim=at)]
    assert not any(down_each_second(story))


def test_a_signal_that_was_barely_heard_may_fade_for_good():
    before = stay(30, kim="bedroom") + stay(60, kim="kitchen")
    assert not any(down_each_second(before + stay(120, ["bedroom"], kim="kitchen")))


def test_hearing_one_person_is_no_claim_to_hear_another():
    both = stay(120, kim="kitchen", sam="bedroom")
    assert not any(down_each_second(both + stay(300, sam="bedroom")))


def test_a_dead_receiver_stays_down_when_the_tag_has_left():
    story = stay(40, kim="kitchen") + stay(30, ["kitchen"], kim="kitchen") + stay(60)
    assert down_each_second(story)[-1] == {"kitchen"}


def ranging(story):
    """Whether a sensor at the origin is down, after each (distance, whether it is heard)."""
    silence = SilenceWatch()
    down = []
    for distance, heard in story:
        spots = RingSpots({"": np.array([distance, 0.0])}, {"a": (0, 0)})
        silence.look(1, spots.visits("a"), [""] if heard else [])
        down.append(silence.is_too_long)
    return down


def test_an_anchor_is_missed_within_its_reach_and_not_beyond():
    out_of_reach = [(distance, distance < 20) for distance in np.linspace(5, 60, 110)]
    assert not any(ranging(out_of_reach))
    assert ranging([*out_of_reach, *[(3, False)] * 21])[-2:] == [True, True]


def test_a_slow_sensor_gets_far_longer_than_its_habit():
    every_half_minute = [(5, t % 30 < 2) for t in range(300)]
    down = ranging(every_half_minute + [(5, False)] * 200)
    assert 300 + 60 < down.index(True) < 300 + 150


def heard_in(path, weakest):
    seconds = defaultdict(lambda: defaultdict(dict))
    with path.open(newline="") as file:
        for row in csv.DictReader(file):
            if float(row["value"]) > weakest:
                for later in (1, 2):
                    second = int(float(row["time"])) + later
                    seconds[second][row["sensor"]][""] = float(row["value"])
    return [seconds[t] for t in range(max(seconds))]


@pytest.mark.slow
def test_in_a_real_flat_each_receiver_is_missed_when_it_dies_and_not_before(recordings):
    path = recordings.parent / "data/flat-rooms/readings.csv"
    names = [f"r{k}" for k in range(1, 7)]
    # With the weaker half of the readings cut, each receiver is often out of reach.
    short_reach = down_each_second(heard_in(path, -62), names)
    assert sum(map(len, short_reach)) < 0.02 * len(short_reach) * len(names)
    story = heard_in(path, -100)
    assert not any(down_each_second(story, names))
    for name in names:
        unplugged = story[:120] + [{**hears, name: {}} for hears in story[120:150]]
        assert down_each_second(unplugged, names)[-1] == {name}

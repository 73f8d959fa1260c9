"""The room from signal strength, in homes whose levels are given by hand."""

import tomllib
from itertools import groupby

import numpy as np
import pytest

import phimesh
from phimesh.engine.inputs.source import locate
from phimesh.lab.advice.warnings import advice
from phimesh.locate.rooms.by_signal import BySignal
from phimesh.locate.rooms.lessons import Lesson
from phimesh.locate.scenario import layout_of, plan_of
from tests.building import built_from, load_built
from tests.locate.installations import save
from tests.locate.rooms.test_zones import box

# What living_room, kitchen, bedroom and office hear. The last two rooms have no receiver.
HEARD = {
    "Living room": (-58, -72, -76, None),
    "Kitchen": (-72, -56, None, -78),
    "Bedroom": (-77, None, -57, -72),
    "Office": (None, -77, -71, -55),
    "Hall": (-70, -67, -70, -72),
    "Pantry": (-85, -66, None, None),
}


class Walker:
    """Feeds a model one reading a second from each receiver."""

    def __init__(self, built=None, seed=0):
        built = built or load_built("rooms", {"problem.averaged": 1})
        self.nodes = built.nodes
        self.model = BySignal(built.config.setting.options["setup"], layout_of(built))
        self.rng = np.random.default_rng(seed)
        self.now = 0.0

    def hear(self, levels, seconds, tag="phone:kim"):
        """The room that is given after each second, or "?" for none."""
        told = []
        for _ in range(seconds):
            self.now += 1
            news = [
                (k, level + self.rng.normal(0, 3), self.now)
                for k, level in enumerate(levels)
                if level is not None
            ]
            verdict = self.model.judge({tag: news} if news else {}, self.now).get(tag)
            told.append(verdict.zone if verdict else "?")
        return told

    def visit(self, room, seconds=20, stronger=0, dead=None):
        levels = [
            None if level is None or k == dead else level + stronger
            for k, level in enumerate(HEARD[room])
        ]
        return self.hear(levels, seconds)[-1]

    def teach(self, *rooms):
        lessons = []
        for room in rooms:
            levels = np.array(HEARD[room], float)
            moments = np.nan_to_num(levels + self.rng.normal(0, 3, (40, 4)), nan=-105)
            lessons.append(Lesson.of(room, room, 0, 40, moments, self.nodes))
        self.model.teach(lessons)
        return self


def changes(told):
    return [room for room, _ in groupby(told) if room != "?"]


@pytest.fixture(params=range(3))
def walker(request):
    return Walker(seed=request.param)


def test_each_room_is_found_by_its_receiver_within_five_seconds(walker):
    walker.visit("Office")
    for room in "Kitchen", "Living room", "Bedroom", "Office":
        told = walker.hear(HEARD[room], 60)
        assert changes(told[5:]) == [room]


def test_lessons_find_rooms_that_have_no_receiver(walker):
    assert walker.visit("Pantry") == "Kitchen"
    walker.teach(*HEARD)
    assert [walker.visit(room) for room in HEARD] == list(HEARD)
    walker.teach()
    assert walker.visit("Pantry", 1) == "Kitchen"


@pytest.mark.parametrize("taught", [["Hall"], ["Pantry", "Office"], list(HEARD)[1:]])
def test_a_room_that_was_never_taught_is_still_found(walker, taught):
    rooms = [*list(HEARD)[:4], *taught]
    walker.teach(*taught)
    assert [walker.visit(room) for room in rooms] == rooms


@pytest.mark.parametrize("stronger", [-12, 10])
def test_what_one_tag_teaches_serves_a_stronger_or_weaker_one(walker, stronger):
    walker.teach(*HEARD)
    for room in HEARD:
        walker.visit(room, 15, stronger)
    assert [walker.visit(room, 10, stronger) for room in HEARD] == list(HEARD)


def test_a_receiver_that_dies_is_left_out_until_it_reports_again(walker):
    walker.teach(*HEARD)
    walker.visit("Bedroom", 600)
    assert walker.model.receivers.working.all()  # the kitchen never hears a tag there
    walker.visit("Kitchen", 30, dead=1)
    assert walker.model.receivers.working.tolist() == [True, False, True, True]
    assert [walker.visit(room, dead=1) for room in HEARD] == list(HEARD)
    walker.visit("Kitchen", 1)
    assert walker.model.receivers.working.all()


def test_a_plan_finds_the_room_of_a_receiver_that_has_died():
    walker = Walker(load_built("home", {"problem.averaged": 1}))
    walker.hear((-60, -76, -78, -84), 60)
    assert walker.hear((-77, None, -86, -77), 60)[-1] == "Kitchen"
    assert walker.model.receivers.working.tolist() == [True, False, True, True]


@pytest.mark.parametrize("example", ["rooms", "home"])
@pytest.mark.parametrize("late", [1, 3, 5])
def test_far_receivers_that_report_first_do_not_decide(example, late):
    walker = Walker(load_built(example))
    told = walker.hear((-85, None, -80, None), late) + walker.hear((-85, -55, -80, None), 10)
    assert changes(told) == ["Kitchen"]


def test_nor_do_they_when_a_phone_wakes(walker):
    walker.visit("Kitchen")
    walker.hear([None] * 4, 25)
    told = walker.hear((-72, None, None, None), 2) + walker.hear(HEARD["Kitchen"], 5)
    assert changes(told) == ["Kitchen"]


def test_a_phone_that_mostly_sleeps_is_not_held_by_its_old_readings(walker):
    for levels in [(None, -55, None, None)] * 6 + [(None, None, -75, None)]:
        walker.hear([None] * 4, 22)
        told = walker.hear(levels, 1) + walker.hear([None] * 4, 7)
    assert changes(told) == ["Bedroom"]


def test_a_tag_that_all_have_reported_does_not_wait(walker):
    assert walker.hear((-75, -55, -85, -78), 1) == ["Kitchen"]


def test_a_tie_in_a_doorway_seldom_changes_the_room(walker):
    assert len(changes(walker.hear((-64, -64, -80, -80), 300))) <= 7


def planned(folder, sensors, zones, upper, **problem):
    save(folder / "s.csv", ["sensor", *"xyz", "zone"][: len(sensors[0])], sensors)
    keys = tomllib.loads(locate("home").read_text()) | {"name": "home", "zones": zones}
    keys["problem"] = {"kind": "rssi", "sensors": "s.csv", "live": keys["problem"]["live"]}
    keys["problem"] |= {"discover": "*", **problem}
    keys["constraint"] |= {"lower": 0, "upper": upper}
    return built_from(phimesh.Scenario(keys, folder))


@pytest.mark.parametrize("garden", [20, 60, 200])
@pytest.mark.parametrize("own_receiver", [True, False])
def test_a_narrow_hall_is_found_beside_a_large_garden(tmp_path, garden, own_receiver):
    zones = [box("West", 0, 0, 4, 6), box("Hall", 4, 0, 5, 6), box("East", 5, 0, 9, 6)]
    zones.append(box("Garden", 0, 6, garden, garden))
    sensors = [["a", 1, 1], ["b", 8, 1], ["c", 1, 5], ["d", 8, 5], ["e", 4.5, 9]]
    if own_receiver:
        sensors.append(["f", 4.5, 2])
    built = planned(tmp_path, sensors, zones, [garden, garden])
    plan = plan_of(built)
    assert np.sum(plan.zone_of_cell == 1) == 24 and len(plan.cells) < 1400
    distances = np.linalg.norm(np.array([row[1:] for row in sensors]) - (4.5, 3), axis=1)
    levels = -60 - 20 * np.log10(distances) - 3 * (distances > 2)
    assert Walker(built).hear(levels, 60)[-1] == "Hall"


def test_a_thin_slanting_zone_has_cells():
    sliver = {"name": "stairs", "polygon": [[0, 0], [0.15, 0], [9, 7.85], [9, 8]]}
    assert np.sum(plan_of(load_built("home", {"zones": [sliver]})).zone_of_cell == 0) >= 4


@pytest.mark.parametrize(
    ("z", "floor", "named"),
    [(1.0, "upstairs", "'upstairs'"), (2.7, None, "at 2.7 m"), (3.7, "upstairs", None)],
)
def test_a_floor_with_no_receiver_is_named(tmp_path, z, floor, named):
    above = {"floor": floor} if floor else {}
    zones = [box("Kitchen", 0, 0, 5, 5, heights=[0, 2.7], floor="ground")]
    zones.append(box("Bedroom", 0, 0, 5, 5, heights=[2.7, 5.4], **above))
    built = planned(tmp_path, [["a", 1, 1, 1], ["b", 4, 4, z]], zones, [5, 5, 5.4])
    warnings = list(advice(built))
    assert len(warnings) == (1 if named else 0)
    assert all(f"the floor {named}, with Bedroom, has no sensor" in one for one in warnings)


def test_a_receiver_belongs_to_the_zone_on_whose_wall_it_hangs_unless_it_says_otherwise(tmp_path):
    zones = [box("Living room", 1, 1, 4, 4), box("Kitchen", 4, 1, 8, 4)]
    sensors = [["a", 0.9, 2, 1, ""], ["b", 3, 2, 1, "kitchen"], ["c", 7, 7, 1, ""]]
    built = planned(tmp_path, [*sensors, ["d", 6, 2, 1, "Shed"]], zones, [9, 9], height=1)
    assert layout_of(built).receivers == {"a": "Living room", "b": "Kitchen", "d": "Shed"}
    first, second = advice(built)
    assert "b is said to be in 'Kitchen', but its coordinates are in 'Living room'" in first
    assert "d is in 'Shed', which is not among the zones" in second

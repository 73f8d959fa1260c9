"""The files of `--state` and `--record`."""

import json
import shutil
import time
from dataclasses import replace
from datetime import date
from types import SimpleNamespace

import numpy as np
import pytest

import phimesh
from phimesh.deploy.service import Request
from phimesh.locate.information import Information
from phimesh.locate.rooms.lessons import Lesson
from phimesh.locate.scenario import sensors_of
from phimesh.locate.service import archive
from phimesh.locate.service.archive import Archive
from phimesh.locate.service.keeper import Keeper
from phimesh.locate.service.state import SavedState, StateFile
from phimesh.locate.tracking.setup import Measurement
from tests.building import load_built
from tests.live import ROOT, table


def tracker(built, memory=None):
    setting = built.config.setting
    return Information(replace(setting, options={**setting.options, "memory": memory}))


@pytest.fixture(scope="module")
def learnt():
    """A node that has followed a walk among sensors, of which the first reads 0.8 m too long."""
    built, rng = load_built("live", {"rate_hz": 5}), np.random.default_rng(0)
    node = tracker(built)
    for t in range(300):
        at = 3 + 2.3 * np.sin(0.07 * t), 2.5 + 1.9 * np.sin(0.11 * t), 1
        ranges = [np.linalg.norm(row.coordinates - at) for row in sensors_of(built).values()]
        ranges += rng.normal([0.8, 0, 0, 0], 0.05)
        node.step(
            t,
            [Measurement(t / 5, name, "", r) for name, r in zip(built.nodes, ranges, strict=True)],
        )
    return built, SavedState.of(built, {"door": node.memory()})


def test_a_new_life_begins_with_the_calibration(tmp_path, learnt):
    built, state = learnt
    StateFile(tmp_path).save(state)
    assert json.loads((tmp_path / "state.json").read_text())["format"] == 1
    offsets = tracker(built, StateFile(tmp_path).load().memories(built)["door"]).tracker.site.offset
    assert offsets == pytest.approx([0.8, 0, 0, 0], abs=0.25)


def test_a_sensor_whose_row_has_changed_begins_anew(tmp_path, learnt):
    built, state = learnt
    rows = [
        f"{n},{','.join(map(str, r.coordinates + (n == 'door')))}"
        for n, r in sensors_of(built).items()
    ]
    (tmp_path / "s.csv").write_text("\n".join(["sensor,x,y,z", *reversed(rows)]))
    moved = load_built("live", {"problem.sensors": tmp_path / "s.csv"})
    frames = tracker(moved, state.memories(moved)["door"]).tracker.site.frames
    assert frames[-1] == 0 and frames[:-1].min() > 20


def test_the_first_format_opens():
    built = load_built("home")
    state = (
        StateFile(ROOT / "tests/stored/state-1").load().model_copy(update={"saved": time.time()})
    )
    node = tracker(built, state.memories(built)["Office"])
    assert node.estimates(["Office"], 0)[0].tags["phone:kim"].zone == "Office"
    assert node.rooms.signal.on_plan.map.fit.tags.keys() == {"phone:kim"}


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda text: text[: len(text) // 2], "is damaged"),
        (lambda text: "\0" * len(text), "is damaged"),
        (lambda text: "[" * 100_000, "is damaged"),
        (lambda text: text.replace('"x":[', '"x":[NaN,', 1), "is damaged"),
        (lambda text: text.replace('"format":1', '"format":2'), "has format 2"),
    ],
)
def test_a_file_that_cannot_be_used_is_set_aside(tmp_path, learnt, caplog, spoil, words):
    for k in 1, 2:
        (tmp_path / "state.json").write_text(text := spoil(learnt[1].model_dump_json()))
        assert StateFile(tmp_path).load() is None
        assert (tmp_path / f"state.json.damaged-{k}").read_text() == text
    assert words in caplog.text and not (tmp_path / "state.json").exists()


def test_a_disk_that_fails_is_named_once_and_stops_nothing(tmp_path, learnt, caplog):
    (tmp_path / "gone").touch()  # so no folder can be made there
    state, records = StateFile(tmp_path / "gone"), Archive(tmp_path / "gone", 2**20)
    for _ in range(2):
        state.save(learnt[1]), records.add("door", None, 1.0, 0), records.flush()
    assert len(caplog.messages) == 2
    (tmp_path / "gone").unlink()
    state.save(learnt[1]), records.add("door", None, 1.0, 0), records.flush()
    assert len(list((tmp_path / "gone").iterdir())) == 2


def test_a_recording_goes_on_after_a_torn_line_and_replays(tmp_path):
    for value in 1.5, 2.5:
        records = Archive(tmp_path, 2**20)
        records.add("door", "=tag", value, 1.8e9 + value), records.flush()
        (file,) = tmp_path.iterdir()
        whole = file.read_bytes()
        file.write_bytes(whole + b"1800000009.000,door,7\0\0")
    file.write_bytes(whole)
    assert (
        file.name == f"readings-{date.today()}.csv" and table(file)[1]["time"] == "1800000002.500"
    )
    problem = load_built("live", {"problem.readings": file}).problem
    assert problem.tags == ("=tag",) and problem.recordings[0][1].tolist() == [1.5, 2.5]


def test_the_oldest_days_make_room_and_others_files_are_left_alone(tmp_path, monkeypatch):
    class Calendar(date):
        today = staticmethod(lambda: date(2030, 1, day))

    monkeypatch.setattr(archive, "date", Calendar)
    theirs = [tmp_path / "readings-2030-01-01.csv", tmp_path / "notes.txt"]
    for file in theirs:
        file.write_text("mine")
    records = Archive(tmp_path, 50_000)
    for day in range(1, 10):
        for k in range(100 if day < 9 else 1200):
            records.add("door", None, k, 1.8e9)
        records.flush()
        assert sum(file.stat().st_size for file in tmp_path.iterdir()) <= 50_000
    assert [file.read_text() for file in theirs] == ["mine"] * 2
    days = {file.name[17:19] for file in tmp_path.iterdir() if file not in theirs}
    assert "09" in days and "08" in days and "02" not in days
    rows = [row for file in tmp_path.glob("*-09*") for row in table(file)]
    assert sorted(int(row["value"]) for row in rows) == list(range(1200))


def test_a_state_that_cannot_be_read_is_named(tmp_path):
    (tmp_path / "state.json").mkdir()
    with pytest.raises(phimesh.InputError, match="Move it away"):
        StateFile(tmp_path).load()


def test_folders_that_were_deleted_are_made_again(tmp_path, learnt):
    folder = tmp_path / "deep" / "kept"
    file = StateFile(folder)
    days = Archive(folder, 2**20)
    for _ in range(2):
        days.add("door", None, 1.0, 0.0)
        days.flush()
        assert len(table(next(folder.glob("readings-*.csv")))) == 1
        shutil.rmtree(tmp_path / "deep")
        file.save(learnt[1])
        assert file.load().nodes.keys() == {"door"}
        shutil.rmtree(tmp_path / "deep")


def test_what_a_service_of_0_4_0_wrote_opens_whole(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/0.4.0/service", tmp_path / "service")
    written = json.loads((folder / "state.json").read_text())
    built = load_built("home", {})
    memories = StateFile(folder).load().memories(built)
    assert memories.keys() == written["nodes"].keys()
    for node, memory in memories.items():
        own = written["nodes"][node]
        assert {tag: one.zone for tag, one in memory.tags.items()} == {
            tag: one["zone"] for tag, one in own["tags"].items()
        }
        assert [f.readings.keys() for f in memory.frames] == [
            f["readings"].keys() for f in own["frames"]
        ]
        assert tracker(built, memory).memory().tags.keys() == own["tags"].keys() != set()
    day = next(folder.glob("readings-*.csv"))
    replay = load_built("home", {"problem.readings": str(day)}).problem
    assert sum(len(times) for times, _ in replay.recordings) == len(table(day))


def test_a_lesson_is_on_the_disk_at_once_and_is_given_to_the_next_life(tmp_path, learnt):
    built = learnt[0]
    agents = [SimpleNamespace(name="door", runner=SimpleNamespace(node=SimpleNamespace()))]
    agents[0].runner.node.method = tracker(built)
    request = Request(None, tmp_path, None, 0)
    keeper = Keeper(request)
    keep = keeper.method_options(built)["door"]["keep_lessons"]
    for work in keeper.work(built, agents):
        work.close()
    taught = Lesson(id="a", zone="Hall", time=1, seconds=5, levels={"door": [-60]})
    for lesson in taught, Lesson(id="a", zone="Hall", time=2):  # and it is taken back
        keep([lesson])
        assert Keeper(request).method_options(built)["door"]["lessons"] == [lesson]

"""Files as people really save them give the same result as clean ones."""

import re
import shutil
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import phimesh
from phimesh.engine.inputs import table
from phimesh.engine.inputs.source import EXAMPLES, read_toml
from tests.building import built_from

START = datetime(2026, 1, 5, 10, tzinfo=UTC)


def times(form):
    return lambda text: re.sub(r"(?m)^[\d.]+(?=,)", lambda m: form(float(m[0])), text)


def lines(change):
    return lambda text: "\n".join(change(text.splitlines()))


FORMS = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-le"),
    "code page": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "tabs": lambda text: text.replace(",", "\t"),
    "semicolons": lambda text: text.replace(",", ";").replace(".", ","),
    "headers": lines(lambda rows: [rows[0].upper().replace(",", " , "), *rows[1:]]),
    "columns": lines(lambda rows: [",".join(["note", *row.split(",")[::-1]]) for row in rows]),
    "empty rows": lambda text: text.replace("\n", "\n\n,,\n"),
    "title": lambda text: f"Walk, Monday\n\n{text}",
    "unsorted": lambda text: (
        text if text.startswith("sensor") else lines(lambda r: [r[0], *r[:0:-1]])(text)
    ),
    "unix": times(lambda t: f"{START.timestamp() + t:.3f}"),
    "unix milliseconds": times(lambda t: f"{(START.timestamp() + t) * 1000:.0f}"),
    "iso": times(lambda t: (START + timedelta(seconds=t)).isoformat()),
}


@pytest.fixture
def walk(tmp_path):
    for path in EXAMPLES.glob("walk*"):
        text = path.read_text(encoding="utf-8").replace("door", "Tür").replace("Four", "Für")
        (tmp_path / path.name).write_text(text, encoding="utf-8")
    return tmp_path


def outcome(folder):
    scenario = phimesh.Scenario.load(folder / "walk.toml")
    problem = built_from(scenario).problem
    arrays = [*(part for series in problem.recordings for part in series), *problem.tracks[0]]
    return (
        scenario.nodes,
        problem.rounds,
        [a.tolist() for a in arrays],
        [m.rise for m in problem.models],
    )


def save(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())


@pytest.mark.parametrize("form", FORMS)
def test_a_csv_as_people_save_it(walk, form):
    clean = outcome(walk)
    for path in walk.glob("*.csv"):
        save(path, FORMS[form](path.read_text(encoding="utf-8")))
    assert outcome(walk) == clean


@pytest.mark.parametrize("form", ["mark", "utf-16", "code page", "crlf"])
def test_a_scenario_as_people_save_it(walk, form):
    clean = outcome(walk)
    save(walk / "walk.toml", FORMS[form]((walk / "walk.toml").read_text(encoding="utf-8")))
    assert outcome(walk) == clean


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("40,desk,2,5", "4 cells under 3 headings"),
        ("01/02/2026 10:00,desk,2", "the time '01/02/2026 10:00' is not understood"),
        ("2026-01-05T10:00:00,desk,2", "after a number"),
        ('40,desk,"1,234"', "decimal mark or a thousands mark"),
        ('40,desk,"1,234.5"', "thousands marks"),
    ],
)
def test_what_is_ambiguous_names_the_file_and_the_line(walk, row, words):
    with (walk / "walk-readings.csv").open("a") as file:
        file.write(row)
    with pytest.raises(phimesh.InputError, match=r"walk-readings\.csv, line 802") as error:
        outcome(walk)
    assert words in str(error.value)


def test_skipped_readings_are_counted(walk):
    with (walk / "walk-readings.csv").open("a") as file:
        file.write("1,desk,\n1,desk,nan\n1,desk,error\n1,desk,-1\n1,desk,2000\n1,attic,2\n")
    summary = phimesh.simulate(phimesh.Scenario.load(walk / "walk.toml", {"rounds": 5})).summary
    expected = {"non_finite": 2, "not_a_number": 1, "out_of_range": 2, "unknown_sensor": 1}
    assert summary["skipped_readings"] == expected


def test_a_file_past_the_limit_is_refused(walk, monkeypatch):
    monkeypatch.setattr(table, "MAX_TABLE_BYTES", 1000)
    with pytest.raises(phimesh.InputError, match="larger than the limit"):
        outcome(walk)


@pytest.mark.parametrize("example", ["walk", "custom", "fast", "sparse"])
def test_a_runs_folder_repeats_the_run_after_it_has_moved(tmp_path, example):
    scenario = phimesh.Scenario.load(example, {"rounds": 20})
    first = phimesh.simulate(scenario, tmp_path / "a", report=False)
    moved = shutil.move(tmp_path / "a", tmp_path / "b")
    assert str(EXAMPLES) not in (moved / "scenario.toml").read_text()
    again = phimesh.simulate(phimesh.Scenario.load(moved), tmp_path / "c", report=False)
    np.testing.assert_array_equal(again.x, first.x)
    assert read_toml(tmp_path / "c/scenario.toml") == read_toml(moved / "scenario.toml")

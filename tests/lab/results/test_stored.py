"""A folder opens after a spreadsheet has saved its tables, or the damage is named."""

import re
import shutil

import numpy as np
import pytest

import phimesh
from phimesh.lab.results.record import Record
from phimesh.lab.results.report import run_page
from phimesh.lab.results.stored import load_run
from tests.building import load_built
from tests.live import ROOT, table

STORED = ROOT / "tests/stored/0.1.0"


def each_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


SAVED = {
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "spaces": lambda text: text.replace(",", ", "),
    "Windows": lambda text: "\ufeff" + text.replace("\n", "\r\n") + ",,,\r\n\r\n",
    "capitals": lambda text: text.replace("round", "Round", 1),
    "reversed columns": each_line(lambda line: ",".join(line.split(",")[::-1])),
    "a column of notes": each_line(lambda line: line + ",checked"),
    "whole numbers with a point": lambda text: re.sub(r"(?m)^(\d+),", r"\1.0,", text),
}


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(STORED / "others/run", tmp_path / "run")


@pytest.mark.parametrize("way", SAVED)
def test_tables_that_were_saved_again_read_the_same(folder, way):
    before = load_run(folder)
    for path in folder.glob("*.csv"):
        path.write_bytes(SAVED[way](path.read_text()).encode())
    after = load_run(folder)
    np.testing.assert_equal((after.series, after.paths), (before.series, before.paths))


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("series.csv", "\n10,0.1,", "\n10,soon,", "series.csv, line 3: time is 'soon'"),
        ("trajectory.csv", ",x2", "", "trajectory.csv, line 1: the header lacks x2"),
        ("summary.json", '"name"', '"title"', "summary.json: missing, or of the wrong type: name"),
        ("summary.json", '"format": 1', '"format": 99', "Upgrade phimesh"),
        ("network.json", "}", "", "network.json: not valid JSON"),
    ],
)
def test_damage_is_named(folder, file, old, new, words):
    (folder / file).write_text((folder / file).read_text().replace(old, new, 1))
    with pytest.raises(phimesh.InputError, match=re.escape(words)):
        load_run(folder)


def test_a_sweep_is_not_taken_for_a_run():
    with pytest.raises(phimesh.InputError, match="is from `sweep`"):
        load_run(STORED / "sweep")


def test_the_record_and_the_report_follow_a_node_that_joins(tmp_path):
    keys = {"rounds": 20, "network.nodes": 14, "expect.invariants": True}
    record = Record(load_built("custom", keys), tmp_path)
    for t in range(20):
        nodes = [*range(14), record.admit("=guest")] if t >= 12 else range(14)
        record.add(np.array([[i, t, 1.0, i == 14, 0.0] for i in nodes]), t + 1)
    summary = record.close("monitor", 1.0, {})
    guest = summary["nodes"]["=guest"]
    assert (guest["joined"], guest["rounds"], guest["x"]) == (12, 8, [1, 0])
    assert summary["nodes"]["1"]["joined"] is None and summary["total_phi"] == 15
    assert summary["final_error"] is None, "the scenario's optimum leaves the guest's cost out"
    assert table(tmp_path / "trajectory.csv")[-1]["node"] == "'=guest"
    run = load_run(tmp_path)
    assert np.isnan(run.paths["=guest"][:12]).all() and (run.paths["=guest"][12:, 1] == 1).all()
    page = run_page(run)
    assert page.tables["Nodes"][-1]["joined in round"] == 12 and len(list(page.plates)) == 5

"""The benchmark's bookkeeping, and the one size that it measures. Nothing here is timed."""

import sys
from pathlib import Path

import pytest

from benchmarks import environments, measures, tables
from benchmarks.rows import RATIOS, Row, all_rows
from benchmarks.speed import chosen_rows, measure


def test_the_commits_take_turns_and_each_gain_points_the_right_way():
    turns = []
    values = {"new": iter([1, 2, 9, 1, 3, 3, 4, 50]), "old": iter([10, 4, 70, 8, 4, 9, 4])}

    def take(subject):
        turns.append(subject)
        return next(values[subject])

    rows = [
        Row("wait", "A wait", "s", take),
        Row("rate", "A rate", "rounds/s", take),
        Row("size", "A size", "MiB", take, once=True, limit=8),
    ]
    samples = measure(rows, {tables.OURS: "new", "v1": "old"}, repeats=3)
    assert turns == ["new", "old"] * 7
    assert tables.figures(rows, samples, "v1").splitlines()[2:] == [
        "| `wait` | A wait | 1 s | 1 to 3 | 9 | 9.00× |  |",
        "| `rate` | A rate | 3 rounds/s | 2 to 4 | 4 | 0.75× |  |",
        "| `size` | A size | 9 MiB |  | 70 | 7.78× | at most 8: MISSED |",
    ]


def test_every_ratio_is_between_rows_of_one_unit():
    units = {row.name: row.unit for row in all_rows(1)}
    assert all(units[ours] == units[other] for ours, other, _ in RATIOS)


def test_a_wrong_row_or_commit_is_refused_before_any_work():
    with pytest.raises(SystemExit, match="no row 'los'"):
        chosen_rows("crash,los", 1)
    with pytest.raises(SystemExit, match="no such commit"):
        environments.of_commit("no-such-branch")


@pytest.mark.slow
def test_an_agent_stays_within_64_mebibytes(private_broker):
    subject = measures.Subject(Path(sys.executable), private_broker)
    assert 30 < measures.agent_mebibytes(subject, rounds=5000) < 64

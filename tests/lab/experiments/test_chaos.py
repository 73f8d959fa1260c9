"""`phimesh chaos`, on the real agents."""

import json
import re
import shlex
import tomllib

import pytest

import phimesh
from phimesh.engine.core.oracle import Reading
from phimesh.lab.experiments.chaos.draw import draw_schedule
from tests.building import built_from
from tests.live import command, sets, summary, table

SMALL = {"rounds": 120, "network": {"nodes": 3, "topology": "ring"}}


class Brittle(phimesh.Method):
    """Fails whenever its sensor is silent."""

    def update(self, now, mixed):
        if now.reading is Reading.NONE:
            raise ZeroDivisionError("no reading")
        self.x = self.setting.constraint.project(mixed)


def seed_with(scenario, wanted):
    """The first seed that draws such a fault among others."""
    schedules = enumerate(draw_schedule(built_from(scenario), seed) for seed in range(200))
    return next(seed for seed, faults in schedules if len(faults) > 1 and any(map(wanted, faults)))


@pytest.mark.slow
def test_a_failure_is_shrunk_and_fails_again_and_the_search_resumes(tmp_path):
    keys = {"rounds": 200, "network.nodes": 3, "mixing.kind": "plain"}
    seed = seed_with(
        phimesh.Scenario.load("custom", keys),
        lambda f: f["kind"] == "crash" and len(f["nodes"]) < 3 and f["stop"] - f["start"] > 50,
    )
    chaos = "chaos", "custom", *sets(**keys), "--out", tmp_path / "the search", "--first-seed", seed
    output = command(*chaos, "--seeds=1", status=3)
    file = tmp_path / "the search" / str(seed) / "scenario.toml"
    (fault,) = tomllib.loads(file.read_text())["faults"]
    assert f"fault   {fault['kind']}" in output and re.search(r"Faults drawn: loss \d", output)
    (replay,) = re.findall(r"replay  phimesh (.*)", output)
    found = summary(tmp_path / "the search")["failures"][0]["found"]["invariants"]
    assert found in command(*shlex.split(replay), "--out", tmp_path / "again", status=3)

    file.unlink()
    assert "Resuming: 1 of 1" in command(*chaos, "--seeds=1", status=3) and file.exists()
    assert "[expect] has changed" in command(*chaos, *sets(expect__final_error=9), status=2)


@pytest.mark.slow
def test_more_seeds_go_on_from_those_that_are_done(tmp_path):
    scenario, counts = phimesh.Scenario.load("custom", SMALL), []
    first = phimesh.chaos(scenario, 2, tmp_path)
    more = phimesh.chaos(scenario, 3, tmp_path, progress=lambda done, total: counts.append(done))
    assert counts[0] == 2 and more[:2] == first and not any(one.failures for one in more)
    assert [row["seed"] for row in table(tmp_path / "schedules.csv")] == ["0", "1", "2"]
    kinds = json.loads((tmp_path / "summary.json").read_text())["kinds"]
    assert sum(kinds.values()) == sum(len(one.faults) for one in more)


def test_a_method_that_dies_under_a_fault_is_found_with_that_fault_alone():
    scenario = phimesh.Scenario.load("custom", SMALL | {"method.name": Brittle})
    seed = seed_with(scenario, lambda f: f.get("mode") == "silent" and len(f["nodes"]) > 1)
    (schedule,) = phimesh.chaos(scenario, 1, first_seed=seed)
    (fault,) = schedule.shrunk
    assert fault["mode"] == "silent" and len(fault["nodes"]) == fault["stop"] - fault["start"] == 1
    assert "ZeroDivisionError: no reading" in schedule.failures["invariants"]


def test_a_scenario_that_fails_by_itself_is_left_with_no_fault():
    expect = {"final_error": 1e-9, "recovery_seconds": 60}
    (schedule,) = phimesh.chaos(phimesh.Scenario.load("custom", SMALL | {"expect": expect}), 1)
    assert schedule.faults and not schedule.shrunk and list(schedule.failures) == ["final_error"]


def test_a_cost_that_never_works_is_no_pass():
    scenario = phimesh.Scenario.load("custom", SMALL | {"problem.cost": lambda *_: 1 / 0})
    with pytest.raises(phimesh.RunError, match="ZeroDivisionError"):
        phimesh.chaos(scenario, 1)


@pytest.mark.parametrize(
    ("example", "keys", "words"),
    [
        ("testbed", {}, "needs an end"),
        ("live", {}, "need a broker"),
        ("custom", {"rounds": 5}, "no time for faults"),
        ("custom", {"expect.invariants": False}, "nothing could fail"),
        ("walk", {"expect.worst_average_regret": 1}, "cannot know"),
    ],
)
def test_a_search_that_makes_no_sense_is_refused_before_any_work(tmp_path, example, keys, words):
    with pytest.raises(phimesh.InputError, match=words):
        phimesh.chaos(phimesh.Scenario.load(example, keys), out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.long
def test_robust_mixing_survives_ten_schedules(tmp_path):
    keys = sets(rounds=2000, expect__final_error=1.5)
    output = command("chaos", "custom", *keys, "--seeds=10", "--out", tmp_path)
    assert "10 of 10 schedules passed" in output

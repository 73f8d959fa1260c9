"""A model in the place of the plant, under every driver."""

import json

import numpy as np
import pytest

import phimesh
from phimesh.plants.results.limits import LimitWatch
from phimesh.plants.travel import Travel
from tests.live import blocks, command, sets, table, until
from tests.plants.small import SAFE, Heaters, drive, scenario

AWAY = [
    {"kind": "crash", "nodes": [2], "start": 40, "stop": 60},
    {"kind": "pause", "nodes": [3], "start": 80, "stop": 90},
]


def settings_in(folder):
    rows = table(folder / "applied.csv")
    return np.array([[float(row[key]) for key in row if key[0] == "x"] for row in rows])


@pytest.mark.parametrize("faults", [[], [{"kind": "loss", "probability": 0.3}], AWAY])
def test_both_engines_give_the_same_numbers(faults):
    by_rounds = Heaters()
    by_agents = Heaters()
    first = drive(by_rounds, 120, faults=faults)
    second = drive(by_agents, 120, faults=faults, engine="agents")
    assert len(by_rounds.applied) == 120
    assert (by_rounds.applied == by_agents.applied).all()
    assert first["objective"] == second["objective"]


@pytest.mark.parametrize("engine", ["rounds", "agents"])
def test_the_folder_has_what_the_model_was_given_and_a_node_that_is_down_has_safe(tmp_path, engine):
    plant = Heaters()
    done = drive(plant, 120, {"slew": 0.5}, faults=AWAY, engine=engine, out=tmp_path)
    applied = plant.applied
    assert (settings_in(tmp_path) == applied).all()
    assert (applied[40:61, 1] == 1).all() and (applied[80:91, 2] == 1).all()
    assert applied[39, 1] != 1 != applied[95, 2]
    assert np.abs(np.diff(applied, axis=0))[applied[1:] != 1].max() <= 0.5 + 1e-12

    rows = table(tmp_path / "applied.csv")
    assert [int(row["round"]) for row in rows if not row["cost_2"]] == list(range(40, 60))
    assert rows[50]["total"] == ""
    assert done["objective"] == pytest.approx(np.mean([float(row["total"]) for row in rows[108:]]))
    assert done["solution"] == applied[-1].tolist()


@pytest.mark.parametrize("engine", ["rounds", pytest.param("agents", marks=pytest.mark.slow)])
def test_under_clocks_the_model_is_still_called_once_a_round(engine):
    plant = Heaters()
    faults = [*AWAY, {"kind": "freeze", "nodes": [1], "start": 120, "stop": 150}]
    assert drive(plant, 600, timing="clocked", faults=faults, engine=engine)["diagnosis"] == []
    assert abs(len(plant.applied) - 600) <= 1
    assert plant.gain(500) > 0.95


@pytest.mark.parametrize("stop", [41, 70])
def test_a_frozen_node_has_safe_and_comes_back_from_there(tmp_path, stop):
    plant = Heaters()
    frozen = {"kind": "freeze", "nodes": [1], "start": 40, "stop": stop}
    drive(plant, 100, {"slew": 0.3}, faults=[frozen], engine="agents", out=tmp_path)
    assert (settings_in(tmp_path) == plant.applied).all()
    assert (plant.applied[40 : stop + 1, 0] == 1).all() and np.ptp(plant.applied[80:, 0]) > 0


def test_the_model_keeps_its_slew_when_a_nodes_clock_runs_fast():
    plant = Heaters()
    fast = {"kind": "clock", "nodes": [1], "drift": 0.5}
    drive(plant, 60, {"slew": 1}, timing="clocked", faults=[fast], method={"name": Reckless})
    assert np.abs(np.diff(plant.applied, axis=0))[plant.applied[1:] != 1].max() <= 1 + 1e-12


@pytest.mark.parametrize("engine", ["rounds", "agents"])
@pytest.mark.parametrize(
    ("model", "words"),
    [
        (lambda t, x: [1 / (3 - t)] * 3, r"in round 3, .*test_model.py.* raised ZeroDivisionError"),
        (lambda t, x: [1, 2], "must give 3 readings"),
        (lambda t, x: None, "must give 3 readings"),
    ],
)
def test_a_model_that_fails_ends_the_run(engine, model, words):
    with pytest.raises(phimesh.InputError, match=f"problem.plant: .*{words}"):
        drive(model, engine=engine)


def test_a_cost_sees_only_its_own_settings_and_options_reach_both_functions():
    seen = {}

    def model(t, x, bias):
        return x + bias

    def cost(node, t, x, reading, weight):
        seen[node] = x.tolist(), reading
        return weight * reading

    keys = {"cost": cost, "safe": [1, 2, 3], "options": {"bias": 10, "weight": 2}}
    assert drive(model, 1, keys)["objective"] == 72
    assert seen == {"1": ([1], 11), "2": ([2], 12), "3": ([3], 13)}


class Reckless(phimesh.Method):
    def update(self, now, mixed):
        assert now.measured is None or now.cost(self.x) == now.measured
        self.x = 1e6 * now.direction() if now.t % 7 else np.full(3, np.nan)


def test_no_method_can_pass_the_box_or_the_slew_or_move_while_blind():
    plant = Heaters(lambda t, x: np.array([np.nan if t >= 50 else 0, 0, 0]))
    drive(plant, 150, {"slew": [3, 2, 1], "whole": True}, method={"name": Reckless})
    assert plant.applied[0].tolist() == SAFE
    assert plant.applied.min() == 0 and plant.applied.max() <= 10
    assert np.abs(np.diff(plant.applied, axis=0)).max(axis=0).tolist() == [3, 2, 1]
    assert np.ptp(plant.applied[90:], axis=0).astype(bool).tolist() == [False, True, True]


class Curious(phimesh.Method):
    def update(self, now, mixed):
        now.cost(self.x + 0.1)


class Hasty(phimesh.Method):
    def share(self, now):
        return self.x * now.cost(self.x)

    def update(self, now, mixed):
        pass


@pytest.mark.parametrize("method", [Curious, Hasty])
def test_a_method_that_asks_for_what_was_not_measured_is_refused_by_name(method):
    with pytest.raises(phimesh.InputError, match=f"method {method.__name__}.*measured"):
        drive(Heaters(), method={"name": method})


def test_the_manuals_own_method_dims_the_lamps(tmp_path):
    (tmp_path / "selfish.py").write_text(blocks("plants.md", "python")[0])
    keys = {"rounds": 600, "method.name": f"{tmp_path}/selfish.py:Selfish"}
    done = phimesh.simulate(phimesh.Scenario.load("lamps", keys)).summary
    assert done["diagnosis"] == []
    assert done["objective"] < 0.1 * done["plant"]["total_at_safe"]


def test_a_neighbour_that_lies_sends_no_setting_out_of_bounds():
    plant = Heaters()
    lie = {"kind": "lie", "nodes": [2], "mode": "wild", "size": 1e3, "start": 50, "stop": 100}
    done = drive(plant, 900, {"slew": 1}, faults=[lie], expect={"invariants": True})
    assert all(verdict["passed"] for verdict in done["expect"].values())
    assert plant.gain(800) > 0.95


def test_the_invariant_finds_each_way_to_break_it():
    box = Travel(np.zeros(1), np.full(1, 10.0), np.zeros(1), np.full(1, 4.0), whole=True)
    watch = LimitWatch(box)
    watch.add(np.arange(4), np.array([[4.0], [8], [0], [4]]))
    assert watch.findings == {}
    watch.add(np.arange(4, 7), np.array([[9.0], [11], [9.5]]))
    assert watch.findings == {
        "slew": "round 4: setting 1 moved by 5, past its slew",
        "outside": "round 5: setting 1 was 11, outside Ω",
        "whole": "round 6: setting 1 was 9.5, which is not whole",
    }


@pytest.mark.slow
@pytest.mark.parametrize("timing", ["lockstep", "clocked"])
def test_chaos_breaks_no_invariant(timing):
    keys = {"rounds": 400, "problem.slew": 20, "timing": timing}
    schedules = phimesh.chaos(phimesh.Scenario.load("lamps", keys), 3)
    assert [schedule.failures for schedule in schedules] == [{}] * 3


def test_chaos_would_notice_a_station_that_ignored_the_slew(monkeypatch):
    monkeypatch.setattr(Travel, "towards", lambda self, wish, last: wish.clip(0, 10))
    reckless = scenario(Heaters(), 20, {"slew": 1}, method={"name": Reckless})
    done = phimesh.simulate(reckless.having({"expect.invariants": True})).summary
    assert "past its slew" in json.dumps(done["expect"])


@pytest.mark.slow
def test_run_gives_the_simulators_numbers_and_a_report_of_them(tmp_path):
    faults = '[{kind="loss",probability=0.2},{kind="pause",nodes=[2],start=50,stop=80}]'
    keys = sets(rounds=200, problem__whole="false", faults=faults)
    output = command("run", "lamps", *keys, "--processes=2", "--report", "--out", tmp_path)
    assert "probing included" in output and "warning" not in output
    phimesh.simulate(phimesh.Scenario.load(tmp_path), tmp_path / "sim", report=False)
    assert (tmp_path / "applied.csv").read_text() == (tmp_path / "sim/applied.csv").read_text()
    report = (tmp_path / "report.html").read_text()
    assert "Applied settings" in report and "Measured total" in report
    assert "How far the farthest node is" not in report


@pytest.mark.slow
def test_nodes_wait_for_a_model_that_starts_late_and_a_monitor_records_them(
    tmp_path, start, private_broker, spy
):
    common = "lamps", *sets(rounds=60), "--broker", private_broker.address
    monitor = start("monitor", *common, "--out", tmp_path / "out")
    nodes = start("node", *common, *(f"--id={k}" for k in range(1, 5)))
    until(lambda: spy.json("lamps", 4, "setting") and (tmp_path / "out/applied.csv").exists())
    assert spy.state("lamps", 1)["round"] <= 0
    start("model", *common)
    nodes.ends()
    monitor.ends()
    simulated = phimesh.Scenario.load("lamps", {"rounds": 60})
    phimesh.simulate(simulated, tmp_path / "sim", report=False)
    # A monitor may connect after round 0, and ends before the last round's costs are measured.
    seen, expected = (table(tmp_path / out / "applied.csv")[-50:-1] for out in ("out", "sim"))
    assert seen == expected


def test_no_failure_to_recover_is_claimed_where_none_can_be_timed(tmp_path):
    keys = sets(rounds=60, faults='[{kind="crash", nodes=[2], start=10, stop=20}]')
    assert "to 20: this run has no error" in command("sim", "lamps", *keys, "--out", tmp_path)

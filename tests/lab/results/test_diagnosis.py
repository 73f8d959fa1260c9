"""A run that did not find the optimum says so."""

import numpy as np
import pytest

import phimesh
from phimesh.engine.inputs.source import example_names
from phimesh.lab.results.notes import notes
from tests.building import built_from
from tests.live import command, summary, table

BOX = {"kind": "box", "lower": -5, "upper": 5}


def bowl(node, t, x, worth=1.0, best=2.0):
    return worth * ((x - best - (-1) ** int(node) / 2) ** 2).sum()


def scenario(cost=bowl, constraint=BOX, method=None, options=None, **keys):
    problem = {"kind": "python", "cost": cost, "dimension": 2, "options": options or {}}
    usual = {"rounds": 600, "problem": problem, "constraint": constraint, "network": {"nodes": 4}}
    return phimesh.Scenario(usual | {"method": method or {"step": 0.1}} | keys)


UNTUNED = {"name": "trust-region"}
CASES = {
    "well tuned": ({}, []),
    "far too large a step": ({"options": {"worth": 1e4}}, ["oscillating"]),
    "far too small a step": ({"options": {"worth": 1e-7}}, ["stalled"]),
    "somewhat too small a step": ({"options": {"worth": 0.03}}, ["stalled"]),
    "a flat cost": ({"cost": lambda node, t, x: 1e10}, ["stalled"]),
    "no bounds": ({"options": {"worth": 1e3}, "constraint": {"kind": "none"}}, ["diverged"]),
    "a wide box": ({"constraint": {**BOX, "lower": 0, "upper": 1e6}}, ["held_back"]),
    "one coordinate of another range": (
        {
            "cost": lambda node, t, x: bowl(node, t, x / (1, 1e4)),
            "constraint": {"kind": "box", "lower": [-5, -5e4], "upper": [5, 5e4]},
        },
        ["stalled"],
    ),
    "a cost that often fails": (
        {"cost": lambda node, t, x: bowl(node, t, x) if t % 3 else None},
        ["failed_values"],
    ),
    "trust-region": ({"method": UNTUNED, "rounds": 100}, []),
    "trust-region, at the optimum from the start": (
        {"method": UNTUNED | {"start": 2}, "rounds": 100},
        [],
    ),
    "trust-region, cut short": ({"method": UNTUNED, "rounds": 8}, ["stalled"]),
    "trust-region, with no value anywhere": (
        {"cost": lambda node, t, x: None, "method": UNTUNED, "rounds": 100},
        ["stalled", "failed_values"],
    ),
    "trust-region, with one cost that stops working": (
        {
            "cost": lambda node, t, x: None if node == "1" and t > 13 else bowl(node, t, x),
            "method": UNTUNED,
            "rounds": 250,
        },
        ["failed_values"],
    ),
    "trust-region, on a ring that a crash has broken": (
        {
            "method": UNTUNED,
            "rounds": 250,
            "network": {"nodes": 4, "topology": "ring"},
            "faults": [{"kind": "crash", "nodes": [3], "start": 50}],
        },
        ["oscillating"],
    ),
    "trust-region, cut short in a box that is far too wide": (
        {
            "cost": lambda node, t, x: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2,
            "method": UNTUNED | {"start": [-20, 400]},
            "constraint": {**BOX, "lower": -1e6, "upper": 1e6},
            "rounds": 100,
        },
        ["stalled"],
    ),
    "trust-region, cut short on a cost that also grows with time": (
        {
            "cost": lambda node, t, x: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2 + 1e-9 * t,
            "method": UNTUNED | {"start": [-20, 400]},
            "constraint": {"kind": "none"},
            "rounds": 100,
        },
        ["stalled"],
    ),
    "trust-region, solved on a cost that also grows with time": (
        {"cost": lambda node, t, x: bowl(node, t, x) + t, "method": UNTUNED, "rounds": 100},
        [],
    ),
    "trust-region, following an optimum that moves": (
        {"cost": lambda node, t, x: bowl(node, t, x - t / 100), "method": UNTUNED, "rounds": 100},
        [],
    ),
    "trust-region, with its optimum at 0": (
        {"options": {"best": 0.0}, "method": UNTUNED | {"start": 3}, "rounds": 150},
        [],
    ),
    "trust-region, with no least value": (
        {"cost": lambda node, t, x: x[0], "method": UNTUNED, "constraint": {"kind": "none"}},
        ["diverged"],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_each_trouble_is_named_with_a_key_to_change(name):
    keys, reasons = CASES[name]
    result = phimesh.simulate(scenario(**keys, expect={"diagnosis": False}))
    assert result.diagnosis == reasons
    assert result.summary["expect"]["diagnosis"]["passed"] == (not reasons)
    assert all(f"Not solved ({reason})" in " ".join(notes(result.summary)) for reason in reasons)


def test_a_run_that_has_run_away_breaks_the_invariants():
    result = phimesh.simulate(scenario(**CASES["no bounds"][0], expect={"invariants": True}))
    assert 1e9 < np.abs(result.solution).max() < 1e30
    assert "run away" in result.summary["expect"]["invariants"]["note"]


def test_a_sweep_counts_the_reasons_of_each_case(tmp_path):
    vary = {"problem.options.worth": [1e-7, 1.0, 1e4]}
    cases = phimesh.sweep(scenario(rounds=400), vary, 2)
    assert [case.diagnoses() for case in cases] == [{"stalled": 2}, {}, {"oscillating": 2}]
    assert cases.to_frame()["diagnosis"].tolist()[::2] == ["stalled", "", "oscillating"]


@pytest.mark.slow
def test_the_terminal_and_the_report_say_it_and_the_status_stays(tmp_path):
    keys = "--set=method.step=1e4", "--set=rounds=300"
    output = command("sim", "custom", *keys, "--out", tmp_path / "a", "--report")
    assert "Not solved (oscillating)" in output and "method.step" in output and "solution" in output
    assert "Not solved (oscillating)" in (tmp_path / "a/report.html").read_text()
    assert summary(tmp_path / "a")["diagnosis"] == ["oscillating"]
    command(
        "sim", "custom", *keys, "--set=expect.diagnosis=false", "--out", tmp_path / "b", status=3
    )
    output = command(
        "sweep", "custom", *keys, "--vary=seed=1,2", "--trials=2", "--out", tmp_path / "c"
    )
    assert output.count("oscillating in 2") == 2
    assert {row["diagnosis_oscillating"] for row in table(tmp_path / "c/summary.csv")} == {"2"}


@pytest.mark.long
@pytest.mark.parametrize("name", example_names())
def test_no_example_has_a_diagnosis(name):
    example = phimesh.Scenario.load(name)
    built = built_from(example)
    if built.problem.live or built.rounds is None:
        pytest.skip("it needs real readings, or has no end, so it cannot be simulated")
    assert phimesh.simulate(example).diagnosis == []

import numpy as np
import pytest

import phimesh
from phimesh.lab.advice.warnings import advice
from phimesh.optimise.methods.primal_dual import PrimalDual
from tests import beyond, centres
from tests.building import built_from
from tests.live import command, sets, summary

SHORT = {"rounds": 700, "method.step": 0.15}


def shared(limits, **keys):
    return centres.scenario().having(
        {"method.name": "primal-dual", "problem.inequality": limits, **SHORT, **keys}
    )


@pytest.mark.parametrize("name", ["The same at 30% loss", "Limits that do not bind"])
def test_it_finds_the_optimum_and_raises_no_alarm(name, caplog):
    worst, bias = beyond.LIMITS[name].measure(**SHORT)
    assert worst < 0.3 and bias < 0.15
    assert not caplog.records


@pytest.mark.long
@pytest.mark.parametrize("name", beyond.LIMITS)
def test_each_case_at_full_length(name):
    case = beyond.LIMITS[name]
    worst, bias = case.measure(seed=11)
    assert worst < case.worst and bias < case.bias


def test_a_limits_unit_makes_no_difference():
    plain, scaled = (
        phimesh.simulate(shared(beyond.limits, rounds=100, **{"problem.options.scale": scale})).x
        for scale in (1, [1e6, 1e-6])
    )
    np.testing.assert_allclose(scaled, plain, atol=1e-8)


def test_a_resolution_that_suits_x_does_not_round_small_limits_away():
    worst, bias = beyond.LIMITS["The same, 100 times smaller"].measure(
        **SHORT, **{"mixing.resolution": 0.01}
    )
    assert worst < 0.3 and bias < 0.15


def test_many_limits_that_press_the_same_way_do_not_make_x_swing():
    x = phimesh.simulate(shared(lambda node, t, x: np.full(30, 3 - x[0]))).x
    assert abs(x[-100:, :, 0].mean(axis=1) - 3).max() < 0.15


def test_limits_that_cannot_be_met_bring_one_warning_and_multipliers_stop_at_a_ceiling(caplog):
    multipliers = []

    class Watched(PrimalDual):
        def update(self, now, mixed):
            super().update(now, mixed)
            multipliers.append(self.details()["multipliers"])

    method = {"name": Watched, "schedule": "constant", "step": 0.01, "dual_pace": 5}
    keys = {"rounds": 1500, "network": {"nodes": 2}, "constraint": {"kind": "none"}}
    scenario = shared(lambda node, t, x: [x[0] + 9, 9 - x[0], -1], method=method, **keys)
    figures = phimesh.simulate(scenario).summary
    assert caplog.text.count("stay violated: 0, 1.") == 2
    assert figures["nodes"]["1"]["failures"] == {"limits": 1}
    assert np.max(multipliers[2000:]) < 1.2 * np.max(multipliers[:2000]) < 300
    assert figures["final_violation"] > 17


def test_the_violation_follows_its_definition_and_leaves_dead_nodes_out():
    keys = {"rounds": 60, "faults": [{"kind": "crash", "nodes": [2], "start": 30}]}
    scenario = shared(beyond.limits, **keys, **{"method.name": "zeroth-order"})
    result = phimesh.simulate(scenario)
    parts = [
        [beyond.limits(*at) for at in zip(result.nodes, [0] * 8, x, strict=True)] for x in result.x
    ]
    totals = np.nansum(np.where(np.isnan(result.x), np.nan, parts), axis=1)
    assert result.summary["violation"] == pytest.approx(totals.sum(axis=0).max())
    assert result.summary["final_violation"] == pytest.approx(totals[-6:].max(axis=1).mean())
    assert result.series["average_violation"][-1] == pytest.approx(totals.mean(axis=0).max())
    assert "ignores the shared limits" in next(advice(built_from(scenario)))


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("[[1, 2], [3, 4]]", r"line 2\) returned the shape \(2, 2\)"),
        ("[0] * int(node)", r"node 2 .*line 2\) returned the shape \(2,\), not \(1,\)"),
        ("[]", r"line 2\) returned 0 numbers"),
        ("'1'", r"line 2\) returned '1', not numbers"),
        ("[float('inf')]", r"line 2\) returned inf"),
        ("x[5]", r"IndexError.*budget.py, line 3"),
    ],
)
def test_broken_limits_are_named_with_their_file_and_line(tmp_path, body, words):
    (tmp_path / "budget.py").write_text(f"\ndef limits(node, t, x):\n    return {body}\n")
    with pytest.raises(phimesh.InputError, match=words):
        shared(f"{tmp_path / 'budget.py'}:limits")


def test_limits_that_fail_later_are_named_and_survived(caplog):
    result = phimesh.simulate(shared(lambda node, t, x: [np.nan if t == 25 else 1.0], rounds=30))
    assert "test_primal_dual.py, line" in caplog.text
    assert result.summary["average_violation"] == 8 and np.isfinite(result.x).all()


def test_a_stated_count_spares_the_calls_before_the_run():
    calls = []
    shared(lambda *given: calls.append(given), **{"problem.inequality_count": 2})
    assert not calls


def test_it_needs_limits():
    with pytest.raises(phimesh.InputError, match="primal-dual needs the limits"):
        phimesh.Scenario.load("custom", {"method.name": "primal-dual"})


@pytest.mark.slow
def test_the_chargers_give_the_same_over_mqtt_and_from_their_folder(tmp_path):
    keys = sets(rounds=120, problem__query_noise=1e-5, problem__options__supply=24)
    command("run", "chargers", *keys, "--processes=1", "--report", "--out", tmp_path / "run")
    assert "Violation of the shared limits" in (tmp_path / "run/report.html").read_text("utf-8")
    simulated = phimesh.simulate(phimesh.Scenario.load(tmp_path / "run")).summary
    assert summary(tmp_path / "run")["violation"] == pytest.approx(simulated["violation"])
    assert simulated["violation"] > 100


def test_the_real_agents_give_the_same_as_the_rounds():
    keys = {
        "rounds": 60,
        "problem.query_noise": 0.01,
        "faults": [{"kind": "loss", "probability": 0.1}],
    }
    method = {"name": "primal-dual", "estimator": "residual", "directions": 2, "step": 0.05}
    scenario = shared(beyond.limits, **keys).having(
        {"constraint": {"kind": "simplex", "total": 9}, "method": method | {"smoothing": 0.1}}
    )
    rounds, agents = (phimesh.simulate(scenario, engine=one).x for one in ("rounds", "agents"))
    np.testing.assert_allclose(agents, rounds, atol=1e-9)


def test_limits_that_take_long_to_settle_raise_no_alarm(caplog):
    phimesh.simulate(shared(beyond.limits, seed=3, **{"method.step": 0.5}))
    assert not caplog.records

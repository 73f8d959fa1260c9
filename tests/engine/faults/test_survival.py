import logging

import numpy as np
import pytest

import phimesh
from phimesh.engine.core.sums import Cursor
from phimesh.lab.results.notes import notes
from tests import centres, chaos


@pytest.mark.long
@pytest.mark.parametrize("case", centres.CASES)
def test_robust_mixing_comes_through(case):
    faults, limit = centres.CASES[case]
    worst, bias = centres.worst_and_bias(phimesh.simulate(centres.scenario(faults=faults)))
    assert worst <= limit
    assert bias <= 0.055


@pytest.mark.long
def test_measured_radio_links(recordings):
    worst, bias = centres.worst_and_bias(
        phimesh.simulate(phimesh.Scenario.load(recordings / "grenoble.toml"))
    )
    assert worst <= 1.9
    assert bias <= 0.045


def test_plain_mixing_collapses_at_one_percent_loss_and_the_summary_says_why():
    faults = [{"kind": "loss", "probability": 0.01}]
    result = phimesh.simulate(
        centres.scenario(rounds=2500, faults=faults, mixing={"kind": "plain"})
    )
    assert centres.worst_and_bias(result)[0] > 5
    assert "each lost message" in notes(result.summary)[0]


def test_every_lost_share_is_made_up():
    faults = [{"kind": "loss", "probability": 0.6, "stop": 200}]
    result = phimesh.simulate(centres.scenario(rounds=300, faults=faults, mixing={"leak": 0}))
    assert result.phi[150].sum() < 7.5
    assert result.phi[-1].sum() == pytest.approx(8, abs=1e-9)


@pytest.mark.parametrize("seed", range(24))
def test_a_random_schedule(seed):
    assert chaos.failure(seed) is None


def test_the_random_schedules_notice_a_share_that_is_taken_twice(monkeypatch):
    monkeypatch.setattr(Cursor, "owed", lambda self, later, closed, receiver: later.given)
    assert "Replay: python -m tests.chaos 0" in chaos.failure(0)


@pytest.mark.parametrize(
    "bad", [lambda: 1 / 0, lambda: np.nan, lambda: np.inf, lambda: "text", lambda: None]
)
def test_a_failing_cost_is_reported_and_never_spreads(bad, caplog):
    def cost(node, t, x):
        return bad() if node == "3" and t >= 40 else centres.cost(node, t, x)

    with caplog.at_level(logging.WARNING):
        result = phimesh.simulate(centres.scenario(rounds=200).having({"problem.cost": cost}))
    assert np.isfinite(result.x).all()
    assert result.summary["nodes"]["3"]["failures"] == {"cost": 160}
    assert caplog.messages[0].startswith("node 3, round 40: its cost failed")
    assert len(caplog.messages) == 3

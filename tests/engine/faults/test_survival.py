import logging

import numpy as np
import pytest

import phimesh
from phimesh.engine.core.sums import Cursor
from phimesh.lab.results.notes import notes
from tests import centres, chaos

# The manual's figures are of seeds 0 to 7. A limit that holds only there would be luck.
SEEDS = range(200, 204)
HEADLINES = "no faults", "50% loss"


def over_seeds(seeds, **keys):
    """Each seed's worst, and each seed's bias."""
    return np.transpose([centres.worst_and_bias(centres.simulate(seed=s, **keys)) for s in seeds])


@pytest.mark.slow
@pytest.mark.parametrize("case", HEADLINES)
def test_the_headline_figures_of_robust_mixing(case):
    faults, figure = centres.CASES[case]
    worst, bias = over_seeds(SEEDS, faults=faults)
    assert worst.mean() == pytest.approx(figure, rel=0.15)
    assert bias.mean() < 0.11


@pytest.mark.slow
def test_the_headline_figure_of_plain_mixing():
    faults = [{"kind": "loss", "probability": 0.01}]
    worst, _ = over_seeds(SEEDS[:1], faults=faults, mixing={"kind": "plain"})
    assert worst.mean() == pytest.approx(14.4, rel=0.03)


@pytest.mark.long
@pytest.mark.parametrize("case", [case for case in centres.CASES if case not in HEADLINES])
def test_robust_mixing_comes_through(case):
    faults, figure = centres.CASES[case]
    worst, bias = over_seeds(SEEDS, faults=faults)
    assert worst.mean() <= 1.15 * figure
    assert bias.mean() < 0.11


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

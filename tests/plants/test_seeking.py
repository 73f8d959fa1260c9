"""What `extremum-seeking` wins, and what it says when it wins nothing."""

from statistics import median

import numpy as np
import pytest

import phimesh
from benchmarks.plant_models import draw
from benchmarks.plants import FAULTY_ROUNDS, faults, spsa
from phimesh.engine.core.network import Network
from phimesh.engine.core.topologies import exponential, ring
from phimesh.plants.seeking.pattern import signs
from phimesh.plants.seeking.quorum import PATIENCE_ROUNDS, Quorum
from phimesh.plants.seeking.sweep import sweep_rounds
from tests.plants.small import BEST, SAFE, Heaters, costs, drive, scenario

# The least gain over the second half of 4,000 rounds, and over the first 1,000.
LIMITS = {
    "wakes": (0.9, 0.75),
    "feeder": (0.97, 0.85),
    "lamps": (0.99, 0.85),
    "valves": (0.95, 0.75),
    "pairs": (0.85, 0.75),
}


def driven(kind, seed, rounds=4000, **keys):
    rig = draw(kind, seed)
    assert phimesh.simulate(rig.scenario(rounds, **keys)).summary["diagnosis"] == []
    return rig


@pytest.mark.parametrize(
    ("kind", "seeds"),
    [
        # A wind farm has local optima, so one seed says little.
        pytest.param("wakes", [1, 2, 3], marks=pytest.mark.slow),
        *(pytest.param(kind, [1], marks=pytest.mark.slow) for kind in list(LIMITS)[1:]),
    ],
)
def test_one_set_of_defaults_wins_most_of_the_gain(kind, seeds):
    rigs = [driven(kind, seed) for seed in seeds]
    late, early = LIMITS[kind]
    assert median(rig.gain(2000, 4000) for rig in rigs) > late
    assert median(rig.gain(0, 1000) for rig in rigs) > early


@pytest.mark.slow
def test_a_hundred_lamps_dim_within_600_rounds():
    rig = driven("hall", 1, rounds=600)
    at_full = rig.costs(599, rig.safe).sum()
    assert rig.costs(599, rig.applied[-1]).sum() < 0.2 * at_full


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["loss", "crash", "partition"])
def test_a_wind_farm_gains_during_a_fault_and_after_it(fault):
    rig = driven("wakes", 2, rounds=2200, faults=[faults(9)[fault]])
    assert rig.gain(*FAULTY_ROUNDS) > (0.3 if fault == "crash" else 0.75)
    assert rig.gain(1800, 2200) > 0.75


@pytest.mark.slow
def test_a_wind_farm_gains_with_a_slew_of_two_degrees():
    rig = driven("wakes", 2, rounds=2000, slew=2)
    assert np.abs(np.diff(rig.applied, axis=0)).max() <= 2 + 1e-9
    assert rig.gain(1000, 2000) > 0.7


def test_the_benchmarks_peer_needs_its_tuning():
    rig = draw("valves", 1)
    assert spsa(rig, 1000, 0.02, 0.003) > 0.8 > spsa(rig, 1000, 0.02, 0.3)


def test_units_change_nothing():
    """They are powers of two, so not even the rounding differs."""
    plain = Heaters(noise=0)
    drive(plain, 200)
    scaled = Heaters(lambda t, x: 2.0**-30 * costs(x / 1024), noise=0)
    box = {"kind": "box", "lower": 0, "upper": 10 * 1024}
    drive(scaled, 200, {"safe": 1024}, constraint=box)
    assert (scaled.applied == 1024 * plain.applied).all()


@pytest.mark.parametrize("delay", [1, 2])
def test_sensors_that_answer_rounds_late_do_not_turn_it_round(delay):
    plant = Heaters(lambda t, x: costs(plant.applied[max(t - delay, 0)]))
    drive(plant, 700)
    assert plant.gain(500) > 0.98


def test_wild_and_missing_readings_cost_little():
    def read(t, x):
        readings = costs(x)
        readings[t % 3] = {7: 1e6, 19: -1e18, 31: 1e300, 43: np.inf}.get(t % 53, readings[t % 3])
        return np.where([t % 2, False, False], np.nan, readings)

    plant = Heaters(read)
    assert drive(plant, 600)["diagnosis"] == []
    assert plant.gain(400) > 0.98


def test_a_node_may_own_several_settings_or_none():
    plant = Heaters()
    summary = drive(plant, 500, {"owns": {"3": [3, 1], "1": 2}})
    assert np.abs(plant.applied[-16:].mean(axis=0) - BEST).max() < 1
    assert summary["nodes"]["3"]["settings"] == plant.applied[-1, [2, 0]].tolist()
    assert summary["nodes"]["2"]["settings"] == []


def test_whole_settings_with_few_levels_still_move():
    plant = Heaters()
    drive(plant, 600, {"whole": True, "slew": 1})
    assert (plant.applied == plant.applied.round()).all()
    assert plant.gain(400) > 0.95


@pytest.mark.parametrize(
    ("read", "noise"),
    [
        (lambda t, x: np.zeros(3), 1),
        (lambda t, x: np.ones(3), 0),
        (lambda t, x: np.full(3, t + 50 * np.sin(t / 20)), 0.01),
    ],
)
def test_settings_that_make_no_difference_have_a_diagnosis(read, noise):
    assert drive(Heaters(read, noise))["diagnosis"] == ["no_effect"]


def test_a_node_whose_readings_stop_holds_still_until_they_come_again():
    plant = Heaters()
    silent = {"kind": "sensor", "mode": "silent", "nodes": [2], "start": 100}
    assert drive(plant, 200, faults=[silent])["diagnosis"] == ["no_readings"]
    assert np.ptp(plant.applied[140:], axis=0).astype(bool).tolist() == [True, False, True]
    assert drive(plant, 400, faults=[silent | {"stop": 200}])["diagnosis"] == []
    assert np.ptp(plant.applied[202:210, 1]) > 0


def test_a_sensor_that_is_too_slow_has_a_diagnosis():
    plant = Heaters(lambda t, x: np.where([t % 10, False, False], np.nan, costs(x)))
    assert drive(plant, 100)["diagnosis"] == ["few_readings"]


def test_a_split_network_keeps_its_centres_and_has_a_diagnosis():
    """Alone, node 1 would turn its heater up, which warms only the others too much."""
    plant = Heaters(lambda t, x: np.array([-x[0], x[0] ** 2 / 10, x[0] ** 2 / 10]))
    cut = {"kind": "partition", "groups": [[1], [2, 3]], "start": 300}
    assert drive(plant, 600, faults=[cut])["diagnosis"] == ["split"]
    assert abs(plant.applied[-16:, 0].mean() - 2.5) < 1


def test_a_loss_that_lasts_is_accepted():
    quorum = Quorum()
    met = []
    for marks in [[1, 1, 1, 1], [1, 1, 1, 0], *[[1, 1, 0, 0]] * 4]:
        quorum.note(np.array(marks) + 0.01, PATIENCE_ROUNDS // 3)
        met.append(quorum.is_met)
    assert met == [True, True, False, False, True, True]


def test_the_patterns_columns_are_orthogonal_and_its_rows_come_in_pairs():
    rows = np.array([signs(5, 13, t) for t in range(32, 64)])
    assert (rows[::2] == -rows[1::2]).all()
    assert (rows.T @ rows == 32 * np.eye(13)).all()


def test_a_network_that_mixes_slowly_has_longer_sweeps():
    nodes = list(map(str, range(16)))
    assert sweep_rounds(Network(nodes, exponential(nodes))) == 8
    assert 32 <= sweep_rounds(Network(nodes, ring(nodes, 1))) <= 64
    assert sweep_rounds(Network(["1"], [[]])) == 8


def test_a_lone_node_needs_no_network():
    plant = Heaters()
    keys = {"plant": lambda t, x: plant(t, x).sum(), "owns": {"1": [1, 2, 3]}}
    phimesh.simulate(scenario(None, 400, keys, network={"nodes": 1}))
    assert plant.applied[0].tolist() == SAFE
    assert plant.gain(300) > 0.98

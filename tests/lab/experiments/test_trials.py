import numpy as np
import pytest
from scipy import stats

import phimesh
from phimesh.lab.experiments.trials import jobs_for
from phimesh.lab.results.intervals import interval
from phimesh.lab.sim.batched import Batch, Diverged, can_batch
from tests.building import built_from, load_built
from tests.live import command, sets, summary, table

BALANCED = {"network": {"nodes": 6, "topology": "ring"}, "method.step": 0.1}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "keys"),
    [
        ("quartic", {}),
        ("quartic", {"mixing.kind": "robust", "network": {"nodes": 6, "topology": "random"}}),
        ("quartic", {"mixing.kind": "robust", "network": {"nodes": 2}, "rounds": 4400}),
        ("quartic", {"network": {"nodes": 1}}),
        ("demo", {"rounds": 270}),
        ("targets", {"problem.noise": 0.1, "method.step": 0.1}),
        ("sparse", {"network.nodes": 12, "method.step": 0.2}),
        ("sparse", {"method.name": "subgradient", "network.nodes": 12, "mixing.kind": "robust"}),
        *(
            ("sparse", BALANCED | {"method.name": name})
            for name in ("mirror-descent", "gradient-tracking", "pseudoconvex")
        ),
    ],
)
def test_the_batched_path_agrees_with_the_nodes(example, keys, use_nodes):
    scenarios = [
        phimesh.Scenario.load(example, {"rounds": 270} | keys | {"seed": seed}) for seed in (1, 2)
    ]
    trials = [built_from(scenario) for scenario in scenarios]
    assert can_batch(trials[0])
    blocks, alone = list(Batch(trials).run(trials[0].rounds)), phimesh.simulate(scenarios[0])
    use_nodes()
    results = [phimesh.simulate(scenario) for scenario in scenarios]
    for k, result in enumerate(results):
        np.testing.assert_array_equal(np.concatenate([b[k].x for b in blocks]), result.x)
        np.testing.assert_array_equal(np.concatenate([b[k].phi for b in blocks]), result.phi)
    np.testing.assert_array_equal(alone.x, results[0].x)
    assert alone.summary["messages"] == results[0].summary["messages"]
    assert alone.summary["nodes"]["1"]["queries"] == results[0].summary["nodes"]["1"]["queries"]


@pytest.mark.slow
def test_a_batch_that_diverges_late_is_taken_over_by_the_nodes(use_nodes):
    keys = BALANCED | {"rounds": 1200, "method.name": "gradient-tracking", "method.step": 0.2}
    scenario = phimesh.Scenario.load("targets", keys | {"method.schedule": "constant"})
    blocks = Batch([built_from(scenario)]).run(1200)
    next(blocks)
    with pytest.raises(Diverged):
        list(blocks)
    taken_over = phimesh.simulate(scenario)
    use_nodes()
    np.testing.assert_array_equal(taken_over.x, phimesh.simulate(scenario).x)


@pytest.mark.parametrize("count", [2, 3, 10, 500])
def test_intervals_are_students(count):
    values = np.random.default_rng(0).normal(size=count)
    expected = stats.t.interval(0.95, count - 1, values.mean(), stats.sem(values))
    np.testing.assert_allclose(interval(values)[1:], expected, rtol=1e-6)


def test_cases_share_their_seeds_and_a_trial_can_be_replayed():
    scenario = phimesh.Scenario.load("quartic", {"rounds": 50})
    first, second = phimesh.sweep(scenario, {"method.step": [0.1, 0.2]}, trials=3)
    seeds = [trial.seed for trial in first.trials]
    assert seeds == [trial.seed for trial in second.trials] and len(set(seeds)) == 3
    alone = phimesh.simulate(scenario.having({"seed": seeds[2], "method.step": 0.2})).summary
    assert second.trials[2].figures["worst_average_regret"] == pytest.approx(
        alone["worst_average_regret"]
    )


@pytest.mark.parametrize("trials", [1, 5, 13, 19, 100, 101])
def test_jobs_hold_each_trial_once_and_are_even(trials):
    jobs = jobs_for(0, load_built("sparse"), trials)
    assert [k for job in jobs for k in job.indices] == list(range(trials))
    assert np.ptp([len(job.indices) for job in jobs]) <= 1


def test_a_trial_that_diverges_is_reported():
    keys = BALANCED | {"rounds": 60, "method.name": "gradient-tracking"}
    calm, wild = phimesh.sweep(
        phimesh.Scenario.load("quartic", keys), {"method.step": [0.01, 50]}, 2
    )
    assert [trial.status for trial in calm.trials + wild.trials] == [
        "ok",
        "ok",
        "diverged",
        "diverged",
    ]


@pytest.mark.slow
def test_an_interrupted_sweep_resumes_unless_its_scenario_has_changed(tmp_path):
    scenario, vary = phimesh.Scenario.load("custom", {"rounds": 30}), {"method.step": [0.1, 0.2]}
    with pytest.raises(phimesh.RunError, match="stopped after"):
        phimesh.sweep(scenario, vary, 8, tmp_path, progress=lambda done, total: done < 2)
    with (tmp_path / "journal.jsonl").open("a") as journal:
        journal.write('\n{"case": 0, "ind')
    with pytest.raises(phimesh.InputError, match="the scenario has changed"):
        phimesh.sweep(scenario.having({"rounds": 31}), vary, 8, tmp_path)
    counts = []
    resumed = phimesh.sweep(
        scenario, vary, 8, tmp_path, progress=lambda done, total: counts.append(done)
    )
    assert 2 <= counts[0] < 16
    assert [case.figures() for case in resumed] == [
        case.figures() for case in phimesh.sweep(scenario, vary, 8)
    ]
    assert len(table(tmp_path / "trials.csv")) == 16
    assert {path.suffix for path in (tmp_path / "figures").iterdir()} == {".png", ".pdf"}


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        ("method.stp=1,2", "Did you mean 'step'"),
        ("method.name=zeroth-order,nope", "no method 'nope'"),
        ("seed=" + ",".join(map(str, range(1001))), "1,000 cases"),
    ],
    ids=["key", "method", "size"],
)
def test_a_bad_grid_is_refused_before_any_work(tmp_path, vary, words):
    assert words in command("sweep", "quartic", "--vary", vary, "--out", tmp_path / "s", status=2)
    assert not (tmp_path / "s").exists()


@pytest.mark.long
def test_sim_with_trials(tmp_path):
    command("sim", "sparse", "--trials", 3, *sets(rounds=20), "--report", "--out", tmp_path)
    trials = table(tmp_path / "trials.csv")
    assert len(trials) == 3 and len(table(tmp_path / "trajectory.csv")) == 20 * 40
    assert float(trials[0]["worst_average_regret"]) == pytest.approx(
        summary(tmp_path)["worst_average_regret"]
    )
    early = (tmp_path / "report.html").read_text()
    command("report", tmp_path)
    assert early == (tmp_path / "report.html").read_text()
    assert "All trials" in early and "image/png" in early

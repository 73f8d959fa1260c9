"""`minimize`, and results that are at home in a notebook."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from scipy.optimize import Bounds

import phimesh
from phimesh.lab.results.stored import load_run
from phimesh.lab.results.style import shortened

COSTS = [lambda x: (x[0] - 1) ** 2 + x[1] ** 2, lambda x: (x[0] - 3) ** 2 + (x[1] + 2) ** 2]
BOX = [(-5, 5), (-5, 5)]


@pytest.mark.parametrize(
    ("keys", "best"),
    [
        ({"bounds": BOX}, (2, -1)),
        ({"start": [100, 100]}, (2, -1)),
        ({"bounds": [(None, 1.5), (0, np.inf)]}, (1.5, 0)),
        ({"bounds": [(-5, 5), (3, 3)]}, (2, 3)),
        ({"bounds": Bounds(0, 1), "start": np.zeros(2)}, (1, 0)),
        ({"start": [0.5, 0.5], "constraint": {"kind": "simplex"}}, (1, 0)),
        ({"bounds": BOX, "network": {"topology": "ring"}, "seed": 3}, (2, -1)),
    ],
)
def test_one_call_finds_the_optimum(keys, best):
    result = phimesh.minimize(COSTS, rounds=150, **keys)
    assert result.solution == pytest.approx(best, abs=1e-4) and result.diagnosis == []


def test_a_fixed_coordinate_leaves_the_others_their_scales():
    def cost(x):
        return (x[0] / 1e5 - 3) ** 2 + (x[1] / 1e-9 - 1.5) ** 2

    result = phimesh.minimize([cost], [(0, 1e6), (1e-9, 2e-9), (3, 3)], rounds=200)
    assert result.solution == pytest.approx([3e5, 1.5e-9, 3], rel=1e-5, abs=0)


def test_two_lambdas_stay_two_cases():
    costs = [lambda node, t, x: x[0] ** 2, lambda node, t, x: abs(x[0])]
    assert (
        phimesh.sweep(scenario(), {"problem.cost": costs}).to_frame()["problem.cost"].nunique() == 2
    )


def test_one_call_says_when_it_did_not(caplog):
    assert phimesh.minimize([lambda x: 7], BOX, rounds=30).diagnosis == ["stalled"]
    assert "Not solved (stalled)" in caplog.text and "method.start" in caplog.text


def test_costs_may_be_named_random_or_async():
    async def remote(x):
        return COSTS[1](x)

    costs = {"a": lambda x, rng: COSTS[0](x) + rng.normal(0, 0.01), "b": remote}
    result = phimesh.minimize(costs, BOX, rounds=150)
    assert result.nodes == ("a", "b") and result.solution == pytest.approx((2, -1), abs=0.05)


@pytest.mark.parametrize(
    ("costs", "keys", "words"),
    [
        (COSTS, {}, "give them or `start`"),
        (COSTS, {"bounds": (0, 1)}, "for each coordinate"),
        (COSTS, {"bounds": [(0, 1), (0,)]}, "for each coordinate"),
        (COSTS, {"bounds": BOX, "start": [0, 0, 0]}, "2 pairs, but start has 3"),
        (COSTS, {"bounds": [(0, 1)]}, "bounds: .* x has 1"),
        (COSTS, {"bounds": [(0, 1), (2, 1)]}, "x2 runs from 2 to 1"),
        (COSTS, {"bounds": BOX, "start": [0, 9]}, "x2 lies outside"),
        (COSTS, {"bounds": BOX, "round": 9}, "Did you mean 'rounds'"),
        (COSTS, {"bounds": BOX, "network": {"nodes": 3}}, "those of `costs`"),
        (COSTS[0], {"bounds": BOX}, "list or dict of functions"),
        ([COSTS[0], 7], {"bounds": BOX}, "node 2 is 7"),
        ([lambda node, t, x: 0], {"bounds": BOX}, "must take x alone"),
        ([lambda x: x**2], {"bounds": BOX}, r"array of shape \(2,\), and not one number"),
        ([lambda x: x @ np.ones(3)], {"bounds": BOX}, "bounds: .* x has 2"),
    ],
)
def test_bad_input_says_what_to_change(costs, keys, words):
    with pytest.raises(phimesh.InputError, match=words):
        phimesh.minimize(costs, **keys)


def scenario(cost=lambda node, t, x: (x[0] - int(node)) ** 2, **problem):
    problem = {"kind": "python", "dimension": 1, "cost": cost, **problem}
    return phimesh.Scenario({"rounds": 40, "problem": problem, "network": {"nodes": 2}})


def test_a_result_is_a_table_a_figure_and_a_short_line(tmp_path):
    crashing = scenario(metrics={"Cost, €": lambda t, x: t + 0 * x[0]}).having(
        {"faults": [{"kind": "crash", "nodes": [2], "start": 30}]}
    )
    result = phimesh.simulate(crashing, tmp_path, report=False)
    stored = pd.read_csv(tmp_path / "trajectory.csv", dtype={"node": str})
    pd.testing.assert_frame_equal(result.to_frame(), stored, check_dtype=False)
    assert result.solution == result.x[-1, 0]
    assert result.summary["metrics"] == {"Cost, €": 37.5} and "Cost, € 37.5" in repr(result)
    assert load_run(tmp_path).series["Cost, €"].tolist() == list(range(40))
    figure = result.plot()
    assert [axes.get_ylabel() for axes in figure.axes] == ["x1", "Cost, €", "disagreement"]
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_a_metric_cannot_take_a_name_of_ours_and_one_that_fails_is_named(caplog):
    with pytest.raises(phimesh.InputError, match=r"metrics\.time: phimesh has a column"):
        scenario(metrics={"time": abs})
    result = phimesh.simulate(scenario(metrics={"gain": lambda t, x: 1 / 0}))
    assert result.summary["metrics"] == {"gain": None}
    assert caplog.text.count("problem.metrics.gain") == 1
    for name in {*result.series, *phimesh.sweep(scenario())[0].figures()} - {"gain", "values"}:
        with pytest.raises(phimesh.InputError):
            scenario(metrics={name: abs})


def test_a_sweep_averages_and_plots_metrics_and_keeps_its_cases_apart():
    def cost(node, t, x, label):
        return (x[0] - len(label)) ** 2

    labels = [f"{'a very long name that they all share ' * 2}{'x' * k}" for k in range(1, 31)]
    own = scenario(cost, metrics={"size": lambda t, x, label: len(label)}, options={"label": ""})
    cases = phimesh.sweep(own, {"seed": [1, 2], "problem.options.label": labels})
    assert isinstance(cases, list) and len(repr(cases)) < 2000
    assert cases.to_frame()["size"].tolist() == [len(label) for label in labels] * 2
    figure = cases.plot()
    FigureCanvasAgg(figure).draw()
    (legend,) = figure.legends
    assert figure.axes[0].get_ylabel() == "size" and len(legend.get_texts()) == 30
    assert all(figure.bbox.contains(*corner) for corner in legend.get_window_extent().corners())


def test_short_names_show_where_they_differ():
    names = [f"{'a' * 50}-{end}" for end in ("left", "right", "left")]
    assert shortened(names, 20) == ["…aaaaaaaaa-left", "…aaaaaaaaa-right", "…aaaaaaaaa-left"]
    assert len(set(shortened(["b" * 60, *names], 20))) == 3


NOTEBOOK = """
from types import SimpleNamespace
import numpy as np
CENTRES = np.array([1.0, 2.0])
def away(node, x):
    return x[0] - CENTRES[int(node) - 1]
class Model:
    def __init__(self):
        self.power = 2
    def loss(self, r):
        return abs(r) ** self.power
model, shape = Model(), SimpleNamespace(curve=np.poly1d([7, 0]))
def cost(node, t, x, weight=1.0):
    return weight * model.loss(away(node, x)) + 0 * shape.curve(1)
"""


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("+ 0", "+ 1"),
        ("=1.0", "=3.0"),
        ("x[0] -", "x[0] +"),
        ("2.0]", "5.0]"),
        ("= 2", "= 3"),
        ("abs", "round"),
        ("[7,", "[8,"),
    ],
)
def test_a_sweep_resumes_only_if_its_function_is_as_it_was(tmp_path, monkeypatch, old, new):
    monkeypatch.setattr("phimesh.lab.results.page.Page.write", lambda *_: None)

    def sweep(source):
        exec(source, cell := {"__name__": "__main__"})
        return phimesh.sweep(scenario(cell["cost"]), out=tmp_path)

    assert sweep(NOTEBOOK)[0].figures() == sweep(f"# A comment.\n{NOTEBOOK}")[0].figures()
    with pytest.raises(
        phimesh.InputError, match="a function, or a value that it uses, has changed"
    ):
        sweep(NOTEBOOK.replace(old, new))

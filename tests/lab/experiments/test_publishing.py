"""What a sweep gives for a paper: a folder that replays, names, tables and honest intervals."""

import shutil

import numpy as np
import pytest
from markdown_it import MarkdownIt

import phimesh
from phimesh.cli.sweep import _names
from phimesh.lab.experiments.plots import band, sweep_page
from phimesh.lab.experiments.sweep import Case
from phimesh.lab.experiments.trials import Trial
from phimesh.lab.results.page import Page
from phimesh.lab.results.style import log_scale, panels
from phimesh.lab.results.typeset import Interval, as_latex, as_markdown
from tests.live import table

METHOD = """
import phimesh
from {helper} import PULL

class Own(phimesh.Method):
    def update(self, now, mixed):
        self.x = PULL * mixed + now.direction() / 10
"""
AWKWARD = "[a] 50% & $x_1$ | <b>*b*</b> \\input{c} `d` #~^ --α\nnext"


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr(Page, "write", lambda page, folder: None)


def quartic(**keys):
    return phimesh.Scenario.load("quartic", {"rounds": 30, **keys})


def test_a_folder_replays_each_trial_of_each_case_without_the_originals(tmp_path, no_report):
    methods = ["zeroth-order"]
    for k, pull in enumerate((0.5, 0.9)):  # two files of one name
        (home := tmp_path / f"mine/{k}").mkdir(parents=True)
        (home / "shim.py").write_text(METHOD.format(helper=f"pull_{k}"))
        (home / f"pull_{k}.py").write_text(f"PULL = {pull}")
        methods.append(f"{home}/shim.py:Own")
    cases = phimesh.sweep(quartic(), {"method.name": methods}, 2, tmp_path / "out")
    shutil.rmtree(tmp_path / "mine")
    moved = (tmp_path / "out").rename(tmp_path / "moved")
    assert len(list(moved.glob("files/*/pull_?.py"))) == 2
    for k, case in enumerate(cases):
        for trial in case.trials:
            again = phimesh.Scenario.load(moved / f"cases/{k + 1}.toml", {"seed": trial.seed})
            assert phimesh.simulate(again).summary["final_error"] == trial.figures["final_error"]


def test_force_removes_the_cases_and_tables_but_not_the_users_files(tmp_path, no_report):
    phimesh.sweep(quartic(), {"method.step": [0.1, 0.2]}, out=tmp_path)
    (tmp_path / "cases/7.toml").write_text("rounds = 5")
    phimesh.simulate(quartic(), tmp_path, force=True, report=False)
    assert [path.name for path in tmp_path.glob("cases/*")] == ["7.toml"]
    assert not list(tmp_path.glob("results.*"))


def legend_of(plate):
    return [text.get_text().strip() for text in plate.figure.legends[0].get_texts()]


def test_names_stand_for_values_and_may_change_when_a_sweep_is_resumed(tmp_path, no_report):
    vary = {"method.directions": [1, 2], "mixing.kind": ["robust"]}
    cases = phimesh.sweep(quartic(), vary, 2, tmp_path, names={"method.directions": ["2", "3"]})
    plates = {plate.name: plate for plate in sweep_page("", cases).plates}
    assert legend_of(plates["worst-error-by-bytes"]) == ["2, robust", "3, robust"]
    lines = plates["worst-error-by-values"].figure.axes[0].get_lines()
    assert {line.get_xdata()[-1] for line in lines} == {58, 87}
    phimesh.sweep(quartic(), vary, 2, tmp_path, names=["Ours", "Theirs"])
    rows = table(tmp_path / "trials.csv")[::2]
    found = [(row["method.directions"], row["values"], row["case"]) for row in rows]
    assert found == [("1", "60.0", "Ours"), ("2", "90.0", "Theirs")]
    assert table(tmp_path / "curves.csv")[-1]["values"] == "87.0"
    assert "\nTheirs & $" in (tmp_path / "results.tex").read_text()
    assert "\n| Theirs | " in (tmp_path / "results.md").read_text()


@pytest.mark.parametrize(
    ("names", "words"),
    [
        (["a"], "there are 1, for 2 cases"),
        (["a", "a"], "two are the same"),
        ("ab", "a list of texts"),
        ({"method.stop": ["a", "b"]}, "not varied.*method.step"),
        ({"method.step": ["a", " "]}, "1 to 100 characters"),
    ],
)
def test_names_that_do_not_fit_are_refused(names, words):
    with pytest.raises(phimesh.InputError, match=words):
        phimesh.sweep(quartic(), {"method.step": [0.1, 0.2]}, names=names)


def test_names_on_the_command_line():
    grid = {"method.step": [1, 2]}
    assert _names(('α=1, "α=2, ours"',), grid) == ["α=1", "α=2, ours"]
    assert _names(("method.step=α=1,b",), grid) == {"method.step": ["α=1", "b"]}
    with pytest.raises(phimesh.InputError, match="begin it with a key"):
        _names(("method.step=a,b", "c,d"), grid)


def test_text_stays_text_in_markdown():
    text = as_markdown([AWKWARD, "error"], [[AWKWARD, Interval(1.23456e-5, 2.1e-6)]], "Means.")
    tokens = MarkdownIt().enable(["table", "strikethrough"]).parse(text)
    cells = [token.children for token in tokens if token.type == "inline"]
    assert {part.type for cell in cells for part in cell} == {"text"}
    shown = ["".join(part.content for part in cell) for cell in cells]
    name = AWKWARD.replace("\n", " ")
    assert shown == [name, "error", name, "1.235e-05 ± 2.1e-06", "Means."]


def test_text_stays_text_in_latex():
    rows = [[AWKWARD, Interval(1.23456e-5, 2.1e-6)], ["b", None], ["c", Interval(2e6, None)]]
    assert as_latex(["case", "error"], rows, "").splitlines()[5:8] == [
        r"{[}a] 50\% \& \$x\_1\$ \textbar{} \textless{}b\textgreater{}{*}b{*}\textless{}/b"
        r"\textgreater{} \textbackslash{}input\{c\} \textasciigrave{}d\textasciigrave{} "
        r"\#\textasciitilde{}\textasciicircum{} -{}-$\alpha$ next & "
        r"$1.235 \times 10^{-5} \pm 2.1 \times 10^{-6}$ \\",
        r"b & -- \\",
        r"c & $2 \times 10^{6}$ \\",
    ]


def case_with(step, errors):
    trials = [
        Trial(k, k, "ok", {"final_error": e}, {"round": [0, 1], "worst_error": [1.0, e]})
        for k, e in enumerate(errors)
    ]
    return Case({"method.step": step}, trials)


def test_an_interval_below_zero_is_open_and_every_cap_is_in_the_data():
    # The second interval ends just above 0, and the third below it.
    cases = [case_with(1, [1, 1.01]), case_with(2, [1, 1.165]), case_with(3, [0.001, 0.019])]
    plate = next(iter(sweep_page("", cases).plates))
    (axes,) = plate.figure.axes
    caps = [y for line in axes.get_lines() if line.get_marker() == "_" for y in line.get_ydata()]
    bounds = [case.figure("final_error")[end] for case in cases for end in ("low", "high")]
    assert 0 < bounds[2] < 0.1 and bounds[4] < 0
    assert axes.get_yscale() == "log"
    assert sorted(caps) == sorted(bound for bound in bounds if bound > 0)
    (arrow,) = axes.texts
    assert (arrow.xy, arrow.xyann) == ((3, 0), (3, bounds[5]))
    assert "reaches to 0 or below" in plate.caption


def test_a_band_below_zero_runs_off_the_axes():
    _, (axes,) = panels()
    band(axes, 0, case_with(1, [0.001, 0.019]), "worst_error", "")
    log_scale(axes)
    bottom, _ = axes.get_ylim()
    assert bottom > 1e-3
    assert np.min(axes.collections[0].get_paths()[0].vertices[:, 1]) < bottom * 1e-100

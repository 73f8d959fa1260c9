"""The examples of the guide to one's own method, and of graphs from networkx."""

import phimesh
from tests.live import ROOT, blocks


def test_the_guides_method_gives_the_figure_that_the_guide_shows(tmp_path):
    (tmp_path / "step_first.py").write_text(blocks("guides/own-method.md", "python")[0], "utf-8")
    method = {"method.name": f"{tmp_path / 'step_first.py'}:StepFirst"}
    (case,) = phimesh.sweep(phimesh.Scenario.load("quartic", method))
    regret = case.trials[0].figures["worst_average_regret"]
    guide = (ROOT / "docs/guides/own-method.md").read_text("utf-8")
    assert f"worst average regret  {regret:.4g}\n" in guide


def test_the_cycle_from_networkx(capsys):
    (code,) = (block for block in blocks("python.md", "python") if block.startswith("# cycle.py"))
    exec(code, {})
    assert capsys.readouterr().out == "1.0 2.5\n"

"""Figures come out the same on one core and on several."""

import numpy as np

from phimesh.lab.results import rendering
from phimesh.lab.results.style import Plate, line, panels


def plates():
    for k in range(2):
        figure, (axes,) = panels(height=1.5)
        line(axes, k, np.arange(5.0), np.arange(5.0) ** k, "a line")
        yield Plate(f"plate-{k}", "", "", figure)


def test_forked_workers_give_each_figure_in_its_place_and_write_its_files(tmp_path, monkeypatch):
    alone = [plate.embedded(None) for plate in plates()]
    monkeypatch.setattr(rendering, "cores", lambda: 2)
    monkeypatch.setattr(rendering.threading, "active_count", lambda: 1)
    assert rendering.embed(list(plates()), tmp_path) == alone
    assert len(set(alone)) == 2
    assert {path.name for path in tmp_path.iterdir()} == {
        f"plate-{k}.{kind}" for k in range(2) for kind in ("png", "pdf")
    }

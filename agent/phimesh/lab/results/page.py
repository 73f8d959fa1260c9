"""One self-contained HTML page of figures and tables."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import jinja2

from phimesh.lab.results.claims import claim
from phimesh.lab.results.ownership import report_in
from phimesh.lab.results.rendering import embed
from phimesh.lab.results.style import Plate, styled


def figure(value: object) -> str:
    if value is None:
        return "–"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"
    return f"{value:,}" if type(value) is int else str(value)


@dataclass
class Page:
    title: str
    subtitle: str
    plates: Iterable[Plate]
    """Drawn as it is consumed, in the project's style."""
    headlines: Mapping[str, object] = field(default_factory=dict)
    notes: Sequence[str] = ()
    tables: Mapping[str, Sequence[Mapping[str, object]]] = field(default_factory=dict)
    outcome: Mapping[str, Sequence[Mapping[str, object]]] = field(default_factory=dict)
    """Tables that stand above the figures."""

    def write(self, folder: Path, figure_files: bool = True) -> Path:
        environment = jinja2.Environment(
            loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True
        )
        environment.filters["figure"] = figure
        files = folder / "figures" if figure_files else None
        with styled():
            drawn = list(self.plates)
        claim(folder, ["report.html"], report_in(folder, figure_files), force=True)
        plates = zip(drawn, embed(drawn, files), strict=True)
        html = environment.get_template("page.html").render({**vars(self), "plates": plates})
        path = folder / "report.html"
        path.write_text(html, encoding="utf-8")
        return path

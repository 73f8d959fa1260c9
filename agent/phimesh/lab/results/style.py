"""The look of every figure: labelled axes, legends outside the data, lines distinct in grey."""

import base64
import io
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from phimesh.engine.core.arrays import Array
from phimesh.lab.results.folder import figure_mark, write_new

# Okabe and Ito's palette, which is safe for colour-blind readers.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#666666")
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
LEGEND_ROWS = 24
MARKERS = "os^vDP<>"
STYLE: Any = {
    "text.parse_math": False,  # a $ in a user's name is a $
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.size": 10,
    "legend.frameon": False,
    "legend.handlelength": 3.5,
    "pdf.fonttype": 42,
}


@dataclass(frozen=True)
class Plate:
    """A figure, its file's stem, and the words under it."""

    name: str
    title: str
    caption: str
    figure: Figure

    def _save(self, target: io.BytesIO, kind: str) -> None:
        with styled(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            mark = {"Subject" if kind == "pdf" else "Comment": figure_mark(self.name)}
            self.figure.savefig(target, format=kind, dpi=130, metadata=mark)
            self.figure.set_layout_engine(None)  # laid out once, which is half of the work

    @cached_property
    def png(self) -> bytes:
        picture = io.BytesIO()
        self._save(picture, "png")
        return picture.getvalue()

    def embedded(self, files: Path | None) -> str:
        """The figure as a data URL. With `files`, it is also saved there as PNG and PDF."""
        if files is not None:
            files.mkdir(parents=True, exist_ok=True)
            write_new(files / f"{self.name}.png", self.png)
            self._save(pdf := io.BytesIO(), "pdf")
            write_new(files / f"{self.name}.pdf", pdf.getvalue())
        return "data:image/png;base64," + base64.b64encode(self.png).decode()


class ShownFigure(Figure):
    """A notebook shows it, though pyplot knows nothing of it."""

    def _repr_png_(self) -> bytes:
        return Plate("figure", "", "", self).png


def styled() -> Any:
    """Figures are made inside this context, which leaves a caller's own settings alone."""
    return mpl.rc_context(STYLE)


def panels(rows: int = 1, columns: int = 1, height: float = 3.6) -> tuple[Figure, list[Axes]]:
    figure = ShownFigure(figsize=(9, height), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def stroke(k: int) -> dict[str, Any]:
    """The k-th line's colour, dashes and markers."""
    return {
        "color": COLOURS[k % len(COLOURS)],
        "linestyle": DASHES[k % len(DASHES)],
        "marker": MARKERS[k % len(MARKERS)],
        "markersize": 4.5,
        "markerfacecolor": "white",
        "linewidth": 1.2,
    }


def line(axes: Axes, k: int, x: Array, y: Array, label: str, **changes: Any) -> None:
    """The k-th line. Its few markers are staggered against those of the other lines."""
    gap = max(len(x) // 8, 1) if len(x) > 16 else 1
    marks: dict[str, Any] = {"markevery": (k * gap // 7 % gap, gap)}
    style = stroke(k) | marks | changes
    axes.plot(x, y, label=f" {label}", **style)
    style.update(linestyle="none", zorder=6)  # the markers again, or later lines would hide them
    axes.plot(x, y, **style)


def log_scale(axes: Axes, axis: str = "y") -> None:
    """A log scale where the data allow one."""
    values = [np.asarray(getattr(one, f"get_{axis}data")(), float) for one in axes.get_lines()]
    if any((part > 0).any() for part in values):
        getattr(axes, f"set_{axis}scale")("log", nonpositive="mask")
        ticks = getattr(axes, f"{axis}axis")
        low, high = ticks.get_view_interval()
        if high < 2 * low:  # or a constant's rounding errors would fill the axis
            low, high = getattr(axes, f"set_{axis}lim")(low / 1.3, high * 1.3)
        digits = _labelled_digits(high / low)
        ticks.set_major_formatter("{x:g}")
        ticks.set_minor_formatter(
            lambda value, _: f"{value:g}" if f"{value:e}"[0] in digits else ""
        )


def _labelled_digits(ratio: float) -> str:
    """The first digits of the minor ticks that have room for a label."""
    if ratio < 20:
        return "2357"
    return "25" if ratio < 500 else ""


def legend(figure: Figure, axes: Sequence[Axes]) -> None:
    entries: dict[str, Any] = {}
    for one in axes:
        handles, labels = one.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if not entries:
        return
    columns = math.ceil(len(entries) / LEGEND_ROWS)
    box = figure.legend(
        list(entries.values()), list(entries), loc="outside right upper", ncols=columns
    )
    # The figure grows where the legend would be cut off, or would squeeze the data.
    if len(entries) > 8 or max(map(len, entries)) > 24:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            wide, tall = np.divide(box.get_window_extent().size, figure.dpi)
        figure.set_size_inches(
            np.maximum(figure.get_size_inches(), [wide + 6, tall + 0.3]).tolist()
        )


def shortened(names: Sequence[str], width: int = 40) -> list[str]:
    """Long names lose what they have in common first. Names that differ stay different."""
    distinct = list(dict.fromkeys(names))
    long = [name for name in distinct if len(name) > width]
    alike = takewhile(lambda letters: len(set(letters)) == 1, zip(*long, strict=False))
    start = max(len(list(alike)) - width // 2, 0) if len(long) > 1 else 0

    def cut(name: str) -> str:
        if len(name) <= width:
            return name
        rest = f"…{name[start:]}" if start else name
        return rest if len(rest) <= width else f"{rest[: width - 1]}…"

    short = [cut(name) for name in distinct]
    unique = [f"{s} ({k + 1})" if short.count(s) > 1 else s for k, s in enumerate(short)]
    return [unique[distinct.index(name)] for name in names]

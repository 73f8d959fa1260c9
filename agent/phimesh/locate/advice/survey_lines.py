"""The site survey, as `check` prints it."""

import math
from collections.abc import Iterator

from phimesh.locate.advice.survey import Site

WIDTH = 7
# One more sensor is suggested if it would bring the largest error down to this fraction.
WORTHWHILE = 0.9


def _short(value: float) -> str:
    if abs(value) >= 100:
        return f"{value:,.0f}"
    return f"{value:.2f}" if abs(value) < 10 else f"{value:.1f}"


def _cell(error: float, within: bool) -> str:
    if not within:
        return ""
    return _short(error) if math.isfinite(error) else "no fix"


def survey_lines(site: Site) -> Iterator[str]:
    if not site.mappable or not site.inside.any():
        return
    errors = site.errors()
    level = f", at z = {site.grid[0, 0, -1]:.3g}" if site.dimension == 3 else ""
    yield (
        f"The error to expect from one reading of each sensor, with noise of "
        f"{site.noise:g}{f' {site.unit}'.rstrip()}{level}:"
    )
    for places, row, inside in zip(site.grid[::-1], errors[::-1], site.inside[::-1], strict=True):
        cells = map(_cell, row, inside)
        yield f"  y = {_short(places[0, 1]):>6} |" + "".join(cell.rjust(WIDTH) for cell in cells)
    yield f"{'x =':>14}" + "".join(_short(x).rjust(WIDTH) for x in site.grid[0, :, 0])
    worst = errors[site.inside].max()
    if (addition := site.best_addition()) and addition[1] < WORTHWHILE * worst:
        place = ", ".join(f"{c:.4g}" for c in addition[0])
        before = f" from {_short(worst)}" if math.isfinite(worst) else ""
        yield (
            f"One more sensor at ({place}) would bring the largest error{before} to "
            f"{_short(addition[1])}."
        )

"""The benchmark's samples as the Markdown tables of docs/performance.md."""

from collections.abc import Sequence
from statistics import median
from typing import TypeAlias

from benchmarks.rows import RATIOS, Row

OURS = "this tree"

Samples: TypeAlias = dict[tuple[str, str], list[float]]
"""By the row's name, and by whose they are."""


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def figures(rows: Sequence[Row], samples: Samples, against: str | None) -> str:
    compared = [f"`{against}`", "Gain"] if against else []
    lines = [["Row", "Work", "Median", "Range", *compared, "Target"]]
    for row in rows:
        ours = samples[row.name, OURS]
        middle = median(ours)
        spread = f"{figure(min(ours))} to {figure(max(ours))}" if len(ours) > 1 else ""
        cells = [f"`{row.name}`", row.work, f"{figure(middle)} {row.unit}", spread]
        target = _verdict(f"at most {row.limit:g}", middle <= row.limit) if row.limit else ""
        if against and (theirs := samples.get((row.name, against))):
            gain = row.gain_over(middle, median(theirs))
            cells += [figure(median(theirs)), "" if gain is None else f"{gain:.2f}×"]
        elif against:
            cells += ["", ""]
        lines.append([*cells, target])
    return _markdown(lines)


def ratios(rows: Sequence[Row], samples: Samples) -> str:
    work = {row.name: row.work for row in rows}
    lines = [["Work", "Against", "Ratio", "Target"]]
    for ours, other, least in RATIOS:
        if ours in work and other in work:
            ratio = median(samples[ours, OURS]) / median(samples[other, OURS])
            target = _verdict(f"{least:g}×", ratio >= least) if least else ""
            lines.append([work[ours], work[other], f"{ratio:.2f}×", target])
    return _markdown(lines) if len(lines) > 1 else ""


def _verdict(target: str, met: bool) -> str:
    return f"{target}: {'met' if met else 'MISSED'}"


def _markdown(lines: Sequence[Sequence[str]]) -> str:
    header, *body = (f"| {' | '.join(cells)} |" for cells in lines)
    return "\n".join([header, "|---" * len(lines[0]) + "|", *body])

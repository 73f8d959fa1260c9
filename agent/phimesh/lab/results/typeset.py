"""A table as LaTeX and as Markdown. Users' text stays text in both."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

LATEX_MARK = "% Written by phimesh."
MARKDOWN_MARK = "<!-- Written by phimesh. -->"
_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    # At the start of a row, these would be read as part of the \\ before it.
    "[": "{[}",
    "*": "{*}",
    "−": "$-$",
    "±": r"$\pm$",
    "µ": r"$\mu$",
}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
for _name in _GREEK.split():  # which pdfLaTeX has only in formulas
    _case = "CAPITAL" if _name.istitle() else "SMALL"
    _letter = unicodedata.lookup(f"GREEK {_case} LETTER {_name.upper().replace('LAMB', 'LAM')}")
    _LATEX[_letter] = f"$\\{_name}$"


class Interval(NamedTuple):
    mean: float
    half_width: float | None


Cell: TypeAlias = str | float | Interval | None


def as_latex(header: Sequence[str], rows: Sequence[Sequence[Cell]], caption: str) -> str:
    """A `tabular` that needs no package. The caption is a comment, as it is the author's."""
    columns = "".join("l" if is_text else "r" for is_text in _text_columns(rows))
    lines = [" & ".join(map(_latex_cell, row)) + r" \\" for row in (header, *rows)]
    return "\n".join(
        [
            f"{LATEX_MARK} {_one_line(caption)}",
            f"\\begin{{tabular}}{{{columns}}}",
            r"\hline",
            lines[0],
            r"\hline",
            *lines[1:],
            r"\hline",
            "\\end{tabular}\n",
        ]
    )


def as_markdown(header: Sequence[str], rows: Sequence[Sequence[Cell]], caption: str) -> str:
    rules = [":--" if is_text else "--:" for is_text in _text_columns(rows)]
    head, *body = ([_markdown_cell(cell) for cell in row] for row in (header, *rows))
    lines = [f"| {' | '.join(cells)} |" for cells in (head, rules, *body)]
    return "\n".join([MARKDOWN_MARK, "", *lines, "", f"{_markdown_cell(caption)}\n"])


def _text_columns(rows: Sequence[Sequence[Cell]]) -> list[bool]:
    return [any(isinstance(cell, str) for cell in column) for column in zip(*rows, strict=True)]


def _one_line(text: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def _numbers(cell: float | Interval) -> list[str]:
    if not isinstance(cell, Interval):
        return [repr(cell)]
    if not cell.half_width:  # one trial, or a count that is the same in all
        return [_significant(cell.mean, 4)]
    return [_significant(cell.mean, 4), _significant(cell.half_width, 2)]


def _significant(number: float, digits: int) -> str:
    rounded = float(f"{number:.{digits}g}")
    return f"{rounded:g}"


def _latex_cell(cell: Cell) -> str:
    if cell is None:
        return "--"
    if isinstance(cell, str):
        text = "".join(_LATEX.get(character, character) for character in _one_line(cell))
        return re.sub(r"-(?=-)", "-{}", text)
    powers = (re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", one) for one in _numbers(cell))
    return "$" + r" \pm ".join(powers) + "$"


def _markdown_cell(cell: Cell) -> str:
    if cell is None:
        return "–"
    if isinstance(cell, str):
        return re.sub(r"([\\`*_\[\]<>|&~$])", r"\\\1", _one_line(cell))
    return " ± ".join(_numbers(cell))

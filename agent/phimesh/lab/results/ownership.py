"""Which files in a folder phimesh wrote. Only those may be removed.

A name alone is no proof, and earlier releases kept no list, so each file is known by its content.
What is in doubt is the user's.
"""

import ast
import base64
import contextlib
import os
import re
from collections.abc import Collection, Iterator
from itertools import accumulate, product
from pathlib import Path

from phimesh.engine.errors import InputError
from phimesh.engine.inputs.source import read_toml
from phimesh.engine.scenario.bundle import FILES_FOLDER, READINGS_FILE, SCENARIO_FILE, named_files
from phimesh.lab.results.folder import figure_mark
from phimesh.lab.results.seam import all_chapters
from phimesh.lab.results.typeset import LATEX_MARK, MARKDOWN_MARK

RESTART_FOLDER = "restart-"
PAPER_FOLDER = "data"
CASES_FOLDER = "cases"
_HEAD_BYTES = 65_536
_JSON = rb'\A\{\s*"format": \d+,\s*"(version|name|vary|expect)"'
_JOURNAL = rb'\A\s*(\{"(case|seed)": |\Z)'
# What each file begins with. A spreadsheet may have saved a table with other separators.
_SIGNS = {
    "trajectory.csv": rb"\A\W*round\W+time\W+node\W+phi",
    "series.csv": rb"\A\W*round\W+time\W+live_nodes",
    "trials.csv": rb"\A.*trial\W+trial_seed\W+status",
    "summary.csv": rb"\A.*trials\W+diverged\W+figure",
    "curves.csv": rb"\A.*series\W+round\W+mean\W+low",
    "results.tex": rb"\A" + re.escape(LATEX_MARK).encode(),
    "results.md": rb"\A" + re.escape(MARKDOWN_MARK).encode(),
    "schedules.csv": rb"\A\W*seed\W+failed\W+faults",
    "network.json": rb'"position": \[[^\]]*\],\s*"sensors": \{',
    "findings.json": rb'"Exponent of regret',
    "report.html": "· phimesh</title>".encode(),
    **dict.fromkeys(("summary.json", "sweep.json", "trials.json", "chaos.json"), _JSON),
    **dict.fromkeys(("journal.jsonl", "trials.jsonl", "chaos.jsonl"), _JOURNAL),
}
_SCENARIO = rb"\A(# Written by phimesh .*\s+)?format = \d+\s+name = [\s\S]*\nrecord_every = "
_RECORDING = rb"\Atime,sensor,value(,tag)?(,scaled)?\r?\n(\d{10}\.\d+,|\Z)"
# Before 0.3.0 a figure had no mark, and one of these names.
_UNMARKED = re.compile(
    "map|doubt|residuals|decisions|regret|violation|consensus|phi|graphs|total-phi|objective"
    "|(worst-average-regret|worst-error|average-violation)(-by-round)?|worst-rmse|error-by-bytes"
    "|(final|consensus)-error|final-violation|recovery-seconds|01-graphs|09-horizon|10-loss"
    r"|11-speed|0[2-8]-example-\d-(trajectories|regret|baselines|dimension)"
)
_EXPERIMENTS = re.compile(
    r"example-[12]|example-1-algorithms|example-3-(methods|dimensions)|horizon|loss|speed"
)


def is_plain_file(folder: Path, path: Path) -> bool:
    """Whether it is a file in `folder`, with no link or `..` on the way to it."""
    inside = path.is_relative_to(folder) and path.is_file()
    return inside and path.resolve() == folder.resolve() / path.relative_to(folder)


def _bears(path: Path, sign: bytes) -> bool:
    """A full disk leaves a file empty."""
    if not is_plain_file(path.parent, path) or not os.access(path, os.R_OK):
        return False
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    return not head or re.search(sign, head) is not None


def is_recording(path: Path) -> bool:
    return _bears(path, _RECORDING)


def results_in(folder: Path) -> list[Path]:
    """All that a run, a sweep, chaos or `paper` left. The scenario comes after its files."""
    if not any(folder.glob("*")):  # and then no application need be loaded
        return []
    signs = dict(_SIGNS)
    for chapter in all_chapters():
        signs.update(chapter.signs)
    found = [folder / name for name, sign in signs.items() if _bears(folder / name, sign)]
    parts = [p for p in _folders(folder) if re.fullmatch(rf"{RESTART_FOLDER}\d+", p.name)]
    if folder / "chaos.jsonl" in found:
        journal = (folder / "chaos.jsonl").read_text(errors="replace")
        failed = set(re.findall(r'(?m)^\{"seed": (\d+),(?!.*"failures": \{\})', journal))
        found[:0] = [path for p in _folders(folder) if p.name in failed for path in bundle_in(p)]
    return [
        *(path for part in parts for path in results_in(part)),
        *(part / READINGS_FILE for part in parts if is_recording(part / READINGS_FILE)),
        *figures_in(folder),
        *(_cases_in(folder) if folder / "journal.jsonl" in found else ()),
        # With no results beside it, it is a copy that the user works on.
        *(bundle_in(folder) if set(found) - {folder / "report.html"} else ()),
        *found,
    ]


def _cases_in(folder: Path) -> list[Path]:
    paths = sorted(folder.glob(f"{CASES_FOLDER}/*.toml"))
    numbered = (path for path in paths if path.stem.isdigit() and is_plain_file(folder, path))
    return [path for path in numbered if _bears(path, rb"\A# Written by phimesh ")]


def experiments_in(folder: Path) -> list[Path]:
    """The data of `paper`."""
    parts = [p for p in _folders(folder / PAPER_FOLDER) if _EXPERIMENTS.fullmatch(p.name)]
    return [path for part in parts for path in results_in(part)]


def _folders(folder: Path) -> list[Path]:
    return [path for path in sorted(folder.glob("*")) if path.is_dir() and not path.is_symlink()]


def report_in(folder: Path, figures: bool = True) -> list[Path]:
    pages = [page for page in [folder / "report.html"] if _bears(page, _SIGNS[page.name])]
    return [*(figures_in(folder) if figures else ()), *pages]


def figures_in(folder: Path) -> list[Path]:
    paths = [p for p in sorted(folder.glob("figures/*.p[nd][gf]")) if is_plain_file(folder, p)]
    page = folder / "report.html"
    shown = page.read_bytes() if paths and page.is_file() else b""

    def is_ours(path: Path) -> bool:
        content = path.read_bytes()
        png = path.with_suffix(".png")
        if _UNMARKED.fullmatch(path.stem) and png in paths and b"phimesh figure" not in content:
            picture = base64.b64encode(png.read_bytes())
            return not content or (b"Matplotlib" in content and b'base64,%s"' % picture in shown)
        return figure_mark(path.stem).encode() in content

    return list(filter(is_ours, paths))


def bundle_in(folder: Path) -> list[Path]:
    """The copies under files/ that scenario.toml needs, and then that file."""
    scenario = folder / SCENARIO_FILE
    copies = list[Path]()
    if not _bears(scenario, _SCENARIO):
        return []
    with contextlib.suppress(InputError, AttributeError, TypeError):  # it may have been edited
        copies = [folder / name for name in named_files(read_toml(scenario))]
    for path in copies:  # which grows
        if path.suffix == ".py" and is_plain_file(folder, path):
            beside = _imported(path, {other.parent for other in copies})
            copies += [other for other in beside if other.is_file() and other not in copies]
    inside = (path for path in copies if path.is_relative_to(folder / FILES_FOLDER))
    own = (path for path in inside if is_plain_file(folder, path))
    return [*dict.fromkeys(own), scenario]


def _imported(path: Path, roots: Collection[Path]) -> Iterator[Path]:
    """Where the modules that a file imports might lie. The file is read, and never run."""
    with contextlib.suppress(SyntaxError, ValueError, RecursionError):
        nodes = ast.walk(ast.parse(path.read_bytes()))
        for node in (node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)):
            for alias, root in product(node.names, roots):
                dotted = f"{getattr(node, 'module', None) or ''}.{alias.name}".strip(".")
                for stem in list(accumulate(dotted.split("."), Path.joinpath, initial=root))[1:]:
                    yield from (stem.with_suffix(".py"), stem / "__init__.py")

"""This package as a project that pip can install, since an image cannot fetch it by name."""

import shutil
from importlib import metadata
from pathlib import Path

import tomli_w

from phimesh.engine.version import __version__

PACKAGE = Path(__file__).parents[2]
PLACE = "agent/phimesh"
# Where earlier releases kept files that are not Python. `--force` removes them from a testbed.
FORMER_FILES = (
    "board/firmware/ruff.toml",
    "observe/page/static/charts.js",
    "observe/page/static/draw.js",
    "observe/page/static/findings.js",
    "observe/page/static/icon.svg",
    "observe/page/static/index.html",
    "observe/page/static/labels.js",
    "observe/page/static/map.js",
    "observe/page/static/network.js",
    "observe/page/static/orders.js",
    "observe/page/static/page.css",
    "observe/page/static/page.js",
    "observe/page/static/sensors.js",
    "observe/page/static/table.js",
    "observe/page/static/zones.js",
    "results/page.html",
    "testbed/files/Dockerfile",
    "testbed/files/dockerignore",
    "testbed/files/grafana/dashboards/faults.json",
    "testbed/files/grafana/dashboards/home.json",
    "testbed/files/grafana/datasources/prometheus.yml",
    "testbed/files/grafana/providers/phimesh.yml",
)


def package() -> list[Path]:
    return [p for p in PACKAGE.rglob("*") if p.is_file() and "__pycache__" not in p.parts]


def source_names() -> list[str]:
    """What `write_source` writes."""
    return ["pyproject.toml", *(f"{PLACE}/{p.relative_to(PACKAGE).as_posix()}" for p in package())]


def write_source(folder: Path) -> None:
    for path in package():
        copy = folder / PLACE / path.relative_to(PACKAGE)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, copy)
    installed = metadata.distribution("phimesh")
    project = {
        "build-system": {"requires": ["hatchling>=1.27"], "build-backend": "hatchling.build"},
        "project": {
            "name": "phimesh",
            "version": __version__,
            "requires-python": installed.metadata["Requires-Python"],
            "dependencies": [need for need in installed.requires or () if "extra ==" not in need],
            "scripts": {script.name: script.value for script in installed.entry_points},
        },
        "tool": {"hatch": {"build": {"targets": {"wheel": {"packages": [PLACE]}}}}},
    }
    (folder / "pyproject.toml").write_text(tomli_w.dumps(project), encoding="utf-8")

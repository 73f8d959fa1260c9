"""This package as a project that pip can install, since an image cannot fetch it by name."""

import shutil
from importlib import metadata
from pathlib import Path

import tomli_w

from phimesh.version import __version__

PACKAGE = Path(__file__).parent.parent
PLACE = "agent/phimesh"


def write_source(folder: Path) -> None:
    shutil.copytree(
        PACKAGE,
        folder / PLACE,
        ignore=shutil.ignore_patterns("__pycache__"),
        copy_function=shutil.copyfile,
    )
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

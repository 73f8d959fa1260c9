"""A user's own scenario, and the locked testbed that an installed phimesh writes for it."""

import os
import sys
import zipfile

from tests.containers.shell import ROOT, run
from tests.containers.stack import Stack

NODES = ["Küche, ${HOME}", '-a "b": #c', "$$"]
SCENARIO = f"""
name = "our $lab"
rate_hz = 50
files = ["place.txt"]
problem = {{ kind = "python", dimension = 1, cost = "mine.py:cost", optimum = "mine.py:optimum" }}
constraint = {{ kind = "box", lower = -10, upper = 10 }}
network = {{ nodes = {NODES!r} }}
method = {{ step = 0.05, schedule = "constant" }}
"""
COST = """
from pathlib import Path
PLACE = float(Path(__file__).with_name("place.txt").read_text())
def cost(node, t, x): return float((x[0] - PLACE) ** 2)
def optimum(t): return [PLACE]
"""

WHEEL = {
    "own_package.py": "",
    "own_package-1.dist-info/METADATA": "Metadata-Version: 2.1\nName: own-package\nVersion: 1\n",
    "own_package-1.dist-info/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n",
    "own_package-1.dist-info/RECORD": "",
}


def add_package(out):
    """One that is on no index, in the way that `phimesh compose` advises."""
    (out / "wheels").mkdir()
    with zipfile.ZipFile(out / "wheels/own_package-1-py3-none-any.whl", "w") as wheel:
        for name, text in WHEEL.items():
            wheel.writestr(name, text)
    (out / ".env").write_text('PHIMESH_EXTRA_PACKAGES="own-package==1"\n')


def build(images, folder):
    site, out = folder / "site", folder / "out"
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--no-compile", "--target", site, ROOT)
    # A mark that shows which copy of the package reached the image.
    (site / "phimesh" / "installed.py").touch()
    for name, text in {"mine.toml": SCENARIO, "mine.py": COST, "place.txt": "7"}.items():
        (folder / name).write_text(text)
    run(
        *(sys.executable, "-m", "phimesh", "compose", "mine.toml", "--out=out", "--locked"),
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(site)},
        umask=0o077,
    )
    add_package(out)
    stack = Stack(out, images, folder)
    stack.compose("build", "monitor")
    return stack

"""Promises about the code itself."""

import ast
import graphlib
import inspect
import subprocess
import sys
from dataclasses import dataclass

import pytest

import phimesh
from tests.live import ROOT

PACKAGE = ROOT / "agent" / "phimesh"
PURE = "engine/core", "optimise/methods", "optimise/trust_region", "locate/tracking", "locate/rooms"
WORLDLY = {
    *("aiomqtt", "paho", "socket", "os", "pathlib", "sys"),
    *("time", "datetime", "random", "secrets", "numpy.random"),
}


def imports(path):
    for statement in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(statement, ast.ImportFrom):
            yield statement.module
        elif isinstance(statement, ast.Import):
            yield from (alias.name for alias in statement.names)


def test_no_modules_import_each_other_in_a_circle():
    """Imports for typing, and those inside functions, count too."""
    graph = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): set(imports(path))
        for path in PACKAGE.rglob("*.py")
    }
    graph = {name.removesuffix(".__init__"): used for name, used in graph.items()}
    assert "phimesh.engine.core.node" in graph["phimesh.engine.protocol.runner"]
    graphlib.TopologicalSorter(graph).prepare()


def names_used(source):
    """Each module that is imported, and each dotted name that is reached through one."""
    tree, aliases = ast.parse(source), {}
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            aliases |= {alias.asname or alias.name: alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            aliases |= {a.asname or a.name: f"{node.module}.{a.name}" for a in node.names}
    used = set(aliases.values())
    inner = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and id(node) not in inner:
            root, _, rest = ast.unparse(node).partition(".")
            used |= {f"{aliases[root]}.{rest}"} if root in aliases else set()
    return used


def impurities(source, forbidden):
    """NumPy's generators may be named anywhere, but only `core.draws` makes them, from a seed."""
    return {
        name
        for name in names_used(source) - {"numpy.random.Generator"}
        if any(name == bad or name.startswith(f"{bad}.") for bad in forbidden)
    }


def sources(*parts):
    assert all((PACKAGE / part).is_dir() for part in parts)
    return [path for part in parts for path in (PACKAGE / part).rglob("*.py")]


@pytest.mark.parametrize(
    "source",
    [
        "import numpy as np\nnp.random.normal()",
        "from numpy import random",
        "from numpy.random import rand",
        "from time import monotonic",
    ],
)
def test_the_check_for_impurities_finds_them(source):
    assert impurities(source, WORLDLY)


def test_the_node_has_no_io_clock_or_global_randomness():
    for path in sources(*PURE):
        seeded = {"numpy.random.default_rng"} if path.name == "draws.py" else set()
        assert (
            not impurities(path.read_text(encoding="utf-8"), WORLDLY | {"asyncio", "logging"})
            - seeded
        ), path


def test_the_agent_reaches_the_world_only_through_its_host():
    for path in sources("engine/protocol", "locate/site"):
        found = impurities(path.read_text(encoding="utf-8"), WORLDLY | {"asyncio.sleep"})
        assert not found, path


def test_an_agent_loads_nothing_heavy():
    code = "import sys, phimesh.cli.node, phimesh.deploy.observe.metrics; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"matplotlib", "jinja2", "rich", "scipy", "yaml", "aiohttp", "dask"} & set(loaded)


def docstring(thing):
    """From the source, as a dataclass makes one up where it has none."""
    return ast.get_docstring(ast.parse(inspect.getsource(thing)).body[0])


def test_every_public_name_exists_and_is_documented():
    assert [name for name in phimesh.__all__ if not docstring(getattr(phimesh, name))] == []


@dataclass
class Undocumented:
    x: int


def test_the_check_for_docstrings_sees_through_a_dataclass():
    assert Undocumented.__doc__ and not docstring(Undocumented)

"""Scenarios and folders for a board, and a way to give the Unix port a board's floats."""

import ast

import tomli_w

from phimesh import cli
from phimesh.engine.scenario.model import RawScenario

COSTS = """
def cost(node, t, x):
    return float(((x - int(node) % 3) ** 2).sum() / 2)
"""
# Far from the homes of the other nodes, which are between 0 and 2.
FAR = "def cost(t, x):\n    return sum((v + 8) ** 2 for v in x) / 2\n"
KEYS = {
    "name": "lab",
    "rate_hz": 20,
    "timing": "clocked",
    "problem": {"kind": "python", "cost": "costs.py:cost", "dimension": 2},
    "constraint": {"kind": "box", "lower": -10, "upper": 10},
    "network": {"nodes": 4, "topology": "complete"},
}
SINGLE = """
import struct

def single(v):
    return struct.unpack("f", struct.pack("f", v))[0] if type(v) is float else v
"""


def write_scenario(folder, **keys):
    """A double underscore stands for a dot. Returns the file."""
    (folder / "costs.py").write_text(COSTS)
    raw = RawScenario(KEYS, folder, "lab").having({k.replace("__", "."): keys[k] for k in keys})
    (folder / "lab.toml").write_text(tomli_w.dumps(raw.keys))
    return folder / "lab.toml"


def device(scenario, out, *more, node="1", broker="mqtt://127.0.0.1:1"):
    words = "device", scenario, "--id", node, "--broker", broker, "--out", out, *more
    cli.phimesh([*map(str, words)], standalone_mode=False)
    return out


class _Rounding(ast.NodeTransformer):
    def rounded(self, node):
        return ast.Call(ast.Name("single"), [self.generic_visit(node)], [])

    visit_BinOp = visit_Call = rounded

    def visit_Constant(self, node):
        return self.rounded(node) if type(node.value) is float else node

    def visit_JoinedStr(self, node):
        return node

    def visit_Subscript(self, node):
        return self.rounded(node) if isinstance(node.ctx, ast.Load) else self.generic_visit(node)

    def visit_AugAssign(self, node):
        target = ast.parse(ast.unparse(node.target), mode="eval").body
        return ast.Assign([node.target], self.rounded(ast.BinOp(target, node.op, node.value)))


def to_single_precision(folder):
    """Round every float that the board's code states, computes or is given to 32 bits."""
    for path in folder.glob("*.py"):
        tree = ast.fix_missing_locations(_Rounding().visit(ast.parse(path.read_text("utf-8"))))
        path.write_text(f"from single import single\n{ast.unparse(tree)}\n", "utf-8")
    (folder / "single.py").write_text(SINGLE)

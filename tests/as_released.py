"""Prints what a release must keep, as JSON. It runs under this tree and under earlier ones."""

import hashlib
import inspect
import json
import sys

import phimesh
from phimesh import cli

LINK_FAULTS = [
    {"kind": "loss", "probability": 0.2, "burst": 3},
    {"kind": "delay", "rounds": 1, "jitter": 2},
    {"kind": "duplicate", "probability": 0.1},
]
BASELINES = "subgradient", "mirror-descent", "gradient-tracking", "pseudoconvex"
RUNS = {
    **{name: (name, {}) for name in ("quartic", "targets", "sparse", "chargers", "liars")},
    **{name: ("custom", {"method.name": name, "method.insist": True}) for name in BASELINES},
    "link faults": ("custom", {"faults": LINK_FAULTS, "mixing.kind": "robust"}),
    "clocked": ("custom", {"timing": "clocked", "mixing.kind": "robust"}),
    "recorded ranges": ("walk", {"method.name": "zeroth-order"}),
}


def trajectories():
    hashes = {}
    for name, (example, keys) in RUNS.items():
        scenario = phimesh.Scenario.load(example, {"rounds": 40, **keys})
        for engine in "rounds", "agents":
            result = phimesh.simulate(scenario, engine=engine)
            numbers = result.x.tobytes() + result.phi.tobytes()
            hashes[f"{name}, {engine}"] = hashlib.sha256(numbers).hexdigest()
    return hashes


def parameters(function):
    """One that may be given by place must keep its place."""
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        yield one.name
        if one.kind is one.POSITIONAL_OR_KEYWORD:
            yield f"{one.name} at {place}"


def names():
    found = []
    for name in phimesh.__all__:
        thing = getattr(phimesh, name)
        members = {"": thing.__init__ if inspect.isclass(thing) else thing}
        if inspect.isclass(thing):
            members |= {key: getattr(thing, key) for key in dir(thing) if not key.startswith("_")}
        for key, member in members.items():
            found.append(f"{name}.{key}")
            if inspect.isfunction(member):
                found += [f"{name}.{key}({one})" for one in parameters(member)]
    for verb in cli.phimesh.list_commands(None):
        for one in cli.phimesh.get_command(None, verb).params:
            if one.param_type_name == "option":
                found += [f"{verb} {flag}" for flag in (*one.opts, *one.secondary_opts)]
                found.append(f"{verb} ${one.envvar}")
    return found


if __name__ == "__main__":
    print(json.dumps({"trajectories": trajectories, "names": names}[sys.argv[1]]()))

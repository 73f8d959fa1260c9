"""A small plant for tests: three heaters, each of which warms its neighbours too."""

import numpy as np

import phimesh

COUPLING = np.array([[1.0, 0.5, 0.2], [0.5, 1.0, 0.5], [0.2, 0.5, 1.0]])
BEST = np.array([3.0, 6.0, 4.0])
SAFE = [1.0, 1.0, 1.0]


def costs(x):
    return (COUPLING @ (x - BEST)) ** 2


class Heaters:
    """A model that keeps what it was given. `read(t, x)` gives the readings, without the noise."""

    def __init__(self, read=lambda t, x: costs(x), noise=0.01):
        self._read = read
        self._noise = noise
        self._given = []

    def __call__(self, t, x):
        if t == 0:
            self._given = []
        assert t == len(self._given)
        self._given.append(x.copy())
        return self._read(t, x) + self._noise * np.random.default_rng(t).normal(size=3)

    @property
    def applied(self):
        return np.array(self._given)

    def gain(self, first):
        """From that round on."""
        left = np.mean([costs(x).sum() for x in self.applied[first:]])
        return 1 - left / costs(np.array(SAFE)).sum()


def scenario(plant, rounds=400, problem=None, **keys):
    common = {
        "seed": 1,
        "rounds": rounds,
        "rate_hz": 10,
        "problem": {"kind": "plant", "dimension": 3, "safe": SAFE, "plant": plant}
        | (problem or {}),
        "constraint": {"kind": "box", "lower": 0, "upper": 10},
        "network": {"nodes": 3, "topology": "exponential"},
    }
    return phimesh.Scenario(common | keys)


def drive(plant, *arguments, engine="rounds", out=None, **keys):
    """The summary of a simulation."""
    built = scenario(plant, *arguments, **keys)
    return phimesh.simulate(built, out, engine=engine, report=False).summary

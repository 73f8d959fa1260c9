"""Made-up installations with the faults that real ones have, and how a tracker fared on them."""

import csv
import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

import phimesh
from tests.building import built_from
from tests.live import table

HEIGHT = 1.0
SQUARE = {"a": (0, 0), "b": (1, 0), "c": (1, 1), "d": (0, 1)}


def loops(t):
    return 0.5 + 0.34 * math.sin(0.28 * t + 0.4), 0.5 + 0.32 * math.cos(0.35 * t)


def errands(t):
    """Stands for 4 s, and then walks briskly to the next stop."""
    stops = np.array([(0.25, 0.2), (0.8, 0.35), (0.7, 0.8), (0.2, 0.7), (0.5, 0.4)])
    leg, into = divmod(t, 8)
    way = np.clip((into - 4) / 4, 0, 1)
    here, there = stops[int(leg) % 5], stops[int(leg + 1) % 5]
    return here + way**2 * (3 - 2 * way) * (there - here)


@dataclass(frozen=True)
class Installation:
    """Anchors and paths are in fractions of `size`. `spoil(t, anchor, range)` may give None."""

    size: tuple = (9, 6)
    anchors: dict = field(default_factory=lambda: SQUARE)
    path: Callable = loops
    seconds: float = 40
    hz: float = 5
    noise: float = 0.08
    seed: int = 0
    spoil: Callable = lambda t, anchor, value: value
    carried: Callable = lambda t, anchor: (0, 0)
    mistyped: dict = field(default_factory=dict)
    """By how far the sensors file is off, for some anchors."""
    tags: tuple = ()

    def but(self, **changes):
        return replace(self, **changes)

    def place(self, t, tag=0):
        return np.multiply(self.path(t + 7 * tag), self.size)

    def write(self, folder, keys=None):
        rng, readings, truth = np.random.default_rng(self.seed), [], []
        anchors = {n: (*np.multiply(at, self.size), 2.4) for n, at in self.anchors.items()}
        for k, tag in enumerate(self.tags or [None]):
            named = [] if tag is None else [tag]
            truth += [[t, *self.place(t, k), *named] for t in np.arange(0, self.seconds + 1, 0.1)]
            for t in np.arange(0, self.seconds, 1 / self.hz).round(6):
                for name, at in anchors.items():
                    actual = np.add(at, (*self.carried(t, name), 0))
                    exact = math.dist(actual, (*self.place(t, k), HEIGHT))
                    value = self.spoil(t, name, round(exact + rng.normal(0, self.noise), 3))
                    readings += [] if value is None else [[t, name, value, *named]]
        stated = ([n, *np.add(at, (*self.mistyped.get(n, (0, 0)), 0))] for n, at in anchors.items())
        tag = ["tag"] * bool(self.tags)
        save(folder / "sensors.csv", ["sensor", *"xyz"], stated)
        save(folder / "readings.csv", ["time", "sensor", "value", *tag], readings)
        save(folder / "truth.csv", ["time", *"xy", *tag], truth)
        files = {name: f"{name}.csv" for name in ("sensors", "readings", "truth")}
        base = {
            "rate_hz": 20,
            "problem": {"kind": "ranges", "height": HEIGHT, **files},
            "constraint": {"kind": "box", "lower": 0, "upper": list(self.size)},
            "method": {"name": "information"},
        }
        return phimesh.Scenario(base, folder).having(keys or {})

    def track(self, folder, keys=None):
        return Outcome(self.write(folder, keys), folder / "run")


def save(path, header, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header, *rows])


def hanging(anchors, after=15):
    """A `spoil` under which these anchors repeat one value."""
    last = {}

    def spoil(t, anchor, value):
        if t <= after or anchor not in anchors:
            last[anchor] = value
        return last[anchor]

    return spoil


class Outcome:
    """A run's estimates.csv against the truth, from 10 s on."""

    def __init__(self, scenario, folder, simulate=True):
        if simulate:
            phimesh.simulate(scenario, folder, force=True, report=False)
        self.summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        problem = built_from(scenario).problem
        rows = [row for row in table(folder / "estimates.csv") if float(row["time"]) >= 10]
        axes = range(1, problem.coordinates + 1)
        self.time = np.array([float(row["time"]) for row in rows])
        self.node, self.tag = (np.array([row[key] for row in rows]) for key in ("node", "tag"))
        self.x = np.array([[float(row[f"x{k}"]) for k in axes] for row in rows])
        self.sd = np.linalg.norm([[float(row[f"sd{k}"]) for k in axes] for row in rows], axis=1)
        self.lost = np.array([row["lost"] == "1" for row in rows])
        self.doubt = [row["doubt"].split() for row in rows]
        self.flagged = self.lost | np.array([bool(reasons) for reasons in self.doubt])
        rounds = np.round(self.time * built_from(scenario).spec.rate_hz).astype(int)
        truth = problem.truth(rounds, None).target.reshape(len(rows), problem.count, -1)
        tags = [problem.tags.index(tag) if tag else 0 for tag in self.tag]
        away = self.x - truth[np.arange(len(rows)), tags]
        self.error = np.linalg.norm(away[:, : problem.tracks[0][1].shape[1]], axis=1)

    def rmse(self, since=20):
        """Of the worst node and tag."""
        pairs = set(zip(self.node, self.tag, strict=True))
        owns = ((self.node == n) & (self.tag == tag) & (self.time >= since) for n, tag in pairs)
        return max(np.sqrt(np.nanmean(self.error[own] ** 2)) for own in owns if own.any())

    @property
    def misleading(self):
        """The share that is unflagged, and yet off by over both 0.5 m and four times ‖sd‖."""
        return np.mean(~self.flagged & (self.error > np.maximum(0.5, 4 * self.sd)))

    def share(self, reason):
        return np.mean([reason in reasons for reasons in self.doubt])


THREE = {name: SQUARE[name] for name in "abc"}


def long(t, anchor, value):
    return value + 0.75


def blocked(room):
    rng = np.random.default_rng(room.seed)
    return lambda t, anchor, value: (
        value + (t > 8 and anchor == "abcd"[int(t / 8) % 4]) * abs(rng.normal(1.2, 0.4))
    )


# For each: how the room is changed, and the limit on the RMSE.
ACCURATE = {
    "clean": (lambda room: room, 0.1),
    "noisy and still": (lambda room: room.but(path=lambda t: (0.7, 0.6), noise=1.0), 0.5),
    "long": (lambda room: room.but(spoil=long), 0.2),
    "long, with three": (lambda room: room.but(spoil=long, anchors=THREE), 0.35),
    "offsets": (
        lambda room: room.but(spoil=lambda t, a, v: v + {"a": 0.6, "c": -0.8, "d": 1.5}.get(a, 0)),
        0.25,
    ),
    "rink": (
        lambda room: room.but(
            size=(60, 30),
            anchors=SQUARE | {"e": (0.5, 0), "f": (0.5, 1)},
            spoil=lambda t, anchor, value: 1.07 * value,
        ),
        0.5,
    ),
    "blocked": (lambda room: room.but(spoil=blocked(room)), 0.55),
    "two tags": (lambda room: room.but(tags=("blue", "red")), 0.15),
}
CALM = {"clean", "noisy and still", "two tags"}
# For each: how the room is changed, and the reason that must be given.
DOUBTFUL = {
    "one left": (
        lambda room: room.but(spoil=lambda t, a, v: v if t < 20 or a == "a" else None),
        "too_few_sensors",
    ),
    "all hang": (lambda room: room.but(spoil=hanging("abcd")), "too_few_sensors"),
    "outside": (
        lambda room: room.but(path=lambda t: (0.6 + 0.02 * t, room.path(t)[1])),
        "outside",
    ),
    "in line": (
        lambda room: room.but(
            anchors={name: (k / 3, 0.5) for k, name in enumerate("abcd")},
            path=lambda t: (room.path(t)[0], 0.4 * room.path(t)[1]),
        ),
        "ambiguous",
    ),
    "two anchors": (lambda room: room.but(anchors={"a": (0, 0), "c": (1, 1)}), "ambiguous"),
}
# For each: how the room is changed, and the limit on the RMSE, if enough sensors are left.
SUSPECT = {
    "stuck": (lambda room: room.but(spoil=hanging("b")), 0.35),
    "stuck, with three": (lambda room: room.but(spoil=hanging("b"), anchors=THREE), np.inf),
    "moved": (
        lambda room: room.but(carried=lambda t, a: (-0.5, 2) if a == "b" and t > 22 else (0, 0)),
        0.35,
    ),
}
